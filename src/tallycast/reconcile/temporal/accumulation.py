"""The matrix J, which accumulates the fine periods of many series into their windows."""

from dataclasses import dataclass, replace

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints, offsets_of, ranges
from tallycast.core.calendar import Calendar, Windows


@dataclass(frozen=True)
class Accumulation:
    """Value `k` counts `share[k]` times in window `window[k]`, and `carry[k]` times in the next.

    Series `i` has the values from `offsets[i]`, and from `window_offsets[i]` the windows that they begin in.
    For each window, `periods` is its coarse period, `sizes` the number of fine periods in that, and `whole`
    whether the series covers them all.
    """

    offsets: Ints
    window: Ints
    share: Floats
    carry: Floats
    window_offsets: Ints
    periods: Ints
    sizes: Floats
    whole: Bools

    @classmethod
    def of(cls, fine: Calendar, coarse: Calendar, starts: Ints, lengths: Ints) -> "Accumulation":
        ends, filled = starts + lengths, lengths > 0
        start, end = (int(starts.min()), int(ends.max())) if len(starts) else (0, 0)
        span = Windows(fine, coarse, start, end + 1)
        window_of, share_of = span.window, span.share
        first = window_of[starts - start]
        counts = np.where(filled, window_of[ends - 1 - start] - first + 1, 0)
        offsets, window_offsets = offsets_of(lengths), offsets_of(counts)

        steps = ranges(starts - start, lengths)
        window = window_of[steps]
        window += np.repeat(window_offsets[:-1] - first, lengths)
        share = share_of[steps]
        carry = 1 - share
        carry[offsets[1:][filled] - 1] = 0

        periods = ranges(first, counts)
        whole = np.ones(len(periods), np.bool_)
        whole[window_offsets[:-1][filled & (span.first_whole(starts) > first)]] = False
        whole[window_offsets[1:][filled & (window_of[ends - start] < first + counts)] - 1] = False
        sizes = span.sizes(np.arange(window_of[0], window_of[-1] + 1))[periods - window_of[0]]
        return cls(offsets, window, share, carry, window_offsets, periods, sizes, whole)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def owners(self) -> Ints:
        """The series that each window belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.window_offsets))

    def totals(self, values: Floats) -> Floats:
        """J·values. A window that counts a missing value is missing."""
        counted = np.where(self.share > 0, values * self.share, 0.0)
        totals = np.bincount(self.window, counted, len(self.periods)).astype(np.float64, copy=False)
        carried = np.flatnonzero(self.carry)
        totals[self.window[carried] + 1] += values[carried] * self.carry[carried]
        return totals

    def without(self, values: Ints, windows: Bools) -> "Accumulation":
        """J with the given values left out of the marked windows."""
        share, carry = self.share.copy(), self.carry.copy()
        share[values[windows[self.window[values]]]] = 0
        carried = values[carry[values] > 0]
        carry[carried[windows[self.window[carried] + 1]]] = 0
        return replace(self, share=share, carry=carry)
