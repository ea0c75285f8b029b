"""Sets aside the series that no model can be fitted to, and gives them a plain forecast."""

from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bits, Floats, Ints
from tallycast.core.flags import Flag
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel

_FEWEST_OBSERVATIONS = 3
# Zeros at the start come before a launch if that raises the log-likelihood of the zeros by this much.
_EVIDENCE_OF_LAUNCH = 10.0

_SHORT, _CONSTANT, _ALL_ZERO = int(Flag.SHORT), int(Flag.CONSTANT), int(Flag.ALL_ZERO)


class Screening(NamedTuple):
    """Each array has one entry for each series."""

    flags: Bits
    """Zero for the series that go to the models."""
    skip: Ints
    """How many periods come before the first observation, or before a launch."""
    scale: Floats
    """The largest absolute value."""
    zeros: Floats
    """The share of the observations that are zero."""


def screen(y: Panel) -> Screening:
    count = len(y)
    found = Screening(np.zeros(count, np.uint32), np.zeros(count, np.int64), np.zeros(count), np.zeros(count))
    _screen(y.offsets, y.values, found)
    return found


def plain_forecast(y: Panel, found: Screening) -> tuple[Floats, Floats]:
    """Predictions and standard errors for the series that are set aside, and the periods that are skipped."""
    predict, std = np.zeros((2, len(y.values)))
    _running_mean(y.offsets, y.values, found, predict, std)
    return predict, std


@kernel
def _log_likelihood(zeros: int, count: int) -> float:
    share = (zeros + 1e-9) / (count + 2e-9)
    return float(zeros * np.log(share) + (count - zeros) * np.log(1 - share + 1e-12))


@kernel
def _screen(offsets: Ints, values: Floats, found: Screening) -> None:
    flags, skip, scale, zeros = found
    for i in range(len(offsets) - 1):
        y = values[offsets[i] : offsets[i + 1]]
        first, launch, before, since, later_zeros, low, high = len(y), len(y), 0, 0, 0, np.inf, -np.inf
        for t in range(len(y)):
            if np.isnan(y[t]):
                continue
            first = min(first, t)
            if since == 0 and y[t] == 0:
                before += 1
            else:
                launch, since, later_zeros = min(launch, t), since + 1, later_zeros + (y[t] == 0)
                low, high = min(low, y[t]), max(high, y[t])
        scale[i] = max(-low, high, 0.0)
        evidence = _log_likelihood(later_zeros, since) - _log_likelihood(before + later_zeros, before + since)
        if evidence > _EVIDENCE_OF_LAUNCH and since >= _FEWEST_OBSERVATIONS and low < high:
            first, before = launch, 0
        skip[i], zeros[i] = first, (before + later_zeros) / max(before + since, 1)
        if before > 1 and since == 0:
            flags[i] = _ALL_ZERO
        elif before == 0 and since > 1 and low == high:
            flags[i] = _CONSTANT
        elif before + since < _FEWEST_OBSERVATIONS:
            flags[i] = _SHORT


@kernel
def _running_mean(offsets: Ints, values: Floats, found: Screening, predict: Floats, std: Floats) -> None:
    """The mean of the observations so far, or the first one until there is any.

    A lone observation says nothing of the spread, so its own size stands in for that.
    """
    for i in range(len(offsets) - 1):
        a, scale = offsets[i], found.scale[i]
        b = offsets[i + 1] if found.flags[i] else a + found.skip[i]
        count, mean, squares, unit = 0, 0.0, 0.0, scale if scale > 0 else 1.0
        for t in range(b - 1, a - 1, -1):
            if not np.isnan(values[t]):
                mean = values[t] / unit
        for t in range(a, b):
            predict[t] = mean * unit
            if not np.isnan(values[t]):
                count += 1
                error = values[t] / unit - mean
                mean += error / count
                squares += error * (values[t] / unit - mean)
        spread = np.sqrt(squares / (count - 1) * (1 + 1 / count)) * unit if count > 1 else scale
        for t in range(a, b):
            std[t] = spread
