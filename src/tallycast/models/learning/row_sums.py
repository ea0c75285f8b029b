"""Sums along the rows of a matrix of series. Each row's result depends on that row alone."""

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel

_MOST_EDGE_CHANGE = 0.3


def running_totals(x: Floats | Bools) -> Floats:
    """Column `t` is the sum of the columns before `t`, passing over NaN."""
    return _running_totals(np.require(x, np.float64, ["C", "W"]))


@kernel
def _running_totals(x: Floats) -> Floats:
    totals = np.empty((len(x), x.shape[1] + 1))
    for i in range(len(x)):
        totals[i, 0] = total = 0.0
        for t in range(x.shape[1]):
            total += 0.0 if np.isnan(x[i, t]) else x[i, t]
            totals[i, t + 1] = total
    return totals


@kernel
def local_level(y: Floats, factor: Floats, width: int) -> Floats:
    """factor · Σy / Σfactor, with sums over the `width` periods around each one. It is 0 where `y` is NaN.

    Within half a window of a series' ends, the nearest whole window is carried on along its slope, so that a
    trend is not read as a season. A series that is shorter than the window gets 0 throughout.
    """
    count, periods = y.shape
    level, half, even = np.zeros(y.shape), width // 2, 1 - width % 2
    tops, bottoms = np.zeros(periods + 1), np.zeros(periods + 1)
    for i in range(count):
        first = periods
        for t in range(periods):
            seen = not np.isnan(y[i, t])
            first = min(first, t) if seen else first
            tops[t + 1] = tops[t] + (y[i, t] if seen else 0.0)
            bottoms[t + 1] = bottoms[t] + (factor[i, t] if seen else 0.0)
        low, high = first + half, periods - 1 - half
        if low > high:
            continue
        for t in range(low, high + 1):
            a, b = t - half, t + half + 1
            top = (tops[b] - tops[a + even]) + (tops[b - even] - tops[a])
            bottom = (bottoms[b] - bottoms[a + even]) + (bottoms[b - even] - bottoms[a])
            level[i, t] = top / bottom if bottom > 1e-6 else 0.0
        for edge, step in ((low, -1), (high, 1)):
            near, far = level[i, edge], level[i, edge - step * min(width, high - low)]
            slope = 2 * (near - far) / (near + far + 1e-12) / width
            for k in range(1, half + 1):
                change = min(max(slope * k, -_MOST_EDGE_CHANGE), _MOST_EDGE_CHANGE)
                level[i, edge + step * k] = near * (1 + change)
        for t in range(periods):
            level[i, t] = 0.0 if np.isnan(y[i, t]) else level[i, t] * factor[i, t]
    return level


@kernel
def window_sums(x: Floats, before: int, after: int) -> Floats:
    """The sum from `before` periods back to `after` periods on, as far as the row goes."""
    count, periods = x.shape
    found, totals = np.empty(x.shape), np.zeros(periods + 1)
    for i in range(count):
        for t in range(periods):
            totals[t + 1] = totals[t] + x[i, t]
        for t in range(periods):
            found[i, t] = totals[min(t + after + 1, periods)] - totals[max(t - before, 0)]
    return found


@kernel
def _phases(phase: Ints) -> int:
    """NumPy's own maximum is slow to compile."""
    count = 0
    for value in phase:
        count = max(count, value + 1)
    return count


@kernel
def of_other_cycles(x: Floats, weight: Floats, phase: Ints) -> Floats:
    """For each period of the history and the lead, the weighted sum of `x` at its phase in other cycles.

    Adjoining periods with one phase, such as the hours of a holiday, are in the same cycle.
    """
    count, periods = x.shape
    found, table = np.empty((count, len(phase))), np.empty(_phases(phase))
    for i in range(count):
        table[:] = 0
        for t in range(periods):
            table[phase[t]] += x[i, t] * weight[t]
        first, own = 0, 0.0
        for t in range(periods):
            own += x[i, t] * weight[t]
            if t + 1 == periods or phase[t + 1] != phase[t]:
                for s in range(first, t + 1):
                    found[i, s] = max(table[phase[t]] - own, 0.0)
                first, own = t + 1, 0.0
        for t in range(periods, len(phase)):
            found[i, t] = table[phase[t]]
    return found


@kernel
def of_past_cycles(x: Floats, phase: Ints, keep: float, gap: int) -> Floats:
    """For each period of the history and the lead, the sum of `x` at its phase, `gap` periods back or more.

    Each cycle counts `keep` times as much as the next. The lead has the whole history.
    """
    count, periods = x.shape
    found, table = np.empty((count, len(phase))), np.empty(_phases(phase))
    for i in range(count):
        table[:], added = 0, 0
        for t in range(len(phase)):
            while added < (periods if t >= periods else t - gap + 1):
                table[phase[added]] = keep * table[phase[added]] + x[i, added]
                added += 1
            found[i, t] = table[phase[t]]
    return found


@kernel
def by_group(x: Floats, codes: Ints, groups: int) -> Floats:
    """The rows of each group added up, in their order."""
    totals = np.zeros((groups, x.shape[1]))
    for i in range(len(x)):
        for t in range(x.shape[1]):
            totals[codes[i], t] += x[i, t]
    return totals


@kernel
def smoothed_levels(y: Floats, factor: Floats, alpha: float) -> Floats:
    """Before each period, and after the last: Σdᵏy / Σdᵏfactor over the values so far, with d = 1 − α.

    A period whose factor is near zero says little of the level, and hardly ages what is known.
    """
    count, periods = y.shape
    level = np.full((count, periods + 1), np.nan)
    for i in range(count):
        top, bottom = 0.0, 0.0
        for t in range(periods):
            if not np.isnan(y[i, t]):
                keep = 1 - alpha * min(2 * factor[i, t], 1.0)
                top, bottom = keep * top + y[i, t], keep * bottom + factor[i, t]
            if bottom > 0:
                level[i, t + 1] = top / max(bottom, 0.1)
    return level
