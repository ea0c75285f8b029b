"""Splits a series into a season, a local level and a long-run level, so that outliers can be told from them.

All are medians, which follow a lasting change and pass over one that ends. Kernels here take the observations
alone, and `times` says in which period each was made.
"""

from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Floats, Ints
from tallycast.core.calendar import DAY, Calendar
from tallycast.core.kernels import kernel
from tallycast.models.preparation.averages import robust_spread, running_median
from tallycast.models.preparation.seasons import WEEKS

_NEAREST_CYCLES = 6
# With fewer cycles than this, a shock bends the means of whole cycles over too much of the history.
# The season is then chained, which takes two cycles: in one, it would take in any spike.
_FEW_CYCLES = 5
# A season is clear if the noise is at most this share of what it would be without it.
_CLEAR_SEASON = 0.85
_BRIEF_AND_STOCK_OUT = {"week": (2, 8), "month": (1, 3), "quarter": (1, 1), "year": (1, 1)}


class Spans(NamedTuple):
    """Numbers of periods."""

    brief: int
    """A change at the end of the history is followed once it has lasted longer than this."""
    stock_out: int
    """The same, for a fall to almost nothing."""
    shock: int
    """The longest departure that can count as a shock."""
    year: float
    seasons: Ints

    @classmethod
    def of(cls, calendar: Calendar) -> "Spans":
        year, day = 365.25 * DAY / calendar.seconds, calendar.per_day
        brief, stock_out = (3 * day, 14 * day) if day else _BRIEF_AND_STOCK_OUT[calendar.interval]
        return cls(brief, stock_out, max(round(1.5 * year), 4), year, np.array(calendar.seasons, np.int64))


class Decomposition(NamedTuple):
    """By observation: z = season + level + noise."""

    x: Floats
    """z less the season. Where the other cycles disagree, the season is the one that leaves the least."""
    season: Floats
    level: Floats
    long_run: Floats
    noise: float
    level_noise: float
    """The standard deviation of the change from one stretch of the level to the next."""


@kernel
def observations(y: Floats) -> tuple[Floats, Ints]:
    """The values that are not missing, and their times."""
    values, times, count = np.empty(len(y)), np.empty(len(y), np.int64), 0
    for t in range(len(y)):
        if not np.isnan(y[t]):
            values[count], times[count], count = y[t], t, count + 1
    return values[:count], times[:count]


@kernel
def median_slope(z: Floats, times: Ints, lag: int) -> float:
    """The median change per period, over `lag` periods."""
    by_time, changes, count = _by_time(z, times), np.empty(len(z)), 0
    for t in times:
        if t >= lag and not np.isnan(by_time[t - lag]):
            changes[count], count = (by_time[t] - by_time[t - lag]) / lag, count + 1
    stride = count // 100 + 1
    return float(running_median(changes[:count], count, stride)[0]) if count else 0.0


@kernel
def _by_time(z: Floats, times: Ints) -> Floats:
    spread = np.full(times[-1] + 1, np.nan)
    for t in range(len(z)):
        spread[times[t]] = z[t]
    return spread


@kernel
def _other_cycles(swing: Floats, times: Ints, m: int) -> tuple[Floats, Floats]:
    """By observation: the two middle values at its place in the nearest other cycles, and their mean.

    Returns that mean, and the value between the two that is nearest to the observation's own. With one other
    cycle, which may hold the event, 0 stands in for the second. A week may also take its neighbours' range.
    """
    by_time, others, n = _by_time(swing, times), np.empty(_NEAREST_CYCLES + 1), len(swing)
    middle, low, high, nearest = np.zeros(n), np.zeros(n), np.zeros(n), np.empty(n)
    for t in range(n):
        count, farthest = 0, max(times[t], times[-1] - times[t]) // m
        for k in range(2, min(4 * _NEAREST_CYCLES, 2 * farthest + 2)):
            u = times[t] + k // 2 * (m if k % 2 else -m)
            if 0 <= u < len(by_time) and not np.isnan(by_time[u]):
                j = count
                while j > 0 and others[j - 1] > by_time[u]:
                    others[j], j = others[j - 1], j - 1
                others[j], count = by_time[u], count + 1
                if count == _NEAREST_CYCLES:
                    break
        if count:
            low[t], high[t] = others[(count - 1) // 2], others[count // 2]
            middle[t] = (low[t] + high[t]) / 2
        if count == 1:
            low[t], high[t] = min(low[t], 0.0), max(high[t], 0.0)
    for t in range(n):
        before, after = (max(t - 1, 0), min(t + 1, n - 1)) if m == WEEKS else (t, t)
        least, most = min(low[before], low[t], low[after]), max(high[before], high[t], high[after])
        nearest[t] = min(max(swing[t], least), most)
    return middle, nearest


@kernel
def _noise(x: Floats, lag: int) -> float:
    """From the changes over one period or over `lag`, whichever says more: a level may wander."""
    return max(robust_spread(x[1:] - x[:-1]), robust_spread(x[lag:] - x[: len(x) - lag])) * 0.7071


@kernel
def decompose(z: Floats, times: Ints, m: int, spans: Spans) -> Decomposition:
    n = len(z)
    half = min(max(spans.stock_out, 2), n // 3)
    x, season, noise = z.copy(), np.zeros(n), _noise(z, half)
    if m > 1:
        cycle = min(max(round(m * n / (times[-1] + 1)), 1), n)
        few = m <= 12 and 2 * m <= times[-1] + 1 <= _FEW_CYCLES * m
        swing = z - (running_median(z - _chained_season(z, times, m), half, 1) if few else _trend(z, cycle))
        middle, nearest = _other_cycles(swing, times, m)
        # Two cycles, of which the first may have begun with the zeros of an off-season.
        repeated = times[-1] + 1 >= min(2 * m, m + 2 * m * n // (times[-1] + 1))
        # The mean of two cycles is spoilt by an event in either. The nearer leaves about half of the noise.
        seasonal_noise = (
            min(_noise(z - middle, half), 2.2 * _noise(z - nearest, half)) if repeated else np.inf
        )
        seasonal = seasonal_noise < _CLEAR_SEASON * noise
        _take_season(x, season, swing, middle, nearest, seasonal)
        noise = seasonal_noise if seasonal else noise
    level, stride = running_median(x, half, 1), max(half // 2, 1)
    long_run = running_median(level, spans.shock, stride)
    if spans.year > 365 and times[-1] > spans.year:
        swing = level - long_run
        middle, nearest = _other_cycles(swing, times, round(spans.year))
        seasonal = times[-1] > 1.9 * spans.year and robust_spread(swing - middle) < 0.6 * robust_spread(swing)
        _take_season(x, season, swing, middle, nearest, seasonal)
        level = running_median(x, half, 1)
    # Not even a random walk's level is noisier than 1.2 times this noise. Only events make it seem so.
    level_noise = min(robust_spread(level_steps(z - season, half)[half : n - half + 1]), 1.2 * noise)
    return Decomposition(x, season, level, long_run, noise, level_noise)


@kernel
def _chained_season(z: Floats, times: Ints, m: int) -> Floats:
    """A season built from the median change into each place, which a shock disturbs at its two ends only."""
    changes, counts = np.zeros((m, _FEW_CYCLES + 2)), np.zeros(m, np.int64)
    for t in range(1, len(z)):
        place = times[t] % m
        changes[place, counts[place]] = z[t] - z[t - 1]
        counts[place] += 1
    steps, total, places = np.zeros(m), 0.0, 0
    for place in range(m):
        # A zero breaks the tie of an even number.
        steps[place] = running_median(changes[place, : counts[place] | 1], m, 1)[0]
        total, places = total + steps[place], places + (counts[place] > 0)
    for place in range(m):
        steps[place] += (steps[place - 1] if place else 0.0) - (counts[place] > 0) * total / places
    season = np.empty(len(z))
    for t in range(len(z)):
        season[t] = steps[times[t] % m]
    return season


@kernel
def _trend(z: Floats, cycle: int) -> Floats:
    """Means of whole cycles, which are free of the season, and then their median, which is free of spikes."""
    means, total = np.empty(len(z) - cycle + 1), z[: cycle - 1].sum()
    for t in range(len(means)):
        total += z[t + cycle - 1]
        means[t], total = total / cycle, total - z[t]
    medians, trend = running_median(means, cycle, cycle // 12 + 1), np.empty(len(z))
    for t in range(len(z)):
        trend[t] = medians[min(max(t - cycle // 2, 0), len(means) - 1)]
    return trend


@kernel
def _take_season(
    x: Floats, season: Floats, swing: Floats, middle: Floats, nearest: Floats, clear: bool
) -> None:
    """A season that is not clear only excuses a value: it never makes one odd, nor replaces one."""
    for t in range(len(x)):
        x[t] -= nearest[t] if clear else min(max(swing[t], min(nearest[t], 0.0)), max(nearest[t], 0.0))
        season[t] += middle[t] * clear


@kernel
def level_steps(x: Floats, half: int) -> Floats:
    """By observation: the mean of the `half` that begin there, less that of the `half` before."""
    totals, steps = np.zeros(len(x) + 1), np.zeros(len(x) + 1)
    for t in range(len(x)):
        totals[t + 1] = totals[t] + x[t]
    for t in range(1, len(x)):
        a, b = max(t - half, 0), min(t + half, len(x))
        steps[t] = (totals[b] - totals[t]) / (b - t) - (totals[t] - totals[a]) / (t - a)
    return steps
