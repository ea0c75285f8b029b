"""What a forecasting stage hands on."""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Bits, Bools, Floats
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

    def genuine(self) -> Panel:
        """The predictions, without those that are only an actual standing in."""
        stand_in = self.flags & np.uint32(Flag.FROM_ACTUAL) != 0
        return self.predict.like(np.where(stand_in, np.nan, self.predict.values))


def never_negative(actual: Panel, sign: Sign) -> Bools:
    """For each series, whether `sign` keeps its predictions and limits from going below zero."""
    if sign == "auto":
        return ~actual.any(actual.values < 0)
    return np.full(len(actual), sign == "nonnegative")
