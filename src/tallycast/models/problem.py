"""Series made ready for the models, and the loss by which models are fitted and compared."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.calendar import Calendar, Interval
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.models.preparation.adjustment import Adjustment
from tallycast.models.preparation.averages import observed_length
from tallycast.models.preparation.seasons import Seasons, find_seasons

_MOST_ALPHA = 0.98


@dataclass(frozen=True)
class Pace:
    reach: int
    """How many periods make up the outlook. Whole seasons, so that a seasonal shape cancels in their mean."""
    least_alpha: float
    """A level that seems fixed seldom stays so."""
    least_gamma: float = 0.0
    """Nor does the shape of a week."""
    outlook_weight: float = 1.0
    """Against the one-step errors. More for hours, where those say least about the days ahead."""

    @classmethod
    def of(cls, calendar: Calendar) -> "Pace":
        if calendar.has_clock:
            return cls(7 * calendar.per_day, 0.024 / calendar.per_day, 0.05, outlook_weight=2.0)
        return _PACES[calendar.interval]

    @property
    def alphas(self) -> tuple[float, ...]:
        """Eight rates at which to try smoothing the level, in equal ratios."""
        return tuple(round(self.least_alpha ** (1 - k / 7) * _MOST_ALPHA ** (k / 7), 4) for k in range(8))

    @property
    def gammas(self) -> tuple[float, ...]:
        """Two rates for the season: more were not found to help."""
        return (self.least_gamma, 0.3)


_PACES: dict[Interval, Pace] = {
    "day": Pace(14, 0.02, 0.05),
    "week": Pace(52, 0.04),
    "month": Pace(24, 0.1),
    "quarter": Pace(8, 0.15),
    "year": Pace(4, 0.2),
}


# Syntetos, Boylan and Croston (2005) call demand intermittent when it comes every 1.32 periods or less often.
_INTERMITTENT_ZEROS = 1 - 1 / 1.32
_SPARSE_ZEROS = 0.75
_REGULARITY_WHEN_SPARSE = 0.01
_MOST_ZEROS_FOR_FACTORS = 0.5
_LEAST_DIVISOR = 0.1


class Targets(NamedTuple):
    """By value. A model's loss is Σ weight·(y − predict)² + ahead_weight·(ahead − outlook)².

    The first term alone favours models that chase noise and trends that do not last. The second asks each
    model, in each period, for the mean of the `Pace.reach` periods that begin there.
    """

    y: Floats
    weight: Floats
    """Zero where `y` is missing."""
    ahead: Floats
    ahead_weight: Floats


@dataclass(frozen=True)
class FitProblem:
    y: Panel
    """Scaled to about 1. Each series starts with an observation and runs through the lead, as NaN."""
    zeros: Floats
    """By series: the share of its observations that are zero."""
    launched: Bools
    """By series: whether it began after a run of zeros, less than a year ago."""
    pace: Pace
    targets: Targets

    @classmethod
    def of(cls, y: Panel, zeros: Floats, launched: Bools) -> "FitProblem":
        pace, targets = Pace.of(y.calendar), Targets(y.values, *np.zeros((3, len(y.values))))
        _weigh(y.offsets, zeros < _INTERMITTENT_ZEROS, pace.reach, targets)
        return cls(
            y,
            zeros,
            launched,
            pace,
            targets._replace(ahead_weight=targets.ahead_weight * pace.outlook_weight),
        )

    @property
    def intermittent(self) -> Bools:
        return self.zeros >= _INTERMITTENT_ZEROS

    @property
    def regularity(self) -> Floats:
        """By series: how far to trust a trend or a season. In sparse demand most of them are chance."""
        sparseness = (self.zeros - _INTERMITTENT_ZEROS) / (_SPARSE_ZEROS - _INTERMITTENT_ZEROS)
        trust: Floats = _REGULARITY_WHEN_SPARSE ** np.clip(sparseness, 0, 1)
        return trust

    @cached_property
    def seasons(self) -> Seasons:
        return find_seasons(self.y, self.zeros < _MOST_ZEROS_FOR_FACTORS)

    @cached_property
    def adjustment(self) -> Adjustment:
        """The seasons, for a model that has none of its own: as factors, unless some are near zero."""
        rows, seasons = np.repeat(self._proportional, self.y.lengths), self.seasons
        factor = np.where(rows, seasons.multiplicative.indices, 1)
        return Adjustment(factor, np.where(rows, 0, seasons.additive.indices))

    @property
    def season(self) -> Floats:
        """By series: the length of the longest season in `adjustment`, or NaN."""
        m = np.where(self._proportional, self.seasons.multiplicative.period, self.seasons.additive.period)
        return np.where(m > 0, m, np.nan)

    @cached_property
    def _proportional(self) -> Bools:
        shape = self.seasons.multiplicative
        return (shape.period > 0) & ~self.y.any(shape.indices < _LEAST_DIVISOR)


@kernel
def targets_between(targets: Targets, a: int, b: int) -> Targets:
    return Targets(targets.y[a:b], targets.weight[a:b], targets.ahead[a:b], targets.ahead_weight[a:b])


@kernel
def loss(targets: Targets, predict: Floats, outlook: Floats) -> float:
    y, weight, ahead, ahead_weight = targets
    total = 0.0
    for t in range(len(y)):
        if weight[t] > 0:
            total += weight[t] * (y[t] - predict[t]) ** 2 + ahead_weight[t] * (ahead[t] - outlook[t]) ** 2
    return total


@kernel
def _weigh(offsets: Ints, dense: Bools, reach: int, targets: Targets) -> None:
    """Errors count less at the start, where every model knows little, and where a positive series is high."""
    values, weight, ahead, ahead_weight = targets
    for i in range(len(offsets) - 1):
        a = offsets[i]
        y = values[a : offsets[i + 1]]
        n, positive = observed_length(y), dense[i]
        totals, counts = np.zeros(n + 1), np.zeros(n + 1)
        for t in range(n):
            seen = not np.isnan(y[t])
            totals[t + 1], counts[t + 1] = totals[t] + (y[t] if seen else 0.0), counts[t] + seen
            positive &= not y[t] < 0
        for t in range(n):
            if np.isnan(y[t]):
                continue
            weight[a + t] = counts[t] / (counts[t] + 3)
            if positive and totals[n] > 0:
                low, high = max(t - reach, 0), min(t + reach + 1, n)
                local = (totals[high] - totals[low]) / (counts[high] - counts[low])
                weight[a + t] /= local * counts[n] / totals[n] + 0.1
            if t + reach <= n and counts[t + reach] - counts[t] > reach / 2 * counts[n] / n:
                ahead[a + t] = (totals[t + reach] - totals[t]) / (counts[t + reach] - counts[t])
                ahead_weight[a + t] = weight[a + t]
