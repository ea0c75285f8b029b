"""Series as the rows of a matrix, which is how everything that is learned across them reads them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints, ratio, row_means, row_totals
from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.core.shard import Regressors
from tallycast.models.learning.row_sums import local_level
from tallycast.models.preparation.prepare import relative_lengths

_YEARS, _DAILY_YEARS, _MOST_PERIODS = 10, 4.2, 20_000
# Zeros at the start come before a launch if their log-likelihood is lower than minus this.
_EVIDENCE_OF_LAUNCH = 6.0
_DEVIATIONS_ABOVE, _DEVIATIONS_BELOW = 6.0, 2.0
_INTERMITTENT_ZEROS = 0.25

Groups = dict[str, Ints]
"""By key or attribute, the number of each series' group. It is −1 for a group that the sample lacks."""


def window(calendar: Calendar) -> int:
    """How many of the last periods are learned from."""
    return min(round((_DAILY_YEARS if calendar.per_day else _YEARS) * calendar.per_year), _MOST_PERIODS)


@dataclass(frozen=True)
class History:
    """Each series is divided by its mean, and is NaN where it has no value."""

    calendar: Calendar
    start: int
    horizon: int
    scale: Floats
    """A column of the means."""
    actual: Floats
    cleaned: Floats
    """A series with both signs has no values here or in `actual`, since factors cannot describe it."""
    lengths: Floats
    """Through the lead: each period's length against the usual one, where that matters to the series."""
    inputs: dict[str, Floats]
    """Through the lead, in their own units."""
    events: dict[str, Ints]
    groups: Groups

    @classmethod
    def of(
        cls, actual: Panel, cleaned: Panel, regressors: Regressors, groups: Groups, start: int, horizon: int
    ) -> "History":
        raw, y = actual.matrix(start, actual.end), cleaned.matrix(start, actual.end)
        left_out = np.isnan(y) | _before_launch(raw) | ((raw < 0) & (y < 0)).any(axis=1, keepdims=True)
        raw, y = (np.where(left_out, np.nan, np.maximum(rows, 0)) for rows in (raw, y))
        mean = row_means(y)
        scale = np.where(mean > 0, mean, 1)
        inputs = {name: x.matrix(start, actual.end + horizon) for name, x in regressors.inputs.items()}
        whole = actual.between(None, actual.end + horizon)
        lengths = np.nan_to_num(whole.like(relative_lengths(whole)).matrix(start, whole.end), nan=1)
        return cls(
            actual.calendar,
            start,
            horizon,
            scale,
            raw / scale,
            y / scale,
            lengths,
            inputs,
            regressors.events,
            groups,
        )

    def __len__(self) -> int:
        return len(self.actual)

    @property
    def periods(self) -> int:
        return int(self.actual.shape[1])

    @cached_property
    def seen(self) -> Bools:
        return ~np.isnan(self.cleaned)

    @cached_property
    def young(self) -> Bools:
        """By series: whether it is too short to have shown its own yearly season twice."""
        return np.asarray(self.seen.argmax(axis=1) > self.periods - 2 * self.calendar.per_year)

    @cached_property
    def intermittent(self) -> Bools:
        return np.asarray((self.actual == 0).sum(axis=1) > _INTERMITTENT_ZEROS * self.seen.sum(axis=1))

    def recency(self, keep: float) -> Floats:
        """A weight for each period of the history. Each year counts `keep` times as much as the next."""
        return np.asarray(keep ** (np.arange(self.periods)[::-1] / self.calendar.per_year))

    def robust(self, factor: Floats, width: int) -> Floats:
        """The actuals, but for those that the cleaning changed and that lie far from what `factor` expects.

        Lesser peaks are kept: cutting them calms one series, but adds up to a bias over many.
        """
        expected = local_level(self.cleaned, factor, width)
        dispersion = ratio(row_totals((self.cleaned - expected) ** 2 * (expected > 0)), row_totals(expected))
        missed = self.actual - expected
        allowed = np.where(missed > 0, _DEVIATIONS_ABOVE, _DEVIATIONS_BELOW) ** 2 * dispersion
        far = missed**2 > np.maximum(allowed * (expected + 0.5) / 1.5, (self.cleaned - expected) ** 2)
        return np.where(far | (expected == 0), self.cleaned, self.actual)


def _before_launch(y: Floats) -> Bools:
    sold, seen = np.logical_or.accumulate(y > 0, axis=1), ~np.isnan(y)
    before, since, zeros = (rows.sum(axis=1) for rows in (seen & ~sold, seen & sold, (y == 0) & sold))
    launched = (since > 0) & (before * np.log((since + 2) / (zeros + 1)) > _EVIDENCE_OF_LAUNCH)
    return np.asarray(~sold & launched[:, None])
