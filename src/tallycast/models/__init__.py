"""Forecasts each series of a panel with a pool of models."""

from tallycast.models.driver import cleaned, forecast_panel
from tallycast.models.fit import Fit

__all__ = ["Fit", "cleaned", "forecast_panel"]
