"""The periods that a query shows, and how the run's fine periods add into them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.calendar import Calendar, Interval, Windows, is_coarser
from tallycast.errors import TallycastError
from tallycast.store.run import Run


@dataclass(frozen=True)
class Timeline:
    """Only periods that the history and the lead together cover in whole are shown."""

    windows: Windows
    lead: int
    """The first fine period of the lead."""
    averages: bool

    @classmethod
    def of(cls, run: Run, interval: Interval | None) -> "Timeline":
        profile, fine = run.profile, run.profile.calendar
        interval = interval or fine.interval
        if is_coarser(fine.interval, interval):
            raise TallycastError(
                f"The interval {interval} is finer than the data's, which is {fine.interval}. "
                f"Ask for {fine.interval} or a coarser interval."
            )
        windows = Windows(fine, fine.at(interval), profile.start, profile.end + profile.horizon)
        return cls(windows, profile.end, run.rules.averages)

    @property
    def calendar(self) -> Calendar:
        return self.windows.coarse

    @property
    def fine(self) -> "Timeline":
        return replace(self, windows=replace(self.windows, coarse=self.windows.fine))

    @property
    def is_fine(self) -> bool:
        return self.windows.coarse == self.windows.fine

    @property
    def nests(self) -> bool:
        """Whether each fine period lies within one period shown."""
        return bool((self.windows.share == 1).all())

    @cached_property
    def sizes(self) -> Floats:
        """How many fine periods each period shown holds."""
        return self.windows.sizes(np.array(self.periods))

    @cached_property
    def lead_steps(self) -> Floats:
        """A row: how many fine periods of the lead have passed when each period after the history ends."""
        window, share = self.windows.window[self.fine_history :], self.windows.share[self.fine_history :]
        shown = np.array(self.periods[self.history :], np.int64)
        before, upto = np.searchsorted(window, shown), np.searchsorted(window, shown, side="right")
        return np.asarray(upto - np.where(upto > before, 1 - share[upto - 1], 0), np.float64)[None]

    def running(self, fine: Floats, steps: Floats) -> Floats:
        """Each row's totals, or averages, over the first `steps` of the lead."""
        totals = sums_to_step(fine[:, self.fine_history :], steps)
        return totals / np.maximum(steps, 1e-9) if self.averages else totals

    @cached_property
    def periods(self) -> range:
        return range(
            int(self.windows.first_whole(self.windows.start)), self.windows.whole_until(self.windows.end)
        )

    @property
    def history(self) -> int:
        """How many of the periods lie wholly in the history."""
        return max(self.windows.whole_until(self.lead) - self.periods.start, 0)

    @property
    def fine_history(self) -> int:
        return self.lead - self.windows.start

    @cached_property
    def terms(self) -> tuple[Ints, Ints, Floats]:
        """The accumulation matrix J as (shown period, fine period, weight), counted from 0 and in order."""
        window, share = self.windows.window, self.windows.share
        target = np.column_stack([window, window + 1]).ravel()
        weight = np.column_stack([share, 1 - share]).ravel()
        kept = np.flatnonzero((weight > 0) & (target >= self.periods.start) & (target < self.periods.stop))
        scale = self.windows.sizes(target[kept]) if self.averages else 1
        return target[kept] - self.periods.start, kept // 2, weight[kept] / scale

    def add(self, fine: Floats, power: int = 1) -> Floats:
        """Accumulate each row. `power` 2 accumulates the variances of independent periods."""
        if self.is_fine:
            return fine.copy()
        _, source, weight = self.terms
        return np.add.reduceat(fine[:, source] * weight**power, self._firsts, axis=1)

    def add_past_and_lead(self, past: Floats, known: Floats | float, lead: Floats, power: int = 1) -> Floats:
        """`past` in the history; after it, `lead` plus what is `known` of a period that has begun."""
        in_lead = np.arange(lead.shape[1]) >= self.fine_history
        result = self.add(np.where(in_lead, lead, known), power)
        result[:, : self.history] = self.add(past, power)[:, : self.history]
        return result

    def any(self, fine: Bools) -> Bools:
        return np.logical_or.reduceat(fine[:, self.terms[1]], self._firsts, axis=1)

    def most(self, fine: Floats) -> Floats:
        return np.fmax.reduceat(fine[:, self.terms[1]], self._firsts, axis=1)

    @cached_property
    def _firsts(self) -> Ints:
        return np.searchsorted(self.terms[0], np.arange(len(self.periods)))


def sums_to_step(rows: Floats, steps: Floats, power: int = 1) -> Floats:
    """The sums of each row's first `steps` values. Part of a step counts by its size to the `power`."""
    whole = np.broadcast_to(np.floor(steps).astype(np.int64), (len(rows), steps.shape[1]))
    totals = np.take_along_axis(np.pad(np.cumsum(rows, axis=1), ((0, 0), (1, 0))), whole, axis=1)
    following = np.take_along_axis(rows, np.minimum(whole, rows.shape[1] - 1), axis=1)
    return np.asarray(totals + np.where(steps > whole, (steps - whole) ** power * following, 0))
