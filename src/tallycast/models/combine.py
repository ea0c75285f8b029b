"""Decides each model's share in each series' forecast, and blends the models into one prediction."""

from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.core.prediction import never_negative
from tallycast.measures import score
from tallycast.models.family import Candidates
from tallycast.models.pool import PoolFit, pool_of
from tallycast.models.preparation.prepare import Prepared, prepare
from tallycast.models.problem import FitProblem, Targets
from tallycast.settings.forecast import ForecastSettings

_SHARPNESS = 4.0
_LEAST_WEIGHT = 0.02


def combined(prepared: Prepared, fits: PoolFit, settings: ForecastSettings) -> Floats:
    """By model and by series of the problem: weights that fall as a power of the loss, and add up to 1.

    A criterion that is not of squared errors takes the place of the loss, as its square.
    """
    loss = fits.loss
    if settings.criterion not in ("rmse", "mse"):
        scores = _scores(prepared.cleaned, prepared.problem.targets.weight > 0, prepared, fits, settings)
        loss = np.where(np.isfinite(loss), np.minimum(scores, 1e100) ** 2, np.inf)
    weight = fits.prior * ((loss.min(axis=0) + 1e-24) / (loss + 1e-24)) ** _SHARPNESS
    weight[weight < _LEAST_WEIGHT * weight.max(axis=0)] = 0
    # NumPy's own sum would add in another order for a lone series than for many.
    shares: Floats = weight / sum(weight)
    return shares


def selected(fits: PoolFit, holdout: Floats) -> Floats:
    """By model and by series of the problem: 1 for the least holdout error. The loss breaks a tie."""
    best = np.lexsort((fits.loss, holdout, np.isinf(fits.loss)), axis=0)[0]
    shares: Floats = np.eye(len(holdout))[best].T.copy()
    return shares


def holdout_errors(y: Panel, x: Floats, start: Ints, settings: ForecastSettings) -> Floats:
    """By model and series: the criterion from period `start` on, for models that saw only what came before.

    It is infinite where there is too little to fit or nothing to score.
    """
    pool, hidden = pool_of(settings.models), y.periods() >= np.repeat(start, y.lengths)
    prepared = prepare(y.like(np.where(hidden, np.nan, y.values)), x, settings)
    errors = np.full((len(pool.models), len(y)), np.inf)
    errors[:, prepared.series] = _scores(
        y, hidden[prepared.rows], prepared, pool.fit(prepared.problem), settings
    )
    return errors


def _scores(y: Panel, scored: Bools, prepared: Prepared, fits: PoolFit, settings: ForecastSettings) -> Floats:
    """By model and by series of the problem: the criterion over the `scored` values of the problem."""
    actual = prepared.problem.y.like(y.values[prepared.rows] / prepared.scale)
    floor = np.repeat(np.where(never_negative(y, settings.sign)[prepared.series], 0, -np.inf), actual.lengths)
    scored = scored & ~(prepared.closures.off_season | prepared.closures.shut)[prepared.rows]
    scores = np.full(fits.loss.shape, np.inf)
    for k, fitted in enumerate(np.isfinite(fits.loss)):
        if fitted.any():
            predict = np.where(scored & np.repeat(fitted, actual.lengths), fits.candidates.predict[k], np.nan)
            predict = np.maximum(prepared.adjustment.restore(predict) / prepared.scale, floor)
            scores[k] = score(settings.criterion, actual, predict)
    return np.where(np.isnan(scores), np.inf, scores)


class Combination(NamedTuple):
    """By value."""

    predict: Floats
    growth: Floats
    disagreement: Floats
    """The weighted variance of the candidates' predictions."""


def blend(problem: FitProblem, candidates: Candidates, shares: Floats) -> Combination:
    y = problem.y
    mixed = Combination(*np.zeros((3, len(y.values))))
    _blend(y.offsets, candidates, shares, mixed)
    # Nothing comes before a series' first value, so it is predicted back from the second.
    first, seen, index = y.offsets[:-1], np.flatnonzero(~np.isnan(y.values)), problem.seasons.additive.indices
    second = seen[np.searchsorted(seen, first) + 1]
    mixed.predict[first] = y.values[second] - index[second] + index[first]
    mixed.growth[first], mixed.disagreement[first] = mixed.growth[second], 0
    return mixed


def carry_errors(problem: FitProblem, mixed: Combination) -> None:
    """Correct the blend by the part of each error that lasts into the next periods."""
    _carry_errors(problem.y.offsets, problem.targets, mixed)


@kernel
def _blend(offsets: Ints, candidates: Candidates, shares: Floats, mixed: Combination) -> None:
    predict, growth, disagreement = mixed
    for i in range(len(offsets) - 1):
        so_far = 0.0
        for k in range(len(shares)):
            if shares[k, i] == 0:
                continue
            share, so_far = shares[k, i], so_far + shares[k, i]
            gain = share / so_far
            for t in range(offsets[i], offsets[i + 1]):
                step = candidates.predict[k, t] - predict[t]
                predict[t] += gain * step
                disagreement[t] += share * (1 - gain) * step * step
                growth[t] += share * candidates.growth[k, t]


@kernel
def _carry_errors(offsets: Ints, targets: Targets, mixed: Combination) -> None:
    """ŷ ← ŷ + ρʰe, with e the last error, h its age and ρ the errors' autocorrelation (Taylor, 2003).

    ρ is shrunk by its standard error, and is 0 when it is within two of them.
    """
    y, weight, predict, growth = targets.y, targets.weight, mixed.predict, mixed.growth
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
