"""Measures the candidates for each series, and blends them into one prediction."""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.models.family import Candidates
from tallycast.models.problem import FitProblem, loss


@dataclass(frozen=True)
class Combination:
    """By value."""

    predict: Floats
    growth: Floats
    disagreement: Floats
    """The weighted variance of the candidates' predictions."""


def losses(problem: FitProblem, candidates: Candidates) -> Floats:
    """By model and series: the problem's loss, or infinity for a model that has no finite fit."""
    y, found = problem.y, np.full(candidates.fitted.shape, np.inf)
    _losses(
        *(y.offsets, y.values, problem.weight, problem.ahead, problem.ahead_weight),
        *(candidates.fitted, candidates.predict, candidates.outlook, found),
    )
    return found


def blend(problem: FitProblem, candidates: Candidates, shares: Floats) -> Combination:
    y = problem.y
    mixed = Combination(*np.zeros((3, len(y.values))))
    _blend(y.offsets, candidates.predict, candidates.growth, shares, *vars(mixed).values())
    # Nothing comes before a series' first value, so it is predicted back from the second.
    first, seen, index = y.offsets[:-1], np.flatnonzero(~np.isnan(y.values)), problem.seasons.additive.index
    second = seen[np.searchsorted(seen, first) + 1]
    mixed.predict[first] = y.values[second] - index[second] + index[first]
    mixed.growth[first], mixed.disagreement[first] = mixed.growth[second], 0
    return mixed


def carry_errors(problem: FitProblem, mixed: Combination) -> None:
    """Correct the blend by the part of each error that lasts into the next periods."""
    _carry_errors(problem.y.offsets, problem.y.values, problem.weight, mixed.predict, mixed.growth)


@kernel
def _losses(
    offsets: Ints,
    y: Floats,
    weight: Floats,
    ahead: Floats,
    ahead_weight: Floats,
    fitted: Bools,
    predict: Floats,
    outlook: Floats,
    found: Floats,
) -> None:
    for k in range(len(fitted)):
        for i in range(len(offsets) - 1):
            if fitted[k, i]:
                a, b = offsets[i], offsets[i + 1]
                total = loss(
                    y[a:b], weight[a:b], ahead[a:b], ahead_weight[a:b], predict[k, a:b], outlook[k, a:b]
                )
                if np.isfinite(total + predict[k, b - 1]):
                    found[k, i] = total


@kernel
def _blend(
    offsets: Ints,
    predicts: Floats,
    growths: Floats,
    shares: Floats,
    predict: Floats,
    growth: Floats,
    disagreement: Floats,
) -> None:
    for i in range(len(offsets) - 1):
        so_far = 0.0
        for k in range(len(shares)):
            if shares[k, i] == 0:
                continue
            share, so_far = shares[k, i], so_far + shares[k, i]
            gain = share / so_far
            for t in range(offsets[i], offsets[i + 1]):
                step = predicts[k, t] - predict[t]
                predict[t] += gain * step
                disagreement[t] += share * (1 - gain) * step * step
                growth[t] += share * growths[k, t]


@kernel
def _carry_errors(offsets: Ints, y: Floats, weight: Floats, predict: Floats, growth: Floats) -> None:
    """ŷ ← ŷ + ρʰe, with e the last error, h its age and ρ the errors' autocorrelation (Taylor, 2003).

    ρ is shrunk by its standard error, and is 0 when it is within two of them.
    """
    for i in range(len(offsets) - 1):
        a, b = offsets[i], offsets[i + 1]
        cross, square, count = 0.0, 1e-24, 1
        for t in range(a + 1, b):
            if weight[t] > 0 and weight[t - 1] > 0:
                error, before = y[t] - predict[t], y[t - 1] - predict[t - 1]
                cross += weight[t] * error * before
                square += weight[t] * (error * error + before * before) / 2
                count += 1
        rho = cross / square
        if rho <= 2 / np.sqrt(count):
            continue
        rho -= 4 / (count * rho)
        error, known = 0.0, 0.0
        for t in range(a + 1, b):
            missing, carried = np.isnan(y[t]), rho * error
            error = carried if missing else y[t] - predict[t]
            predict[t] += carried
            growth[t] -= known
            known = known * rho * rho if missing else rho * rho
