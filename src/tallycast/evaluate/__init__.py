"""Judges forecasts: on a holdout, against the actuals that have come since, and for what needs a look."""
