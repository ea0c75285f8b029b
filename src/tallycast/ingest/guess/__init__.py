"""The guesses of `tallycast init`."""
