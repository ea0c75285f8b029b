"""Seasons and events as factors: those of all series, then of each group, then of each series.

At each step a factor is multiplied by 1 + λ·(Y − E)/(E + k), where Y is the demand at the same phase of
other cycles and E is what the factor so far expects there. Both are divided by the series' dispersion, so
they count evidence alike in small and large series. k and λ are those that predict the cycle left out best.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from tallycast.core.arrays import Floats, Ints, ratio, row_totals
from tallycast.models.learning.cycles import Cycle
from tallycast.models.learning.history import History
from tallycast.models.learning.row_sums import (
    by_group,
    local_level,
    of_other_cycles,
    of_past_cycles,
    window_sums,
)

ALL = ""
"""The grouping that has every series in one group."""
LEAST_GAIN = 16.0
"""A step is taken only if it lowers the χ² of what was left out by this much."""
PRIOR_COUNTS = (1, 4, 16, 64, 256, 1024, 4096)

_KEEP_A_YEAR, _JUDGED_A_YEAR, _KEEP_A_CYCLE = 0.9, 0.7, 0.9
_STANDARD_ERRORS_SQUARED = 4
_DENSE = 0.6
# Trust that is nearly full is made full, so that a group which never sells in some period gets none there.
_FULL_TRUST = 0.95
_LEAST_DISPERSION = 1e-4


@dataclass(frozen=True)
class Shrinkage:
    k: float = 1.0
    trust: float = 0.0
    noise: float = 0.0
    """A departure whose square is small beside this counts for nothing."""
    gain: float = 0.0

    def departure(self, found: Floats, expected: Floats) -> Floats:
        d = (found - expected) / (expected + self.k)
        return self.trust * (d * d * d / (d * d + self.noise) if self.noise else d)


@dataclass(frozen=True)
class PatternStep:
    groups: dict[str, Floats] = field(default_factory=dict)
    """By grouping: a row of factors for each group, and a last row of ones."""
    own: Shrinkage | None = None


@dataclass(frozen=True)
class Evidence:
    """By series or group, and by period. The last two run through the lead."""

    residual: Floats
    weight: Floats
    found: Floats
    expected: Floats

    def summed(self, codes: Ints, groups: int) -> "Evidence":
        return Evidence(*(by_group(rows, codes, groups) for rows in vars(self).values()))

    def best(self, rare: bool = False) -> Shrinkage:
        """The shrinkage under which departures in other cycles explain most of the residuals."""
        periods, best = self.residual.shape[1], Shrinkage()
        found, expected = self.found[:, :periods], self.expected[:, :periods]
        for k in PRIOR_COUNTS:
            d, noise = Shrinkage(k, 1).departure(found, expected), 0.0
            if rare:
                noise = _STANDARD_ERRORS_SQUARED * (self.weight * d * d).sum() / (self.weight.sum() + 1e-12)
                d = Shrinkage(k, 1, noise).departure(found, expected)
            cross = float(np.einsum("it,it", self.residual, d))
            square = float(np.einsum("it,it,it", self.weight, d, d)) + 1e-12
            trust = 1.0 if cross > _FULL_TRUST * square else max(cross / square, 0.0)
            if (gain := trust * (2 * cross - trust * square)) > best.gain:
                best = Shrinkage(k, trust, float(noise), gain)
        return best

    def of_groups(self, codes: Ints, rare: bool = False) -> Floats | None:
        """Each group's departures, if one half of a group's series foretells the other half's.

        Without that test any grouping would pass, on the strength of each series foretelling itself.
        """
        groups, rank = int(codes.max()) + 1, np.argsort(np.argsort(codes, kind="stable"))
        halves, other = self.summed(2 * codes + rank % 2, 2 * groups), np.arange(2 * groups) ^ 1
        crossed = Evidence(halves.residual[other], halves.weight[other], halves.found, halves.expected)
        if crossed.best(rare).gain < LEAST_GAIN:
            return None
        whole = halves.summed(np.arange(2 * groups) // 2, groups)
        departure = whole.best(rare).departure(whole.found, whole.expected)
        return np.vstack([departure, np.zeros(departure.shape[1])])


def groupings(history: History) -> dict[str, Ints]:
    return {ALL: np.zeros(len(history), np.int64)} | history.groups


def learn_cycle(
    history: History, y: Floats, so_far: Floats, cycle: Cycle
) -> tuple[dict[str, PatternStep], Floats]:
    """The steps that pass, by name, and the factors that they give the sample."""
    steps, factor = {}, np.ones(so_far.shape)
    estimates = _Estimates(history, y, so_far, cycle)
    for name in _step_names(cycle):
        sums = estimates.sums(name, factor)
        tables, current = {}, estimates.evidence(factor, *sums)
        for grouping, codes in groupings(history).items():
            if (departure := current.of_groups(codes, cycle.rare)) is not None:
                tables[grouping] = 1 + departure
                factor *= tables[grouping][codes]
                current = estimates.evidence(factor, *sums)
        own = current.best(cycle.rare)
        if own.gain >= LEAST_GAIN:
            factor *= 1 + own.departure(current.found, current.expected)
        if tables or own.gain >= LEAST_GAIN:
            steps[name] = PatternStep(tables, own if own.gain >= LEAST_GAIN else None)
    return steps, factor


def apply_cycle(
    history: History, y: Floats, so_far: Floats, cycle: Cycle, steps: dict[str, PatternStep]
) -> Floats:
    """The factors of any series, from the tables of its groups and from its own other cycles."""
    factor, estimates, codes = np.ones(so_far.shape), None, groupings(history)
    for name in _step_names(cycle):
        step, before = steps.get(name, PatternStep()), factor
        for grouping, table in step.groups.items():
            factor = factor * table[codes[grouping]]
        if step.own:
            estimates = estimates or _Estimates(history, y, so_far, cycle)
            found, expected, _ = estimates.sums(name, before)
            factor = factor * (1 + step.own.departure(found, expected * factor))
    return factor


def observed_indices(
    history: History, y: Floats, so_far: Floats, cycle: Cycle, codes: Ints, bins: Ints
) -> Floats:
    """By group and by bin of periods: the demand over its local level, with nothing shrunk. NaN for none."""
    estimates, weight = _Estimates(history, y, so_far, cycle), history.scale
    sums = (
        by_group(
            np.ascontiguousarray(by_group(rows * weight, codes, codes.max() + 1).T), bins, bins.max() + 1
        ).T
        for rows in (estimates.y, estimates.expected)
    )
    return ratio(next(sums), next(sums), np.nan)


def _step_names(cycle: Cycle) -> Iterator[str]:
    yield from map(str, cycle.spans)
    if cycle.drifts:
        yield "latest"


class _Estimates:
    """The demand of each series beside its local level, summed over the other cycles."""

    def __init__(self, history: History, y: Floats, so_far: Floats, cycle: Cycle) -> None:
        self.history, self.cycle = history, cycle
        self.expected = local_level(y, so_far, cycle.width)
        self.y = np.where(self.expected > 0, y, 0)

    def sums(self, step: str, factor: Floats) -> tuple[Floats, Floats, Floats]:
        """What was found and expected in other cycles, both times the third: 1 / dispersion."""
        y, level, periods = self.y, self.expected, self.history.periods
        found, expected = self._of_others(y, step), self._of_others(level, step)
        past = factor[:, :periods]
        squares = row_totals((y - level * past) ** 2)
        # A clear pattern of a series' own is not noise. In sparse demand it may be chance.
        own = (found[:, :periods] + 0.1 * past) / (expected[:, :periods] + 0.1)
        dense = (y > 0).sum(axis=1, keepdims=True) > _DENSE * (level > 0).sum(axis=1, keepdims=True)
        squares = np.where(dense, np.clip(row_totals((y - level * own) ** 2), squares / 20, squares), squares)
        precision = 1 / np.maximum(ratio(squares, row_totals(level)), _LEAST_DISPERSION)
        return found * precision, expected * precision, precision

    def evidence(self, factor: Floats, found: Floats, expected: Floats, precision: Floats) -> Evidence:
        """What `factor` leaves unexplained, in each period and in the other cycles."""
        past = factor[:, : self.history.periods]
        weight, fitted = past * precision * self.history.recency(_JUDGED_A_YEAR), self.expected * past
        return Evidence((self.y - fitted) * weight, fitted * weight, found, expected * factor)

    def _of_others(self, x: Floats, step: str) -> Floats:
        history, cycle = self.history, self.cycle
        if step == "latest":
            gap = min(max(history.horizon // 2, 1), cycle.width)
            return of_past_cycles(x, cycle.phase, _KEEP_A_CYCLE, gap)
        if (span := int(step)) > 1:
            x = window_sums(window_sums(x, span - 1, 0), 0, span - 1) / span
        return of_other_cycles(x, history.recency(_KEEP_A_YEAR), cycle.phase)
