"""Turns predictions into limits, for queries and exports alike."""

from statistics import NormalDist

import numpy as np

from tallycast.core.arrays import Bools, Floats


def limits(predict: Floats, std: Floats, nonnegative: Bools, level: float) -> tuple[Floats, Floats]:
    """The bounds between which `level` percent of outcomes lie. A `nonnegative` one stops at zero."""
    spread = NormalDist().inv_cdf(0.5 + level / 200) * std
    return np.maximum(predict - spread, np.where(nonnegative, 0, -np.inf)), predict + spread
