"""The periods that a query shows, and how the run's fine periods add into them."""

from dataclasses import dataclass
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
