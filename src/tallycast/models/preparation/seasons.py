"""Seasonal shapes, in which no period's index has seen that period's own value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.calendar import Calendar
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.models.preparation.averages import moving_average, observed_length

_DECAYS = (1.0, 0.8, 0.6)
_LEAST_TREND = 1e-6
WEEKS = 52
# The gain in log-likelihood that it takes to number a series' weeks in another way than the calendar does.
_EVIDENCE_OF_NUMBERING = 4.0


class SeasonalShape(NamedTuple):
    period: Ints
    """By series: the length of its longest season, or 0 if it shows none."""
    indices: Floats
    """By value: the term to add, or the factor to multiply by."""
    places: Ints
    """By value: its place in the longest season of the calendar. A 53rd week has a place of its own."""


@dataclass(frozen=True)
class Seasons:
    additive: SeasonalShape
    multiplicative: SeasonalShape


def days_of_year(days: Ints) -> Ints:
    """From 0 to 364, so that a date has one number in every year. A leap day is 28 February again."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    day, month = (dates - months).astype(np.int64), months.astype(np.int64) % 12
    opens = month.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return np.asarray(opens + day - ((month == 1) & (day == 28)))


def days_of_month(days: Ints) -> Ints:
    """From 0 to 30. A month's last three days are counted from its end."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    day, left = (dates - months).astype(np.int64), (months + 1 - dates).astype(np.int64)
    return np.asarray(np.where(left <= 3, 31 - left, day))


def places_in_year(calendar: Calendar, start: int, end: int) -> tuple[Ints, int]:
    """The day, week, month or quarter of the year that each period falls in, and how many a year has."""
    periods = np.arange(start, end)
    if calendar.per_day:
        return days_of_year(periods // calendar.per_day), 365
    if calendar.per_year == WEEKS:
        return np.minimum(_week_numberings(calendar, periods)[0], WEEKS - 1), WEEKS
    return periods % calendar.per_year, calendar.per_year


def _week_numberings(calendar: Calendar, weeks: Ints) -> Ints:
    """A row for each way to number weeks from 0 to 52. They differ in which years have 53.

    The first is the calendar's own. Each of the next seven gives one number to the weeks that hold some date.
    The last counts 52 weeks and starts again.
    """
    days = calendar.times(weeks).astype("datetime64[D]")
    middles = days + 3
    own = (middles - middles.astype("datetime64[Y]")).astype(np.int64) // 7
    if calendar.whole_weeks:
        own = calendar.numbers(weeks)[1] - 1
    by_date = [days_of_year(days.astype(np.int64) + day) // 7 for day in (3, 2, 4, 1, 5, 0, 6)]
    return np.array([own, *by_date, weeks % WEEKS])


def _places(y: Panel) -> Ints:
    if y.calendar.seasons != (WEEKS,):
        return y.periods() % max(y.calendar.seasons, default=1)
    places, numberings = (
        np.empty(len(y.values), np.int64),
        _week_numberings(y.calendar, np.arange(y.start, y.end)),
    )
    _number_weeks(y.offsets, y.values - moving_average(y, WEEKS), numberings, places)
    return places


def find_seasons(y: Panel, dense: Bools) -> Seasons:
    """Each season of the calendar in turn, the longer one taking what the shorter leaves.

    Only a series that is `dense`, and never negative, can have a multiplicative season.
    """
    size, places = len(y.values), _places(y)
    additive = SeasonalShape(np.zeros(len(y), np.int64), np.zeros(size), places)
    multiplicative = SeasonalShape(np.zeros(len(y), np.int64), np.ones(size), places)
    proportional = np.repeat(dense & ~y.any(y.values < 0), y.lengths)
    for m in y.calendar.seasons:
        trend = moving_average(y, m)
        ratios = y.values / np.where(proportional & (trend > _LEAST_TREND), trend, np.nan)
        for shape, detrended in ((additive, y.values - trend), (multiplicative, np.minimum(ratios, m))):
            _add_season(y.offsets, detrended - shape.indices, m, shape)
    np.maximum(multiplicative.indices, 0, out=multiplicative.indices)
    return Seasons(additive, multiplicative)


@kernel
def _number_weeks(offsets: Ints, detrended: Floats, numberings: Ints, places: Ints) -> None:
    """Each series takes the numbering under which its other years predict it best."""
    for i in range(len(offsets) - 1):
        x = detrended[offsets[i] : offsets[i + 1]]
        mean, past, seen, least = np.empty(len(x)), np.empty(len(x)), np.sum(~np.isnan(x)), np.inf
        for k in range(len(numberings)):
            numbers, squares = numberings[k, numberings.shape[1] - len(x) :], 1e-18
            _from_other_cycles(x, numbers, WEEKS, 1.0, mean, past)
            for t in range(len(x)):
                squares += 0.0 if np.isnan(x[t]) else (x[t] - mean[t]) ** 2
            deviance = seen * np.log(squares) + (2 * _EVIDENCE_OF_NUMBERING if k else 0.0)
            if deviance < least - 1:
                least = deviance
                for t in range(len(x)):
                    places[offsets[i] + t] = numbers[t]


@kernel
def slots(m: int) -> int:
    """How many places a season has."""
    return m + (m == WEEKS)


@kernel
def _from_other_cycles(x: Floats, places: Ints, m: int, decay: float, mean: Floats, past: Floats) -> bool:
    """mean[t] = the average of the other values at its place, with weights decay^k for those k cycles away.

    Where there are none, its neighbours stand in. `past` is the same from the earlier cycles alone, once
    there are two. Returns whether nearly every observation has others.
    """
    size, mass, seen, alone = slots(m), np.empty(len(x)), 0, 0
    for backward in (False, True):
        totals, counts = np.zeros(size), np.zeros(size)
        for k in range(len(x)):
            t = len(x) - 1 - k if backward else k
            place = places[t] if places[t] < size else places[t] % size
            if backward:
                mass[t] += counts[place]
                mean[t] = (mean[t] + totals[place]) / max(mass[t], 1e-300)
            else:
                mean[t], mass[t] = totals[place], counts[place]
                past[t] = totals[place] / counts[place] if counts[place] > 1 else np.nan
            if not np.isnan(x[t]):
                totals[place], counts[place] = decay * totals[place] + x[t], decay * counts[place] + 1
    for t in range(len(x)):
        if not np.isnan(x[t]):
            seen, alone = seen + 1, alone + (mass[t] == 0)
        if mass[t] == 0 and 0 < t < len(x) - 1 and mass[t - 1] * mass[t + 1] > 0:
            mean[t] = (mean[t - 1] + mean[t + 1]) / 2
        if np.isnan(past[t]):
            past[t] = mean[t]
    return alone <= 0.03 * seen


@kernel
def _add_season(offsets: Ints, detrended: Floats, m: int, shape: SeasonalShape) -> None:
    """Add to `shape` the season of length `m` in each series that has two cycles of it.

    A period's index is the average of the values in the other cycles, shrunk by the regression of the values
    on those averages. The fit of that regression also chooses how fast far cycles are forgotten.
    """
    for i in range(len(offsets) - 1):
        x = detrended[offsets[i] : offsets[i + 1]]
        n = observed_length(x)
        if n <= m:
            continue
        mean, best, places = np.empty(len(x)), np.zeros(len(x)), shape.places[offsets[i] : offsets[i + 1]]
        explained, past = 1e-18, np.empty(len(x))
        for decay in _DECAYS:
            if not _from_other_cycles(x, places, m, decay, mean, past) and n < 2 * m:
                break
            cross, square = 0.0, 1e-18
            for t in range(n):
                if not np.isnan(x[t]):
                    cross, square = cross + x[t] * mean[t], square + mean[t] ** 2
            shrink = min(max(cross / square, 0.0), 1.0)
            if shrink * (2 * cross - shrink * square) > explained:
                explained, shape.period[i] = shrink * (2 * cross - shrink * square), m
                for t in range(len(x)):
                    best[t] = shrink * past[t]
        for t in range(len(x)):
            shape.indices[offsets[i] + t] += best[t]
