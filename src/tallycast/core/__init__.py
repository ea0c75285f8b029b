"""The vocabulary that the stages share: calendars, panels, predictions, shards and kernels."""
