"""Finds spikes, stock-outs and shocks, and puts in their place what was to be expected.

A *spike* departs from the local level of the series' decomposition, and a *shock* is a departure of the local
level from the long-run one. The largest are replaced first, and the rest are then judged again.
`perf/events.py` measures what the constants here let through and what they catch.
"""

from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.models.preparation.averages import robust_spread, running_median
from tallycast.models.preparation.decomposition import (
    Decomposition,
    Spans,
    decompose,
    level_steps,
    median_slope,
    observations,
)

SHIFT = 0.1
"""Logarithms are of y plus this share of its mean, so that a zero is low and not infinitely so."""

_FEWEST_OBSERVATIONS = 6
# A series is sparse, and has no usual level, if this share of its sales are followed by a zero.
_SPARSE = 0.3
_PASSES = 5
# A departure must be this many standard deviations, and this large a share of the level.
_SPIKE, _LEAST_SPIKE = 4.5, 0.2
_SHOCK, _LEAST_SHOCK = 3.5, 0.3
# Sales below this share of those before are a stock-out.
_STOCK_OUT_SHARE = 0.2
# A stretch is steady if its standard deviation is below this share of its mean.
_STEADY = 0.2
# A change at the end that is threefold must last twice as long to be followed.
_HUGE = np.log(3)
_JUMP = np.log(4)
# In sparse demand, a freak is this many times the geometric mean, and this many deviations of the logarithms.
_FREAK_TIMES, _FREAK_DEVIATIONS = 80.0, 4.5


class Cleaning(NamedTuple):
    """By value."""

    values: Floats
    recurring: Floats
    """The part of what was taken out that is to be expected again, at some time or other."""
    unsettled: Floats
    """In the lead: what was taken out of the last observation, which may yet prove to be a lasting change."""


def clean(y: Panel) -> Cleaning:
    """`y` starts with an observation."""
    found = Cleaning(y.values.copy(), np.zeros(len(y.values)), np.zeros(len(y.values)))
    _clean(y.offsets, y.values, Spans.of(y.calendar), found)
    return found


@kernel
def _clean(offsets: Ints, values: Floats, spans: Spans, found: Cleaning) -> None:
    for i in range(len(offsets) - 1):
        a, b = offsets[i], offsets[i + 1]
        while a < b - 1 and not abs(values[a]) > 0:
            a += 1
        y, times = observations(values[a:b])
        sales, stops = 0, 0
        for t in range(len(y)):
            sales, stops = sales + (y[t] != 0), stops + (t > 0 and y[t] == 0 and y[t - 1] != 0)
        if stops >= _SPARSE * sales or sales < max(_FEWEST_OBSERVATIONS, len(y) / 2):
            _cut_freak(found.values[a:b])
            continue
        cleaned = _without_events(y, times, spans)
        _fill_zeros(cleaned, times, spans)
        recurring = _recurring(y - cleaned, 2 * spans.brief)
        for t in range(len(y)):
            found.values[a + times[t]], found.recurring[a + times[t]] = cleaned[t], recurring[t]
        for t in range(a + times[-1] + 1, b):
            found.unsettled[t] = min(abs(y[-1] - cleaned[-1]), abs(cleaned[-1]))


@kernel
def _cut_freak(y: Floats) -> None:
    """Cut the largest demand down to the second if the others make it unbelievable, as a lognormal size.

    A large order that is merely rare stays, since such orders make up much of a total.
    """
    largest, second, count, total, squares = 0, 0.0, 0, 0.0, 0.0
    for t in range(len(y)):
        if y[t] > y[largest]:
            largest = t
    for t in range(len(y)):
        if y[t] > 0 and t != largest:
            second, count = max(second, y[t]), count + 1
            total, squares = total + np.log(y[t]), squares + np.log(y[t]) ** 2
    if count >= _FEWEST_OBSERVATIONS // 2:
        mean = total / count
        deviation = np.sqrt(max(squares - total * mean, 0.0) / (count - 1))
        believable = max(_FREAK_TIMES, np.exp(_FREAK_DEVIATIONS * (1 + 4 / count) * deviation)) * np.exp(mean)
        if y[largest] > max(believable, 10 * second):
            y[largest] = second


@kernel
def _fill_zeros(y: Floats, times: Ints, spans: Spans) -> None:
    """A series' only run of zeros is a stock-out if it is otherwise far from zero, however noisy or short.

    Other years, where there are any, must have sold at that time, and they fill it in.
    """
    n, a, b, zeros = len(y), 0, 0, 0
    for t in range(n):
        if y[t] == 0:
            a, b, zeros = a if zeros else t, t + 1, zeros + 1
    stretch = max(2 * spans.brief + 3, zeros if b == n else 0)
    if not 0 < zeros == b - a <= (spans.stock_out if b == n else min(spans.shock, n // 3)) or a < stretch:
        return
    before, ratio, sums = y[a - stretch : a], 1.0, np.zeros((2, n))
    for k in (-2, -1, 1, 2):
        for t in range(a - stretch, b):
            u = np.searchsorted(times, times[t] + round(k * spans.year))
            if u < n and times[u] == times[t] + round(k * spans.year) and not a <= u < b:
                sums[0, t], sums[1, t] = sums[0, t] + y[u], sums[1, t] + 1
    level, others = before.mean(), sums[0] / sums[1]
    if sums[1, a - stretch : a].min() > 0:
        ratio = level / others[a - stretch : a].mean()
    yearly = sums[1, a:b].min() > 0 and spans.year < 365
    if before.min() > level / 3 and (
        others[a:b].min() > level / 4 if yearly else before.std() < _STEADY * level
    ):
        for t in range(a, b):
            y[t] = others[t] * ratio if yearly else level


@kernel
def _recurring(excess: Floats, gap: int) -> Floats:
    """Each event, cut to the size of the third largest in its direction. One or two are accidents."""
    recurring = np.zeros(len(excess))
    for sign in (1.0, -1.0):
        event, sizes, count, last = np.zeros(len(excess), np.int64), np.zeros(len(excess) + 1), 0, -gap - 1
        for t in range(len(excess)):
            if sign * excess[t] > 0:
                count, last = count + (t - last > gap), t
                event[t] = count
                sizes[count] += sign * excess[t]
        first, second, third = 0.0, 0.0, 0.0
        for size in sizes[1 : count + 1]:
            first, second, third = (
                max(first, size),
                max(second, min(first, size)),
                max(third, min(second, size)),
            )
        for t in range(len(excess)):
            if event[t]:
                recurring[t] = excess[t] * min(third / sizes[event[t]], 1.0)
    return recurring


@kernel
def _without_events(y: Floats, times: Ints, spans: Spans) -> Floats:
    """`y` holds the observations alone, and `times` says when each was made."""
    n, positive = len(y), y.min() >= 0
    # The mean size of the middling values, which a typo does not move.
    unit = max(robust_spread(y) * 0.8, np.abs(y).mean() * 1e-6)
    z, season = np.empty(n), 1
    for t in range(n):
        z[t] = np.log(y[t] / unit + SHIFT) if positive else y[t] / unit
    for m in spans.seasons:
        if times[-1] >= m and (season == 1 or times[-1] + 1 >= 2 * m):
            season = m
    slope = median_slope(
        z, times, season * max(times[-1] // 4 // season, 1) if times[-1] + 1 >= 2 * season else 2
    )
    for t in range(n):
        z[t] -= slope * times[t]
    before, cleaned, most = z.copy(), y.copy(), 1.5 * np.abs(y).max()
    if positive and len(spans.seasons) and times[-1] < 2 * spans.seasons[0]:
        _replace_lone_peak(z, y)
    for _ in range(_PASSES):
        parts = decompose(z, times, season, spans)
        if not (
            _replace_shocks(z, y, times, parts, spans) or _replace_spikes(z, y / unit, times, parts, spans)
        ):
            break
    for t in range(n):
        if z[t] != before[t]:
            value = z[t] + slope * times[t]
            value = unit * (max(np.exp(value) - SHIFT, 0.0) if positive else value)
            cleaned[t] = min(value, most)
    return cleaned


@kernel
def _replace_lone_peak(z: Floats, y: Floats) -> None:
    """The highest observation, if it is threefold its neighbours and no other change or value comes near.

    In under two cycles, a season or the spike itself passes for noise, and hides it from `_replace_spikes`.
    """
    n, peak, steepest, second = len(z), int(np.argmax(y)), 0.0, 0.0
    for t in range(n):
        if t != peak:
            second = max(second, y[t])
            if t > 0 and t - 1 != peak:
                steepest = max(steepest, abs(z[t] - z[t - 1]))
    left, right = z[peak - 1 if peak > 0 else 1], z[peak + 1 if peak < n - 1 else n - 2]
    if z[peak] - max(left, right) > max(_HUGE, 2 * steepest) and y[peak] > 1.5 * second:
        z[peak] = (left + right) / 2


@kernel
def _comes_yearly(departure: Floats, times: Ints, a: int, b: int, year: float) -> bool:
    """Whether most other years depart half as far, within a month of the observations `a` up to `b`."""
    size, width, slack = departure[a:b].mean(), b - a, round(year / 12)
    covered, matched = 0, 0
    for k in (-3, -2, -1, 1, 2, 3):
        start = times[a] + round(k * year)
        if start < 0 or start + width > times[-1] + 1:
            continue
        covered += 1
        first, last = np.searchsorted(times, start - slack), np.searchsorted(times, start + slack + 1)
        total = departure[first : first + width].sum()
        for t in range(first, min(last, len(times) - width + 1)):
            if total / width / size > 0.5:
                matched += 1
                break
            total += (departure[t + width] if t + width < len(times) else 0.0) - departure[t]
    return 2 * matched > covered


@kernel
def _extent(departure: Floats, t: int, bar: float, step: int) -> int:
    """Going from `t` by `step`: the last observation up to which departures are mostly beyond `bar`."""
    total, best, last = 0.0, 0.0, t
    while 0 <= t + step < len(departure) and total > best - 8:
        t += step
        total += min(max(departure[t] / bar - 1, -2.0), 1.0)
        if total > best:
            best, last = total, t
    return last


@kernel
def _replace_shocks(z: Floats, y: Floats, times: Ints, parts: Decomposition, spans: Spans) -> bool:
    """A shock begins or ends abruptly, and is over. Its place is taken by a line from before to after."""
    n, depths = len(z), parts.level - parts.long_run
    half = min(max(spans.stock_out, 2), n // 3)
    least = max(_SHOCK * (1 + 6 * half / n) * parts.level_noise, _LEAST_SHOCK)
    if np.abs(depths).max() < least:
        return False
    departure, steps, replaced = parts.x - parts.long_run, level_steps(parts.x, half), False
    while True:
        t = int(np.argmax(np.abs(depths)))
        depth = depths[t]
        if abs(depth) < least:
            return replaced
        a, b = _extent(departure, t, 0.4 * depth, -1), _extent(departure, t, 0.4 * depth, 1) + 1
        depths[max(a - half, 0) : b + half] = 0
        if departure[a:b].mean() / depth < 0.6:
            continue
        over = n - b > (0 if y[b - 1] == 0 else spans.brief)
        abrupt = max(steps[a] / depth, -steps[b] / depth) > max(0.5, least / abs(depth))
        if (
            a < half
            or b - a > spans.shock
            or not over
            or not abrupt
            or _comes_yearly(departure, times, a, b, spans.year)
        ):
            continue
        # A recovery may be slow, but one that is not complete by the end is a new level.
        bar = np.sign(depth) * max(0.1 * abs(depth), parts.noise)
        recovered = _extent(departure, b - 1, bar, 1) + 1
        if recovered < n - spans.brief and recovered - b <= 2 * (b - a) and b - a > spans.brief:
            b = recovered
        if a > half and departure[a - 1] / bar > 2:
            a -= 1
        before = running_median(parts.x[max(a - 2 * half, 0) : a], n, 1)[0]
        after = running_median(parts.x[b : b + 2 * half], n, 1)[0]
        for u in range(a, b):
            z[u] = before + (after - before) * (u - a + 1) / (b - a + 1) + parts.season[u]
        replaced = True


@kernel
def _lasting(departure: Floats, y: Floats, parts: Decomposition, spans: Spans) -> int:
    """How many of the last observations are a change that has lasted, or a return from one."""
    n, total, best, length, mean = len(y), 0.0, 0.0, 1, 0.0
    for k in range(1, min(4 * spans.stock_out, n // 2) + 1):
        total += departure[n - k]
        if total * total / k > best:
            best, length, mean = total * total / k, k, total / k
    if departure[n - min(spans.brief, length) :].mean() / mean < 0.4:
        return 0
    away = parts.level[-1] - parts.long_run[-1]
    if abs(mean + away) < abs(away) / 2:
        return length
    if mean < 0 and 0 <= y[n - length :].mean() < _STOCK_OUT_SHARE * y[n - 2 * length : n - length].mean():
        return length if length > spans.stock_out else 0
    while length < n // 2 and departure[n - length - 1] * np.sign(mean) > max(
        2.5 * parts.noise, abs(mean) / 5
    ):
        length += 1
    huge = abs(mean) > _HUGE
    return length if length > (min(2 * spans.brief, spans.stock_out) if huge else spans.brief) else 0


@kernel
def _replace_spikes(z: Floats, y: Floats, times: Ints, parts: Decomposition, spans: Spans) -> bool:
    """A spike keeps up to two standard deviations: the less, the larger it is. `y` is about 1."""
    n, departure = len(z), parts.x - parts.level
    # A wandering level or an unclear season excuses much, but no fourfold jump from one period to the next.
    jitter = robust_spread(parts.x[1:] - parts.x[:-1]) * 0.7071 if y.min() >= 0 else np.inf
    deviations = _SPIKE * (1 + 4 / n)
    least = max(min(deviations * parts.noise, max(deviations * jitter, _JUMP)), _LEAST_SPIKE)
    if np.abs(departure).max() < least:
        return False
    end, sizes, largest = n - _lasting(departure, y, parts, spans), np.abs(departure), 0.0
    sizes[end:] = 0
    if y.min() >= 0:
        # Where the level is near zero, a large proportion may be too small an amount to matter.
        for t in range(n):
            if sizes[t] >= least and (y[t] + SHIFT) * abs(1 - np.exp(-departure[t])) < 2 * parts.noise:
                sizes[t] = 0
    while True:
        t = int(np.argmax(sizes))
        if sizes[t] < max(least, largest / 2):
            return largest > 0
        a, b, bar = t, t + 1, np.sign(departure[t]) * max(least, sizes[t]) / 2
        while a > 0 and departure[a - 1] / bar > 1:
            a -= 1
        while b < end and departure[b] / bar > 1:
            b += 1
        if spans.year < 2 or not _comes_yearly(departure, times, a, b, spans.year):
            largest, kept = max(largest, sizes[t]), 2 * parts.noise * (least / sizes[t]) ** 2
            for u in range(a, b):
                z[u] = parts.level[u] + parts.season[u] + np.sign(bar) * kept
        sizes[a:b] = 0
