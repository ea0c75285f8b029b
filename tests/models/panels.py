"""Noise to build series from, and the forecast of a panel of them."""

import numpy as np

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.models import forecast_panel
from tallycast.settings.forecast import ForecastSettings


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 1, shape)


def forecast(series, horizon=12, interval="month", end=600, regressors=None, **settings):
    """The fit, and its lead with a row for each series."""
    panel = Panel.of(Calendar(interval), end, series)
    fit = forecast_panel(panel, horizon, ForecastSettings(**settings), regressors=regressors)
    return fit, fit.prediction.predict.matrix(end, end + horizon)
