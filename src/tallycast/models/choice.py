"""Decides each model's share in each series' forecast, by the strategy and the criterion."""

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.panel import Panel
from tallycast.core.prediction import never_negative
from tallycast.measures import score
from tallycast.models.pool import PoolFit, pool_of
from tallycast.models.preparation.prepare import Prepared, prepare
from tallycast.settings.forecast import ForecastSettings

_SHARPNESS = 4.0
_LEAST_WEIGHT = 0.02


def combined(y: Panel, prepared: Prepared, entries: PoolFit, settings: ForecastSettings) -> Floats:
    """By model and by series of the problem: weights that fall as a power of the loss, and add up to 1.

    A criterion that is not of squared errors takes the place of the loss, as its square.
    """
    loss = entries.loss
    if settings.criterion not in ("rmse", "mse"):
        scores = _scores(y, prepared.problem.weight > 0, prepared, entries, settings)
        loss = np.where(np.isfinite(loss), np.minimum(scores, 1e100) ** 2, np.inf)
    weight = entries.prior * ((loss.min(axis=0) + 1e-24) / (loss + 1e-24)) ** _SHARPNESS
    weight[weight < _LEAST_WEIGHT * weight.max(axis=0)] = 0
    # NumPy's own sum would add in another order for a lone series than for many.
    shares: Floats = weight / sum(weight)
    return shares


def selected(entries: PoolFit, holdout: Floats) -> Floats:
    """By model and by series of the problem: 1 for the least holdout error. The loss breaks a tie."""
    best = np.lexsort((entries.loss, holdout, np.isinf(entries.loss)), axis=0)[0]
    shares: Floats = np.eye(len(holdout))[best].T.copy()
    return shares


def holdout_errors(y: Panel, x: Floats, start: Ints, settings: ForecastSettings) -> Floats:
    """By model and series: the criterion from period `start` on, for models that saw only what came before.

    It is infinite where there is too little to fit or nothing to score.
    """
    pool, hidden = pool_of(settings.models), y.periods() >= np.repeat(start, y.lengths)
    prepared = prepare(y.like(np.where(hidden, np.nan, y.values)), x)
    errors = np.full((len(pool.models), len(y)), np.inf)
    errors[:, prepared.series] = _scores(
        y, hidden[prepared.rows], prepared, pool.fit(prepared.problem), settings
    )
    return errors


def _scores(
    y: Panel, scored: Bools, prepared: Prepared, entries: PoolFit, settings: ForecastSettings
) -> Floats:
    """By model and by series of the problem: the criterion over the `scored` values of the problem."""
    actual = prepared.problem.y.like(y.values[prepared.rows] / prepared.scale)
    floor = np.repeat(np.where(never_negative(y, settings.sign)[prepared.series], 0, -np.inf), actual.lengths)
    scores = np.full(entries.loss.shape, np.inf)
    for k, fitted in enumerate(np.isfinite(entries.loss)):
        if fitted.any():
            predict = np.where(
                scored & np.repeat(fitted, actual.lengths), entries.candidates.predict[k], np.nan
            )
            predict = np.maximum(prepared.adjustment.restore(predict) / prepared.scale, floor)
            scores[k] = score(settings.criterion, actual, predict)
    return np.where(np.isnan(scores), np.inf, scores)
