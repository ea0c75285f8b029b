"""Finds when a series does not sell: out of season, on some days of the week, when shut, or ever again.

The models take such periods as missing, so their zeros neither lower the level nor make the series sparse.
"""

import math
from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.models.preparation.seasons import places_in_year

# Minus the logarithm of the chance that zeros would fall so neatly by accident. Less will do where the series
# sells in every other period, since few sparse series could then be mistaken for it.
# With these, about one in a hundred series of random zeros is given a season or an end.
_EVIDENCE, _EVIDENCE_WITHOUT_GAPS = 8.0, 3.0
# Sales below this share of the peak are a trickle, and do not open a season.
_TRICKLE = 0.02
# The share of a closed weekday's, or a closed input's, periods that may have sales all the same.
_STRAYS = 0.05
_EVIDENCE_OF_END = 6.5


class Closures(NamedTuple):
    off_season: Bools
    """By value, in the lead too: a time of the year or of the week at which the series does not sell."""
    shut: Bools
    """By value: an input or an event says that it does not sell."""
    shut_by: Bools
    """By series and regressor."""
    ended: Ints
    """By series: the zeros in season at its end, if they show that it is discontinued, or else 0."""


def find_closures(y: Panel, x: Floats, seasons: bool) -> Closures:
    """`y` runs through the lead, as NaN, and `x` has a row like it for each regressor."""
    size, count, calendar = len(y.values), len(y), y.calendar
    off_season, shut = np.zeros((2, size), np.bool_)
    found = Closures(off_season, shut, np.zeros((count, len(x)), np.bool_), np.zeros(count, np.int64))
    series = np.flatnonzero(y.any(y.values == 0) & y.any(y.values > 0) & ~y.any(y.values < 0))
    if len(series):
        places, in_year = places_in_year(calendar, y.start, y.end)
        dates = _Dates(places, in_year * seasons, 7 * calendar.per_day * seasons, calendar.per_year)
        _find(y.offsets, y.values, x, series, dates, found)
    return found


class _Dates(NamedTuple):
    places: Ints
    """By period, up to the panel's end: its month, week or day of the year."""
    in_year: int
    """How many such places a year has, or 0 if no season is looked for."""
    week: int
    """The periods in a week, or 0."""
    year: int


@kernel
def _find(offsets: Ints, values: Floats, x: Floats, series: Ints, dates: _Dates, found: Closures) -> None:
    for i in series:
        a, b = offsets[i], offsets[i + 1]
        y, off_season, seasonal = values[a:b].copy(), found.off_season[a:b], False
        if dates.in_year > 1:
            seasonal = _off_season(y, dates.places[len(dates.places) - len(y) :], dates.in_year, off_season)
        for k in range(len(x)):
            found.shut_by[i, k] = _shut(y, x[k, a:b], found.shut[a:b])
        if dates.week:
            _closed_weekdays(y, dates.week, off_season)
        found.ended[i] = _ended(y, dates.year, seasonal)


@kernel
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel
def _evidence(periods: Floats, sales: Floats, closed: Bools) -> float:
    """Fisher's exact test of closed against open places, allowing for all such sets that might have been."""
    m, runs = len(closed), 0
    for place in range(m):
        runs += closed[place] and not closed[place - 1]
    n, k, n_closed, k_closed = periods.sum(), sales.sum(), (periods * closed).sum(), (sales * closed).sum()
    sets = min(_log_choose(m, closed.sum()), (2 * runs - 1) * np.log(m)) if runs else np.inf
    return (
        _log_choose(n, k) - _log_choose(n_closed, k_closed) - _log_choose(n - n_closed, k - k_closed) - sets
    )


@kernel
def _selling_span(y: Floats) -> tuple[int, int]:
    """From the first sale to just after the last."""
    first, last = 0, len(y)
    while first < last and not y[first] > 0:
        first += 1
    while last > first and not y[last - 1] > 0:
        last -= 1
    return first, last


@kernel
def _off_season(y: Floats, places: Ints, count: int, off_season: Bools) -> bool:
    """Mark the months in which no year had sales, and the days or weeks next to them, and blank them in `y`.

    The evidence is counted in months, since the zeros of shorter periods come in runs.
    """
    m, (first, last) = min(count, 12), _selling_span(y)
    totals, sizes, months = np.zeros(len(y)), np.zeros(len(y)), np.zeros(len(y), np.int64)
    cells, opening, closing = 0, 0, 0
    for t in range(len(y)):
        if not np.isnan(y[t]):
            month = places[t] * m // count
            cells += cells == 0 or month != months[cells - 1]
            totals[cells - 1], sizes[cells - 1], months[cells - 1] = (
                totals[cells - 1] + y[t],
                sizes[cells - 1] + 1,
                month,
            )
            opening, closing = cells - 1 if t == first else opening, cells if t == last - 1 else closing
    if closing - opening <= m:
        return False
    peak, second = 0.0, 0.0
    for cell in range(cells):
        mean = totals[cell] / sizes[cell]
        peak, second = max(peak, mean), max(second, min(peak, mean))
    trickle, sales, periods = _TRICKLE * second, np.zeros(m), np.zeros(m)
    for cell in range(cells):
        sales[months[cell]] += totals[cell] > trickle * sizes[cell]
    # Zeros before a launch or after an end say nothing of the season.
    for cell in range(max(opening - m + 1, 0), min(closing + m - 1, cells)):
        periods[months[cell]] += opening <= cell < closing or sales[months[cell]] == 0
    closed = (sales == 0) & (periods > 0)
    seen_twice = (periods * closed).sum() >= 1.5 * closed.sum() or sales.sum() >= 2 * (sales > 0).sum()
    without_gaps = sales.sum() + (periods * closed).sum() == cells
    if not seen_twice or _evidence(periods, sales, closed) < (
        _EVIDENCE_WITHOUT_GAPS if without_gaps else _EVIDENCE
    ):
        return False
    sold, quiet = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    for t in range(len(y)):
        sold[places[t]] |= y[t] > trickle
    for step in (1, -1):
        for k in range(2 * count):
            place = step * k % count
            quiet[place] |= closed[place * m // count] or (quiet[(place - step) % count] and not sold[place])
    for t in range(len(y)):
        if quiet[places[t]]:
            off_season[t], y[t] = True, np.nan
    return True


@kernel
def _closed_weekdays(y: Floats, week: int, off_season: Bools) -> None:
    """Mark the times of the week that hardly ever sell, nor did in the last two, and blank them in `y`."""
    first, last = _selling_span(y)
    periods, sales, lately = np.zeros(week), np.zeros(week), np.zeros(week, np.bool_)
    for t in range(max(first - week + 1, 0), min(last + week - 1, len(y))):
        if not np.isnan(y[t]):
            periods[t % week] += 1
            sales[t % week] += y[t] > 0
            lately[t % week] |= y[t] > 0 and t >= last - 2 * week
    closed = (sales <= _STRAYS * periods * sales.max() / periods.max()) & (periods >= 2) & ~lately
    if last - first > week and _evidence(periods, sales, closed) >= _EVIDENCE:
        for t in range(len(y)):
            if closed[t % week]:
                off_season[t], y[t] = True, np.nan


@kernel
def _shut(y: Floats, x: Floats, shut: Bools) -> bool:
    """If `x` has two values and one of them brings no sales, mark those periods, and blank them in `y`."""
    (first, last), low, high = _selling_span(y), np.inf, -np.inf
    for t in range(first, last):
        if not np.isnan(y[t] + x[t]):
            low, high = min(low, x[t]), max(high, x[t])
    periods, sales, spells = np.zeros(2), np.zeros(2), np.zeros(2)
    for t in range(first, last):
        if not np.isnan(y[t] + x[t]):
            if low < x[t] < high:
                return False
            side = int(x[t] == high)
            periods[side] += 1
            sales[side] += y[t] > 0
            spells[side] += x[t] != x[t - 1]
    closed = (sales <= _STRAYS * sales[::-1] / periods[::-1] * periods) & (spells >= 2)
    if closed.sum() != 1 or _evidence(periods, sales, closed) < _EVIDENCE:
        return False
    for t in range(len(y)):
        if x[t] == (high if closed[1] else low):
            shut[t], y[t] = True, np.nan
    return True


@kernel
def _ended(y: Floats, year: int, seasonal: bool) -> int:
    """The zeros at the end, if they are no chance and fill a whole season, or else four months."""
    first, last = _selling_span(y)
    zeros, periods, sales, last_year, gap, longest = 0, 0, 0, 0, 0, 0
    for t in range(first, len(y)):
        if np.isnan(y[t]):
            continue
        if t >= last:
            zeros += 1
            continue
        gap = 0 if y[t] > 0 else gap + 1
        periods, sales, longest = periods + 1, sales + (y[t] > 0), max(longest, gap)
        last_year += t >= last - year
    needed = last_year if seasonal else max(year // 3, 2)
    # The chance that the sales after the first would all have come so early.
    evidence = _log_choose(periods + zeros - 1, sales - 1) - _log_choose(periods - 1, sales - 1)
    return zeros if zeros >= max(needed, 2 * longest) and sales > 1 and evidence >= _EVIDENCE_OF_END else 0
