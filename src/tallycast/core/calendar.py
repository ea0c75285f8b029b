"""Intervals and their periods. A period is a whole number, counted from the start of 1970."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from tallycast.core.arrays import Floats, Ints, Times

Interval = Literal["hour", "day", "week", "month", "quarter", "year"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]

INTERVALS: tuple[Interval, ...] = get_args(Interval)
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

# Each interval as a NumPy unit, and how many of that unit make a period.
_UNITS = {
    "hour": ("h", 1),
    "day": ("D", 1),
    "week": ("D", 7),
    "month": ("M", 1),
    "quarter": ("M", 3),
    "year": ("M", 12),
}
_SEASONS = {"hour": (24, 168), "day": (7,), "week": (52,), "month": (12,), "quarter": (4,), "year": ()}
_EPOCH_WEEKDAY = WEEKDAYS.index("thursday")


def is_coarser(coarse: Interval, fine: Interval) -> bool:
    return INTERVALS.index(coarse) > INTERVALS.index(fine)


@dataclass(frozen=True)
class Calendar:
    """Turns clock times into the periods of one interval, and back."""

    interval: Interval
    week_start: Weekday = "monday"

    @property
    def seasons(self) -> tuple[int, ...]:
        """The lengths of the seasons, shortest first."""
        return _SEASONS[self.interval]

    @property
    def shift(self) -> int:
        """The day of 1970 on which period 0 begins: not zero only for weeks."""
        return (WEEKDAYS.index(self.week_start) - _EPOCH_WEEKDAY) % 7 if self.interval == "week" else 0

    def at(self, interval: Interval) -> "Calendar":
        return Calendar(interval, self.week_start)

    def periods(self, times: ArrayLike) -> Ints:
        """The period that holds each time."""
        unit, size = _UNITS[self.interval]
        return (np.asarray(times).astype(f"datetime64[{unit}]").astype(np.int64) - self.shift) // size

    def times(self, periods: ArrayLike) -> Times:
        """The first second of each period."""
        unit, size = _UNITS[self.interval]
        counts = np.asarray(periods, np.int64) * size + self.shift
        return np.asarray(counts).astype(f"datetime64[{unit}]").astype("datetime64[s]")

    def label(self, period: int) -> str:
        """A period's first day, or first hour, in ISO form."""
        text = str(self.times(period)).replace("T", " ")
        return text[:-3] if self.interval == "hour" else text[:-9]


@dataclass(frozen=True)
class Windows:
    """How the fine periods `start` to `end − 1` fall into coarse periods, which are called windows.

    Fine period `start + t` gives `share[t]` of itself to window `window[t]`, and the rest to the next.
    Shares are below 1 only for weeks that cross the end of a month, quarter or year.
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
            return np.asarray((closes - opens).astype(np.int64) / (7 * 86_400), np.float64)
        return (self.fine.periods(closes) - self.fine.periods(opens)).astype(np.float64)

    def first_whole(self, starts: ArrayLike) -> Ints:
        """The first window that opens at or after the start of each fine period."""
        return self.coarse.periods(self.fine.times(starts) - np.timedelta64(1, "s")) + 1

    def whole_until(self, end: int) -> int:
        """The window after the last one that closes by the start of fine period `end`."""
        return int(self.coarse.periods(self.fine.times(end)))
