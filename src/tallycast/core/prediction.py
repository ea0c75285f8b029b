"""What a forecasting stage hands on."""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Bits, Bools, Floats, Ints
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.settings.forecast import Sign


@dataclass(frozen=True)
class Prediction:
    """One-step predictions over the history, then the lead. `std` and `flags` lie as the values do."""

    predict: Panel
    std: Floats
    flags: Bits
    cleaned: Floats | None = None
    """The history as the models saw it."""

    def take(self, series: Ints) -> "Prediction":
        places = self.predict.places(series)
        cleaned = None if self.cleaned is None else self.cleaned[places]
        return Prediction(self.predict.take(series), self.std[places], self.flags[places], cleaned)

    def genuine(self) -> Panel:
        """The predictions, without those that are only an actual standing in."""
        stand_in = self.flags & np.uint32(Flag.FROM_ACTUAL) != 0
        return self.predict.like(np.where(stand_in, np.nan, self.predict.values))


def rare_returns(actual: Panel) -> Bools:
    """For each series, whether it has negative values and they are rare returns among sales.

    Returns are a tenth of the observations at most, or two, and sales are three times as many. They do not
    come in runs, nor at the same time in each year.
    """
    negative = actual.values < 0
    count = actual.count(negative)
    if not count.any():
        return count > 0
    ages = actual.periods() - np.repeat(actual.starts, actual.lengths)

    def again(lag: int) -> Bools:
        return negative & np.roll(negative, lag) & (ages >= lag)

    rare = (count <= np.maximum(actual.count(~np.isnan(actual.values)) / 10, 2)) & (count > 0)
    patterned = np.maximum(actual.count(again(1)), actual.count(again(actual.calendar.per_year)))
    return np.asarray(rare & (actual.count(actual.values > 0) >= 3 * count) & (4 * patterned < count))


def never_negative(actual: Panel, sign: Sign) -> Bools:
    """For each series, whether `sign` keeps its predictions and limits from going below zero."""
    if sign == "auto":
        return ~actual.any(actual.values < 0) | rare_returns(actual)
    return np.full(len(actual), sign == "nonnegative")
