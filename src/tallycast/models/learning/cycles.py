"""The ways in which periods repeat: the week, the month, fixed dates, events and the year."""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Bools, Ints, Times
from tallycast.core.calendar import DAY, WEEKDAYS, Calendar
from tallycast.models.learning.history import History
from tallycast.models.preparation.seasons import days_of_month

_WEEKDAYS = [name[:3].title() for name in WEEKDAYS]
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_DAYS_A_YEAR = 365.25
_SHORT_WINDOW_DAYS, _MONTH_WINDOW_DAYS, _SEASON_DAYS = 28, 61, 21


@dataclass(frozen=True)
class SeasonAxis:
    """How the report draws a season."""

    names: list[str]
    places: Ints
    """For each period, its place among `names`."""


@dataclass(frozen=True)
class Cycle:
    """Periods with the same phase are expected to lie equally far above or below their local level."""

    name: str
    phase: Ints
    """For each period of the history and the lead."""
    width: int
    """The periods that make up the local level."""
    spans: tuple[int, ...] = (1,)
    """How far each estimate reaches to the phases beside it. Each refines the one before."""
    drifts: bool = False
    """Whether a last estimate follows the latest cycles."""
    rare: bool = False
    """Whether most phases have no effect, so that only those that stand out count."""
    shown: SeasonAxis | None = None
    events: tuple[str, ...] = ()
    """The events that the phases from 1 on stand for."""


def level_width(calendar: Calendar) -> int:
    """The shortest window that evens out the seasons which are not yet removed."""
    return _SHORT_WINDOW_DAYS * calendar.per_day or max(calendar.per_year, 3)


def weekly_cycles(history: History) -> list[Cycle]:
    calendar, times = history.calendar, _times(history)
    if not (day := calendar.per_day):
        return []
    periods = history.start + np.arange(len(times))
    width = level_width(calendar) if history.periods > 2 * level_width(calendar) else 7 * day
    weekdays = SeasonAxis(_WEEKDAYS, (times.astype("datetime64[D]").astype(np.int64) + 3) % 7)
    week = Cycle("Day of the week", periods % (7 * day), width, drifts=True, shown=weekdays)
    if not calendar.has_clock:
        return [week]
    hours = SeasonAxis(
        [f"{hour:02d}:00" for hour in range(24)], times.astype("datetime64[h]").astype(np.int64) % 24
    )
    return [Cycle("Time of the day", periods % day, width, shown=hours), week]


def event_cycles(history: History) -> list[Cycle]:
    """Events that never coincide share a cycle. One that always falls in the same month is the season's."""
    calendar = history.calendar
    periods = history.start + np.arange(history.periods + history.horizon + 1)
    edges = calendar.times(periods).astype("datetime64[D]").astype(np.int64)
    layers: list[dict[str, Bools]] = []
    for name in sorted(history.events):
        days = np.unique(history.events[name])
        on = np.searchsorted(days, np.maximum(edges[1:], edges[:-1] + 1)) > np.searchsorted(days, edges[:-1])
        place = periods[:-1] % calendar.per_year
        seasonal = calendar.seconds > 7 * DAY and np.array_equal(on, np.isin(place, place[on]))
        if seasonal or on.all() or not on[: history.periods].any():
            continue
        free = next((layer for layer in layers if not any((on & x).any() for x in layer.values())), None)
        if free is None:
            layers.append(free := {})
        free[name] = on
    return [
        Cycle(
            f"Events {number}",
            np.sum([on * phase for phase, on in enumerate(layer.values(), start=1)], axis=0),
            level_width(calendar),
            events=tuple(layer),
        )
        for number, layer in enumerate(layers, start=1)
    ]


def date_cycles(history: History) -> list[Cycle]:
    """The day of the month; and holidays, by date and by weekday."""
    if not (per_day := history.calendar.per_day):
        return []
    days = _times(history).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    day, month = (days - months).astype(np.int64), months.astype(np.int64) % 12
    weekday, of_month = days.astype(np.int64) % 7, days_of_month(days.astype(np.int64))
    width, shown = level_width(history.calendar), SeasonAxis([str(number) for number in range(1, 32)], day)
    return [
        Cycle("Day of the month", of_month, _MONTH_WINDOW_DAYS * per_day, (2 * per_day,), shown=shown),
        Cycle("Date", month * 31 + day, width, rare=True),
        Cycle("Weekday of the month", month * 35 + day // 7 * 7 + weekday, width, rare=True),
    ]


def yearly_cycles(history: History) -> list[Cycle]:
    """Years are counted from the origin, so that each week meets the one nearest to its date."""
    calendar, steps = history.calendar, np.arange(-history.periods, history.horizon)
    if calendar.per_year == 1:
        return []
    by_date, day = calendar.seconds <= 7 * DAY, max(calendar.per_day, 1)
    year = _DAYS_A_YEAR * DAY / calendar.seconds if by_date else calendar.per_year
    years = np.arange(steps[0] // year - 1, steps[-1] // year + 2)
    opens = np.round(years * year / day).astype(np.int64) * day
    phase = steps - opens[np.searchsorted(opens, steps, side="right") - 1]
    spans = (_SEASON_DAYS * day,) if calendar.per_day else (4, 1) if by_date else (2, 1)
    middles = _times(history) + np.timedelta64(calendar.seconds // 2, "s")
    shown = SeasonAxis(_MONTHS, middles.astype("datetime64[M]").astype(np.int64) % 12)
    if calendar.per_year < 12:
        quarters = calendar.numbers(history.start + np.arange(len(steps)))[1] - 1
        spans, shown = (1,), SeasonAxis(["Q1", "Q2", "Q3", "Q4"], quarters)
    return [Cycle("Time of the year", phase, round(year), spans, shown=shown)]


def _times(history: History) -> Times:
    return history.calendar.times(history.start + np.arange(history.periods + history.horizon))
