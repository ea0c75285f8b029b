"""Guesses the interval and the calendar from the times of a table's rows."""

from collections.abc import Callable, Sequence

import numpy as np

from tallycast.core.arrays import Bools, Ints
from tallycast.core.calendar import DAY, INTERVALS, Calendar, Interval, is_coarser
from tallycast.ingest.calendar_fit import YEAR_ENDS, on_edges, says_ending, whole_week_calendars
from tallycast.ingest.coverage import (
    LateStarts,
    distinct_times,
    own_interval,
    periods_of,
    seconds_of,
    usual_weekday,
)
from tallycast.tables.dates import UNDATED
from tallycast.tables.reading import AmbiguityError

_FITTING = {
    "month": ("month", "quarter", "year"),
    "week": ("week",),
    "day": INTERVALS[: INTERVALS.index("week")],
}
_FEWEST_DATES = 6
_FEWEST_PERIODS = 12
_EVENTS_AN_HOUR, _FEWEST_DAYS = 10, 8 * 7


def at_own_interval(read: Callable[[Interval | None], Ints], by_weeks: bool) -> Ints:
    """An interval helps to read the dates, so each is tried until the dates turn out to have it."""
    intervals: list[Interval | None] = ["week"] if by_weeks else []
    intervals += [None, "month", "week", "day"]
    doubt = None
    for interval in intervals:
        try:
            seconds = read(interval)
        except AmbiguityError as error:
            doubt = doubt or error
            continue
        fits = (
            interval is None
            or own_interval(distinct_times(seconds[seconds != UNDATED])) in _FITTING[interval]
        )
        if fits and (seconds != UNDATED).mean() > 0.9:
            return seconds
    if doubt:
        raise doubt
    return read(None)


def are_even(seconds: Ints) -> bool:
    """Whether most distinct times follow the one before at about the same step."""
    steps = np.diff(np.unique(seconds))
    return len(steps) > 2 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.1) > 0.8)


def interval_of_readings(seconds: Ints) -> Interval:
    """The rows' own interval, unless only a few odd dates lie as close as that."""
    if len(times := distinct_times(seconds)) < 2:
        return "month"
    step, interval = np.median(np.diff(times)), own_interval(times)
    while (coarser := _next(interval)) and step > (2 if interval not in INTERVALS[:2] else 1.5) * Calendar(
        interval
    ).seconds:
        if is_coarser(coarser, "day") and step < 0.8 * Calendar(coarser).seconds:
            break
        interval = coarser
    return interval


def interval_of_transactions(seconds: Ints, series: Ints) -> Interval:
    """The finest interval at which the series have a row in half their periods, and a month at most."""
    own, days = own_interval(distinct_times(seconds)), np.ptp(seconds) / DAY
    count = int(series.max()) + 1
    if (
        is_coarser("day", own)
        and days < _FEWEST_DAYS
        and len(seconds) >= _EVENTS_AN_HOUR * 24 * max(days, 1) * count
    ):
        return "hour"
    interval = max(own, "day", key=INTERVALS.index)
    while is_coarser("month", interval) and (coarser := _next(interval)):
        periods = periods_of(Calendar(interval), seconds)
        filled = len(np.unique(series << 32 | periods - periods.min())) / (count * (np.ptp(periods) + 1))
        if filled >= 0.5 or days * DAY < _FEWEST_PERIODS * Calendar(coarser).seconds:
            break
        interval = coarser
    return interval


def _next(interval: Interval) -> Interval | None:
    return next((other for other in INTERVALS if is_coarser(other, interval)), None)


def fitting_calendars(seconds: Ints, interval: Interval, time: Sequence[str]) -> list[Calendar]:
    """The calendars whose periods the dates begin or end, the likeliest first."""
    times, plain = distinct_times(seconds), Calendar(interval)
    if own_interval(times) == interval == "week":
        return [Calendar(interval, usual_weekday(times, later=says_ending(time)))]
    if not is_coarser(interval, "week") or own_interval(times) != interval or len(times) < 3:
        return [plain]
    if (
        (np.diff(times) % (7 * DAY) == 0).all()
        and len(times) >= _FEWEST_DATES
        and not _by_weekday(times, plain)
    ):
        return whole_week_calendars(times, interval, says_ending(time)) or [plain]
    # Statistical offices date a quarter by the first day of its last month, too.
    if interval == "month" or (
        interval == "quarter" and (periods_of(Calendar("month"), times) % 3 == 2).all()
    ):
        return [plain]
    calendars = [Calendar(interval, year_end=month) for month in YEAR_ENDS]
    fitting = [c for c in calendars if max(on_edges(times, c), on_edges(times + DAY, c)) == 1]
    return fitting if fitting and fitting[0].fiscal else [plain]


def _by_weekday(times: Ints, calendar: Calendar) -> bool:
    """Whether the dates are such as the first Monday or the last Friday of ordinary periods."""
    periods = periods_of(calendar, times)
    offsets = (times - seconds_of(calendar, periods), seconds_of(calendar, periods + 1) - DAY - times)
    return any((offset < 7 * DAY).all() for offset in offsets) and len(times) >= 2 * _FEWEST_DATES


def late_starts(seconds: Ints, series: Ints, zeros: Bools, calendar: Calendar) -> LateStarts:
    """How the rows' series begin. `zeros` marks the rows whose value is 0."""
    periods = periods_of(calendar, seconds)
    periods -= periods.min()
    cells, span = np.unique(series << 32 | periods), int(periods.max()) + 1
    first, rows = np.unique(cells >> 32, return_index=True, return_counts=True)[1:]
    opening_zeros = np.isin(cells[first], (series << 32 | periods)[zeros]).sum()
    return LateStarts.of(span - (cells[first] & 0xFFFFFFFF), rows, int(opening_zeros), span)
