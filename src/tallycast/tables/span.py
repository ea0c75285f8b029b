"""The times that a table covers, and what is suspect about them."""

from collections.abc import Callable

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.core.calendar import DAY, INTERVALS, WEEKDAYS, Calendar, Interval, Weekday, is_coarser
from tallycast.errors import TallycastError
from tallycast.tables.source import Source

_STEP = Calendar("quarter_hour").seconds
_YEAR = 365.25 * DAY
# The fewest days between two rows at each interval: a period may be dated by its last working day.
_LEAST_DAYS = {
    "quarter_hour": 0,
    "half_hour": 0.02,
    "hour": 0.04,
    "day": 0.9,
    "week": 6.9,
    "month": 25,
    "quarter": 85,
    "year": 360,
}


def periods_of(calendar: Calendar, seconds: Ints) -> Ints:
    return calendar.periods(seconds.astype("datetime64[s]"))


class Span:
    """Gathers the distinct quarter hours of a table, each with its first row."""

    def __init__(self) -> None:
        self.seconds: Ints = np.empty(0, np.int64)
        self.rows: Ints = np.empty(0, np.int64)
        self.last_actual: int | None = None
        self.on_the_dot = True
        """Whether all times are whole quarter hours, as those of readings are and those of events are not."""

    def add(self, seconds: Ints, rows: Ints) -> None:
        self.on_the_dot &= not (seconds % _STEP).any()
        steps = np.concatenate([self.seconds, seconds // _STEP * _STEP])
        self.seconds, first = np.unique(steps, return_index=True)
        self.rows = np.concatenate([self.rows, rows])[first]

    def add_actuals(self, seconds: Ints) -> None:
        if len(seconds):
            last = int(seconds.max())
            self.last_actual = last if self.last_actual is None else max(last, self.last_actual)

    @property
    def interval(self) -> Interval:
        """The rows' own interval: the coarsest that keeps all their times apart."""
        shortest = int(np.diff(self.seconds).min(initial=366 * DAY))
        own = next(interval for interval in reversed(INTERVALS) if shortest >= _LEAST_DAYS[interval] * DAY)
        return own if self.on_the_dot or is_coarser(own, "hour") else "hour"

    @property
    def weekday(self) -> Weekday:
        """The day of the week of the first time. Day 0 of 1970 was a Thursday."""
        return WEEKDAYS[(int(self.seconds[0]) // DAY + 3) % 7]

    def check_strays(self, source: Source, place: Callable[[int], str]) -> None:
        """Refuse a date so far from all others that its year must be mistyped, and tell of a doubtful one."""
        seconds, gaps = self.seconds, np.diff(self.seconds)
        if not len(gaps):
            return
        cut = int(gaps.argmax()) + 1
        early, late, years = seconds[:cut], seconds[cut:], gaps.max() / _YEAR
        # Between sides of one size, the one farther from the year 2000 is the stray.
        is_late = (len(late), abs(early[-1] - 30 * _YEAR)) < (len(early), abs(late[0] - 30 * _YEAR))
        strays, rest, index = (late, early, cut) if is_late else (early, late, cut - 1)
        alone = (
            len(strays) <= max(2, len(rest) // 50) and len(rest) >= 3 and gaps.max() > 10 * np.median(gaps)
        )
        # A late stray moves the lead of every series. An early one only lengthens its own.
        bearable = max(5, np.ptp(rest) / _YEAR) if is_late else max(20, 2 * np.ptp(rest) / _YEAR)
        if years < 100 and not (alone and years > 1):
            return
        date = Calendar("day").label(int(seconds[index]) // DAY)
        cause = (
            f"{place(int(self.rows[index]))}: {date} lies {years:,.1f} years "
            f"{'after' if is_late else 'before'} the other dates."
        )
        if years >= 100 or years > bearable:
            raise TallycastError(f"{cause} Correct the year, or remove it.")
        source.notice(f"{cause} Check its year.")

    def notices(self, name: str, calendar: Calendar) -> list[str]:
        """Where the rows and the periods of `calendar` do not fit each other."""
        own, interval = self.interval, calendar.interval
        if len(self.seconds) > 3 and is_coarser(own, interval) and (self.on_the_dot or own != "hour"):
            return [f"{name} has at most one row a {own}, but data.interval is {interval}. Check it."]
        if len(self.seconds) > 1 and own == interval == "week" and self.weekday != calendar.week_start:
            return [
                f"{name}: the rows are dated on a {self.weekday.title()}, and each counts for the week "
                f"from the {calendar.week_start.title()} before. "
                "If their dates begin their weeks, set data.week_start."
            ]
        if self.last_actual is None or not is_coarser(interval, own):
            return []
        ends = np.array([self.seconds[0], self.last_actual])
        if own == "week":
            beyond = ends + np.array([-7 * DAY, 7 * DAY])
        else:
            beyond = (
                calendar.at(own)
                .times(periods_of(calendar.at(own), ends) + np.array([-1, 1]))
                .astype(np.int64)
            )
        return [
            f"{name}: the rows cover only part of the {which} {interval} ({calendar.label(period)}), "
            "which counts as if it were whole. If it is not, remove its rows."
            for which, period, other in zip(
                ("first", "last"), periods_of(calendar, ends), periods_of(calendar, beyond), strict=True
            )
            if period == other
        ]
