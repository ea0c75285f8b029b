"""Pulls in the odd days of daily and hourly series, such as closures and outages."""

import numpy as np

from tallycast.core.arrays import Floats
from tallycast.core.panel import Panel
from tallycast.models.preparation.averages import moving_median, series_means

_MEAN_DEVIATIONS = 3.0


def excess(z: Panel) -> Floats:
    """How far each value lies outside a band around what is usual for it; 0 inside, and where it is missing.

    What is usual is the median of the same time in the nearest weeks, moved by the median departure from
    that in the nearest days. So a change that lasts four days is kept.
    """
    day = z.calendar.per_day
    departure = z.values - moving_median(z, 7 * day)
    departure -= moving_median(z.like(departure), day)
    band = _MEAN_DEVIATIONS * np.repeat(series_means(z, np.abs(departure)), z.lengths)
    return np.nan_to_num(departure - np.clip(departure, -band, band))
