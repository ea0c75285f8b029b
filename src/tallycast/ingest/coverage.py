"""The times that a table's rows cover: their own interval, and how they fit the periods of a calendar."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Ints
from tallycast.core.calendar import DAY, INTERVALS, WEEKDAYS, Calendar, Interval, Weekday, is_coarser

# A period may be dated by its last working day, so two rows may lie closer than its mean length.
_CLOSEST = {"day": 0.9, "week": 0.98, "month": 0.82, "quarter": 0.93, "year": 0.985}
_FINEST = Calendar(INTERVALS[0]).seconds
_CLEAR = 0.01
"""An empty stretch is clearly a cut if the table's other gaps are this seldom as long."""
_LEAST_SHARE = 0.02
_FEWEST_CYCLES, _SELDOM_OPEN = 4, 0.2


def periods_of(calendar: Calendar, seconds: Ints) -> Ints:
    return calendar.periods(seconds.astype("datetime64[s]"))


def seconds_of(calendar: Calendar, periods: Ints) -> Ints:
    return calendar.times(periods).astype(np.int64)


def distinct_times(seconds: Ints) -> Ints:
    """In rising order, and no finer than the finest interval."""
    return np.unique(seconds // _FINEST * _FINEST)


def own_interval(seconds: Ints) -> Interval:
    """The coarsest interval that keeps all these distinct times apart."""
    shortest = int(np.diff(seconds).min(initial=366 * DAY))
    return next(i for i in reversed(INTERVALS) if shortest >= _CLOSEST.get(i, 1) * Calendar(i).seconds)


def usual_weekday(seconds: Ints, later: int = 0) -> Weekday:
    """The commonest day of the week of these times, or a `later` one. Day 0 of 1970 was a Thursday."""
    return WEEKDAYS[int(np.bincount((seconds // DAY + 3 + later) % 7).argmax())]


class RowTimes:
    """Gathers the distinct times of a table, each with its first row."""

    def __init__(self) -> None:
        self.seconds: Ints = np.empty(0, np.int64)
        self.rows: Ints = np.empty(0, np.int64)
        self.actuals: Ints = np.empty(0, np.int64)
        """The times at which some row has a value."""

    def add(self, seconds: Ints, rows: Ints, valued: Bools) -> None:
        times = np.concatenate([self.seconds, seconds // _FINEST * _FINEST])
        self.seconds, first = np.unique(times, return_index=True)
        self.rows = np.concatenate([self.rows, rows])[first]
        self.actuals = distinct_times(np.concatenate([self.actuals, seconds[valued]]))

    @property
    def interval(self) -> Interval:
        return own_interval(self.seconds)


class PartialPeriod(NamedTuple):
    is_last: bool
    period: int
    edge: str
    """The time at which the rows begin or stop."""
    clear: bool


def partial_periods(seconds: Ints, calendar: Calendar) -> list[PartialPeriod]:
    """The first and the last period, where rows at these times may cover them only in part.

    Time is cut into slots as fine as the rows. The empty slots at each end are set against the gaps between
    the rows, so a weekend, a holiday or a lull in sparse orders is not taken for the end of the export.
    """
    if len(seconds) < 2 or not is_coarser(calendar.interval, own_interval(seconds)):
        return []
    fine, (first, last) = _slot_calendar(seconds, calendar), periods_of(calendar, seconds[[0, -1]]).tolist()
    low, high = fine.periods(calendar.times([first, last + 1]))
    slots = np.arange(low, high + 1)
    owners, filled = calendar.periods(fine.times(slots)), np.isin(slots, periods_of(fine, seconds))
    counted = (owners >= first) & (owners <= last) & (filled | _usually_filled(slots, filled, fine))
    slots, owners, at = slots[counted], owners[counted], np.flatnonzero(filled[counted])
    if not len(at):
        return []
    gaps = np.diff(at, prepend=at[0] - 1) - 1
    empty, found = gaps.sum() / (at[-1] - at[0] + 1), []
    for is_last, period, bare in ((False, first, slots[: at[0]]), (True, last, slots[at[-1] + 1 :])):
        chance = max(np.mean(gaps >= len(bare)), empty ** len(bare))
        if chance >= 0.5 or len(bare) < _LEAST_SHARE * np.sum(owners == period):
            continue
        if not _recurs(seconds, seconds_of(fine, np.array([bare[0], bare[-1] + 1])), -1 if is_last else 1):
            edge = fine.label(int(slots[at[-1] if is_last else at[0]]))
            found.append(PartialPeriod(is_last, period, edge, bool(chance < _CLEAR)))
    if sum(partial.clear for partial in found) > last - first:
        return [partial._replace(clear=False) for partial in found]
    return found


def _slot_calendar(seconds: Ints, calendar: Calendar) -> Calendar:
    """The rows' own interval, but days at the finest within weeks and longer periods."""
    own = own_interval(seconds)
    if own == "week":
        return Calendar(own, usual_weekday(seconds))
    finest: Interval = "day" if not calendar.per_day else own if calendar.has_clock else "hour"
    return calendar.at(max(own, finest, key=INTERVALS.index))


def _usually_filled(slots: Ints, filled: Bools, fine: Calendar) -> Bools:
    """Whether each slot falls on a day of the week, and at an hour, that commonly has rows."""
    inside = slice(int(filled.argmax()), len(filled) - int(filled[::-1].argmax()))
    cycles = [n for n in fine.seasons if fine.per_day and n * _FEWEST_CYCLES <= len(slots[inside])]
    phases = slots % max(cycles, default=1)
    counts = np.bincount(phases[inside], filled[inside])
    return np.asarray(counts[phases] > _SELDOM_OPEN * counts.max())


def _recurs(seconds: Ints, stretch: Ints, years: int) -> bool:
    """Whether the same dates are empty in the neighbouring year too, as when a plant shuts for Christmas."""
    times = stretch.astype("datetime64[s]")
    months = times.astype("datetime64[M]")
    moved = (months + np.timedelta64(12 * years, "M") + (times - months)).astype(np.int64)
    opens, closes = np.searchsorted(seconds, moved)
    return bool(0 < opens == closes < len(seconds))


@dataclass(frozen=True)
class LateStarts:
    """Whether a table leaves out its rows of zeros, judged from the series that have rows."""

    series: int = 0
    late: int = 0
    """Those that start after the data does."""
    launched: int = 0
    """Those that start too late for chance: k sales all fall in a given share p of the time once in p⁻ᵏ."""
    opening_zeros: int = 0
    values: int = 0
    gaps: int = 0

    @classmethod
    def of(cls, lengths: Ints, rows: Ints, opening_zeros: int, periods: int) -> "LateStarts":
        """Each series is `lengths` of the data's `periods` long, and has rows in `rows` of them."""
        launched = (lengths / periods) ** rows < _CLEAR
        late, values = int(np.sum(lengths < periods)), int(lengths.sum())
        return cls(len(rows), late, int(launched.sum()), opening_zeros, values, values - int(rows.sum()))

    def __add__(self, other: "LateStarts") -> "LateStarts":
        return LateStarts(*(mine + vars(other)[name] for name, mine in vars(self).items()))

    @property
    def omits_zeros(self) -> bool:
        """Nearly every series starts with a sale, some start late, and gaps abound."""
        return self.late > 0 and self.opening_zeros <= 0.02 * self.series and self.gaps >= 0.1 * self.values

    @property
    def by_chance(self) -> bool:
        """Whether the late starts are no more than the gaps would give, so that few can be launches."""
        return self.launched <= 0.15 * self.series
