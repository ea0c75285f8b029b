"""Many series of one interval, as flat values plus offsets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tallycast.core.arrays import Bools, Floats, Ints, offsets_of, ranges
from tallycast.core.calendar import Calendar, Windows
from tallycast.core.kernels import kernel


@dataclass(frozen=True)
class Panel:
    """Series `i` is `values[offsets[i]:offsets[i + 1]]`, with NaN for a missing value.

    Series start when they like, and may be empty, but all stop just before the period `end`.
    """

    calendar: Calendar
    end: int
    offsets: Ints
    values: Floats

    @classmethod
    def of(cls, calendar: Calendar, end: int, series: Sequence[ArrayLike]) -> "Panel":
        arrays = [np.asarray(values, np.float64) for values in series]
        lengths = np.array([len(values) for values in arrays], np.int64)
        return cls(calendar, end, offsets_of(lengths), np.concatenate(arrays))

    @classmethod
    def from_matrix(cls, calendar: Calendar, end: int, rows: Floats) -> "Panel":
        """Each row is a series that starts at its first value that is not NaN."""
        started = np.logical_or.accumulate(~np.isnan(rows), axis=1)
        return cls(calendar, end, offsets_of(started.sum(axis=1)), rows[started])

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def series(self, i: int) -> Floats:
        return self.values[self.offsets[i] : self.offsets[i + 1]]

    @property
    def lengths(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def starts(self) -> Ints:
        return self.end - self.lengths

    @property
    def start(self) -> int:
        """The first period of the longest series."""
        return self.end - int(self.lengths.max(initial=0))

    def owners(self) -> Ints:
        """The series that each value belongs to."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def periods(self) -> Ints:
        """The period that each value belongs to."""
        return ranges(self.starts, self.lengths)

    def like(self, values: Floats) -> "Panel":
        return replace(self, values=values)

    def places(self, series: Ints) -> Ints:
        """The indices into `values` of these series."""
        return ranges(self.offsets[series], self.lengths[series])

    def take(self, series: Ints) -> "Panel":
        return replace(
            self, offsets=offsets_of(self.lengths[series]), values=self.values[self.places(series)]
        )

    def count(self, marked: Bools) -> Ints:
        """For each series, how many of its values are marked."""
        return np.diff(np.searchsorted(np.flatnonzero(marked), self.offsets))

    def any(self, marked: Bools) -> Bools:
        return self.count(marked) > 0

    def positions(self, start: int | None, end: int) -> Ints:
        """The indices into `values` of the periods from `start` up to `end`."""
        starts = self.starts if start is None else np.maximum(self.starts, start)
        return ranges(self.offsets[1:] - (self.end - starts), np.maximum(min(end, self.end) - starts, 0))

    def between(self, start: int | None, end: int) -> "Panel":
        """The periods from `start` up to `end`. Periods past the panel's own end are missing."""
        if end == self.end and (start is None or start <= self.start):
            return self
        starts = self.starts if start is None else np.maximum(self.starts, start)
        return self._spanning(end, np.maximum(end - starts, 0))

    def padded_to(self, start: int) -> "Panel":
        """With missing values put in front of each series that starts after `start`."""
        lengths = np.maximum(self.lengths, self.end - start)
        return self if lengths.sum() == len(self.values) else self._spanning(self.end, lengths)

    def matrix(self, start: int, end: int) -> Floats:
        """A row per series and a column per period from `start` up to `end`, NaN where there is no value."""
        return self._spanning(end, np.full(len(self), max(end - start, 0))).values.reshape(
            len(self), max(end - start, 0)
        )

    def _spanning(self, end: int, lengths: Ints) -> "Panel":
        """With series of these lengths that stop at `end`. What they lack is missing."""
        offsets = offsets_of(lengths)
        moved = Panel(self.calendar, end, offsets, np.empty(offsets[-1]))
        # A kernel is compiled anew for an array that is read-only or strided.
        own = np.require(self.offsets, np.int64, ["C", "W"]), np.require(self.values, np.float64, ["C", "W"])
        _copy_periods(*own, int(end - self.end), offsets, moved.values)
        return moved

    def accumulate(self, coarse: Calendar, average: bool = False) -> "Panel":
        """Totals, or averages, over the coarse periods that each series covers in whole.

        A coarse period that holds a missing value is missing.
        """
        windows = Windows(self.calendar, coarse, self.start, self.end)
        end = windows.whole_until(self.end)
        starts = np.minimum(windows.first_whole(self.starts), end)
        offsets = offsets_of(end - starts)
        step = self.periods() - self.start
        window, share = windows.window[step], windows.share[step]
        first, zero = np.repeat(starts, self.lengths), np.repeat(offsets[:-1] - starts, self.lengths)
        totals = np.zeros(offsets[-1])
        for target, weight in ((window, share), (window + 1, 1 - share)):
            inside = (weight > 0) & (target >= first) & (target < end)
            if inside.any():
                totals += np.bincount((zero + target)[inside], (self.values * weight)[inside], len(totals))
        result = Panel(coarse, end, offsets, totals)
        if average:
            totals /= windows.sizes(result.periods())
        return result


@kernel
def _copy_periods(offsets: Ints, values: Floats, later: int, new_offsets: Ints, new_values: Floats) -> None:
    """Fill a panel that ends `later` periods after this one."""
    for i in range(len(offsets) - 1):
        a, b = offsets[i], offsets[i + 1]
        shift = b + later - new_offsets[i + 1]
        for t in range(new_offsets[i], new_offsets[i + 1]):
            new_values[t] = values[t + shift] if a <= t + shift < b else np.nan
