"""Intervals and their periods. A period is a whole number, counted from the start of 1970."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from tallycast.core.arrays import Floats, Ints, Times

Interval = Literal["quarter_hour", "half_hour", "hour", "day", "week", "month", "quarter", "year"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WeekPattern = Literal["4-4-5", "4-5-4", "5-4-4"]
Anchor = Literal["last", "nearest"]
NamedBy = Literal["end", "start"]

INTERVALS: tuple[Interval, ...] = get_args(Interval)
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

DAY = 86_400


class _Facts(NamedTuple):
    unit: str
    size: int
    """A period is this many of the NumPy unit."""
    seconds: int
    per_year: int
    seasons: tuple[int, ...]
    coarser: Interval | None
    name: str


_DAY_AND_TIME = "{0:%a} {0.day} {0:%b %Y}, {0:%H:%M}"
_MANY_DAYS = 20_000
_FACTS: dict[Interval, _Facts] = {
    "quarter_hour": _Facts("m", 15, 900, 364 * 96, (96, 672), "day", _DAY_AND_TIME),
    "half_hour": _Facts("m", 30, 1_800, 364 * 48, (48, 336), "day", _DAY_AND_TIME),
    "hour": _Facts("h", 1, 3_600, 364 * 24, (24, 168), "day", _DAY_AND_TIME),
    "day": _Facts("D", 1, DAY, 364, (7,), "week", "{0:%a} {0.day} {0:%b %Y}"),
    "week": _Facts("D", 7, 7 * DAY, 52, (52,), "month", "Week of {0.day} {0:%b %Y}"),
    "month": _Facts("M", 1, 2_629_746, 12, (12,), "quarter", "{0:%b %Y}"),
    "quarter": _Facts("M", 3, 7_889_238, 4, (4,), "year", "Q{1} {0.year}"),
    "year": _Facts("M", 12, 31_556_952, 1, (), None, "{0.year}"),
}
_NUMBERED: dict[Interval, str] = {"week": " W{:02}", "month": " P{:02}", "quarter": " Q{}", "year": ""}
_EPOCH = datetime(1970, 1, 1)


def is_coarser(coarse: Interval, fine: Interval) -> bool:
    return INTERVALS.index(coarse) > INTERVALS.index(fine)


@dataclass(frozen=True)
class Calendar:
    """Turns clock times into the periods of one interval, and back.

    A month of whole weeks has the number of the calendar month that it mostly lies in. A 53rd week joins the
    last month of its year.
    """

    interval: Interval
    week_start: Weekday = "monday"
    year_end: int = 12
    """The month in which the year ends."""
    weeks: WeekPattern | None = None
    """The weeks in each month of a quarter, where months are whole weeks."""
    anchor: Anchor = "last"
    """A year of whole weeks ends with the last week that ends in its month, or the nearest to that end."""
    named_by: NamedBy = "end"
    """Whether a fiscal year takes the number of the calendar year in which it ends, or starts."""

    @property
    def whole_weeks(self) -> bool:
        return self.weeks is not None

    @property
    def fiscal(self) -> bool:
        return self.whole_weeks or self.year_end != 12

    @property
    def seasons(self) -> tuple[int, ...]:
        """The lengths of the seasons, shortest first."""
        return _FACTS[self.interval].seasons

    @property
    def seconds(self) -> int:
        """The mean length of a period."""
        return _FACTS[self.interval].seconds

    @property
    def per_day(self) -> int:
        """The number of periods in a day: 0 where they are longer."""
        return DAY // self.seconds

    @property
    def per_year(self) -> int:
        """How far back a period's like lies a year before: 52 weeks, so that a weekday meets its own."""
        return _FACTS[self.interval].per_year

    @property
    def has_clock(self) -> bool:
        """Whether a period is known by its time of day, as well as by its date."""
        return self.per_day > 1

    @property
    def coarser(self) -> Interval | None:
        """The interval that this one is usually reconciled with."""
        return _FACTS[self.interval].coarser

    @property
    def shift(self) -> int:
        """The day or the month of 1970 in which period 0 begins, counted from 0."""
        if self.interval == "week":
            return (WEEKDAYS.index(self.week_start) - _EPOCH.weekday()) % 7
        return self.year_end % 12 if self.interval in ("quarter", "year") else 0

    def at(self, interval: Interval) -> "Calendar":
        return replace(self, interval=interval)

    def periods(self, times: ArrayLike) -> Ints:
        """The period that holds each time."""
        unit, size = _FACTS[self.interval][:2]
        if unit == "M" and (days := np.asarray(times)).dtype == "datetime64[D]" and days.size > _MANY_DAYS:
            # A day's month is slow to work out, and days repeat.
            first, last = days.min(), days.max()
            if last - first < np.timedelta64(_MANY_DAYS, "D"):
                places: Ints = (days - first).view(np.int64)
                return self.periods(np.arange(first, last + 1))[places]
        if unit == "M" and self.weeks:
            return (self._month_of(self.at("week").periods(times)) - self.shift) // size
        return (np.asarray(times).astype(f"datetime64[{unit}]").astype(np.int64) - self.shift) // size

    def times(self, periods: ArrayLike) -> Times:
        """The first second of each period."""
        unit, size = _FACTS[self.interval][:2]
        counts = np.asarray(periods, np.int64) * size + self.shift
        if unit == "M" and self.weeks:
            return self.at("week").times(self._first_week(counts))
        return np.asarray(counts).astype(f"datetime64[{unit}]").astype("datetime64[s]")

    def numbers(self, periods: ArrayLike) -> tuple[Ints, Ints]:
        """The year in which each period begins, and its number in that year, from 1."""
        years = self.at("year").periods(self.times(periods))
        return years + self._year_zero, np.asarray(periods) - self._first_of(years) + 1

    def numbered(self, years: ArrayLike, numbers: ArrayLike) -> Ints:
        """The inverse of `numbers`."""
        return (
            self._first_of(np.asarray(years, np.int64) - self._year_zero) + np.asarray(numbers, np.int64) - 1
        )

    def lengths(self, periods: ArrayLike) -> Floats:
        """The length of each period, in days."""
        seconds = self.times(np.asarray(periods) + 1) - self.times(periods)
        return np.asarray(seconds.astype(np.int64) / DAY, np.float64)

    def name(self, period: int) -> str:
        """A period as a planner calls it."""
        if self.fiscal and not self.per_day:
            return self.fiscal_label(period)
        time = _EPOCH + timedelta(seconds=int(self.times(period).astype(np.int64)))
        return _FACTS[self.interval].name.format(time, (time.month + 2) // 3)

    def fiscal_label(self, period: int) -> str:
        """Such as FY2024 P03. A day is numbered in its month, as FY2024 P03 D17."""
        if self.interval in _NUMBERED:
            year, number = self.numbers(period)
            return f"FY{year}" + _NUMBERED[self.interval].format(number)
        time, months = self.times(period), self.at("month")
        month = int(months.periods(time))
        day = int((time - months.times(month)).astype(np.int64)) // DAY + 1
        return f"{months.fiscal_label(month)} D{day:02}{self.label(period)[10:]}"

    def label(self, period: int) -> str:
        """A period's first day, or first minute, in ISO form."""
        text = str(self.times(period)).replace("T", " ")
        return text[:-3] if self.has_clock else text[:-9]

    @property
    def _year_zero(self) -> int:
        return 1970 + (self.year_end != 12 and self.named_by == "end")

    def _first_of(self, years: Ints) -> Ints:
        """The first period that begins in each year."""
        return self.periods(self.at("year").times(years) - np.timedelta64(1, "s")) + 1

    @property
    def _weeks_before(self) -> Ints:
        """How many weeks of a year come before each of its months."""
        return np.cumsum([0, *4 * [int(weeks) for weeks in str(self.weeks).split("-")]])[:12]

    def _first_week(self, months: Ints) -> Ints:
        place = (months - self.year_end) % 12
        new_year = np.asarray(months - place).astype("datetime64[M]").astype("datetime64[D]")
        leeway = np.timedelta64(3 if self.anchor == "nearest" else 0, "D")
        return np.asarray(self.at("week").periods(new_year + leeway) + self._weeks_before[place])

    def _month_of(self, weeks: Ints) -> Ints:
        near = self.at("week").times(weeks).astype("datetime64[M]").astype(np.int64)
        return np.asarray(
            near - 1 + (weeks >= self._first_week(near)) + (weeks >= self._first_week(near + 1))
        )


@dataclass(frozen=True)
class Windows:
    """How the fine periods `start` to `end − 1` fall into coarse periods, which are called windows.

    Fine period `start + t` gives `share[t]` of itself to window `window[t]`, and the rest to the next.
    Shares are below 1 only for weeks that cross the end of a calendar month, quarter or year.
    """

    fine: Calendar
    coarse: Calendar
    start: int
    end: int

    @property
    def window(self) -> Ints:
        return self.coarse.periods(self.fine.times(np.arange(self.start, self.end)))

    @property
    def share(self) -> Floats:
        edges = self.fine.times(np.arange(self.start, self.end + 1)).astype(np.int64)
        closes = self.coarse.times(self.window + 1).astype(np.int64)
        share: Floats = (np.minimum(closes, edges[1:]) - edges[:-1]) / np.diff(edges)
        return share

    def sizes(self, windows: ArrayLike) -> Floats:
        """How many fine periods each window holds."""
        opens, closes = self.coarse.times(windows), self.coarse.times(np.asarray(windows) + 1)
        if self.fine.interval == "week":
            return np.asarray((closes - opens).astype(np.int64) / (7 * DAY), np.float64)
        return (self.fine.periods(closes) - self.fine.periods(opens)).astype(np.float64)

    def first_whole(self, starts: ArrayLike) -> Ints:
        """The first window that opens at or after the start of each fine period."""
        return self.coarse.periods(self.fine.times(starts) - np.timedelta64(1, "s")) + 1

    def whole_until(self, end: int) -> int:
        """The window after the last one that closes by the start of fine period `end`."""
        return int(self.coarse.periods(self.fine.times(end)))
