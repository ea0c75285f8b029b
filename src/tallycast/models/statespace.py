"""What the families that rest on statsmodels share: one job for each series, done in a worker process."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from tallycast.core.arrays import Bools, Floats
from tallycast.models.family import PARAMETERS, Candidates
from tallycast.models.preparation.adjustment import Adjustment
from tallycast.models.preparation.averages import series_means
from tallycast.models.problem import FitProblem
from tallycast.models.workers import in_processes

FEWEST_OBSERVATIONS = 8
ESTIMATION_PERIODS = 500
"""Parameters are estimated on at most this many last periods. The filter then runs over all of them."""

# The time of a filter grows with the cube of the season. Longer ones are taken out beforehand.
_LONGEST_SEASON = 12
# A variance this far above the least, beyond what a lead can add, belongs to a state not yet observed.
_DIFFUSE_GROWTH = 1000.0
_MOST_ITERATIONS = 100
_NUMERICAL_FAILURES = (np.linalg.LinAlgError, ValueError, ArithmeticError)


@dataclass(frozen=True)
class SeriesJob:
    y: Floats
    """In units of its typical change, and through the lead as NaN."""
    m: int
    """The season to model, or 1."""
    strength: float
    """The season's share in the variance of season and noise."""
    reach: int

    @property
    def recent(self) -> Floats:
        """The observations to estimate on."""
        seen = np.flatnonzero(~np.isnan(self.y))[-ESTIMATION_PERIODS:]
        return self.y[seen[0] : seen[-1] + 1]


@dataclass(frozen=True)
class FilteredPath:
    """One model's row of `Candidates` for one series. `predict` is NaN while the start is still unknown."""

    predict: Floats
    outlook: Floats
    growth: Floats
    estimated: int
    parameters: dict[str, int] = field(default_factory=dict)


def enough(problem: FitProblem) -> Bools:
    return np.bincount(problem.y.owners(), ~np.isnan(problem.y.values), len(problem.y)) >= FEWEST_OBSERVATIONS


def fit_each(
    function: Callable[[SeriesJob], FilteredPath | None], problem: FitProblem, wanted: Bools, out: Candidates
) -> None:
    """Fill the one row of `out`, for each wanted series that `function` gives a path for."""
    y, (m, *longer) = problem.y, problem.y.calendar.seasons or (1,)
    adjusted = problem.adjustment.remove(y.values)
    modelled = m <= _LONGEST_SEASON and not longer
    removed = Adjustment(np.ones(len(adjusted)), np.zeros(len(adjusted))) if modelled else problem.adjustment
    values, seasonal = removed.remove(y.values), series_means(y, (y.values - adjusted) ** 2)
    series = np.flatnonzero(wanted & enough(problem))
    spans = [slice(y.offsets[i], y.offsets[i + 1]) for i in series]
    units = [_typical_change(adjusted[span]) for span in spans]
    jobs = [
        SeriesJob(
            values[span] / unit,
            m if modelled else 1,
            seasonal[i] / (seasonal[i] + unit**2 / 2),
            problem.pace.reach,
        )
        for i, span, unit in zip(series, spans, units, strict=True)
    ]
    naive = problem.adjustment.restore(_last_seen(adjusted))
    paths = in_processes(partial(_attempt, function), jobs)
    for i, span, unit, path in zip(series, spans, units, paths, strict=True):
        if path is None:
            continue
        known = ~np.isnan(path.predict)
        predict = path.predict * unit * removed.factor[span] + removed.term[span]
        out.fitted[0, i], out.estimated[0, i], out.growth[0, span] = True, path.estimated, path.growth
        out.predict[0, span] = np.where(known, predict, naive[span])
        out.outlook[0, span] = np.where(known, path.outlook * unit, _last_seen(adjusted[span]))
        parameters = path.parameters if modelled else path.parameters | {"season": problem.season[i]}
        out.parameters[0, i] = [parameters.get(name, np.nan) for name in PARAMETERS]


def _attempt(function: Callable[[SeriesJob], FilteredPath | None], job: SeriesJob) -> FilteredPath | None:
    try:
        path = function(job)
    except _NUMERICAL_FAILURES:
        return None
    sound = path is not None and np.isfinite(path.predict[-1]) and (path.growth > 0).all()
    return path if sound else None


def _typical_change(y: Floats) -> float:
    return max(float(np.std(np.diff(y[~np.isnan(y)]))), 1e-6)


def _last_seen(y: Floats) -> Floats:
    """By value: the last observation before it."""
    last = np.maximum.accumulate(np.where(np.isnan(y), 0, np.arange(len(y))))
    return np.asarray(y[np.concatenate([last[:1], last[:-1]])])


def maximum_likelihood(model: Any, start: Floats) -> Floats | None:
    """The parameters of a statsmodels model, or None if the search does not converge.

    This spares the smoother and the covariance of the parameters, which `model.fit` works out as well.
    """
    from scipy.optimize import minimize

    def deviance(free: Floats) -> float:
        return -float(model.loglike(free, transformed=False)) / int(model.nobs)

    if not len(start):
        return start
    options: Any = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-6, "gtol": 1e-3}
    try:
        found = minimize(deviance, model.untransform_params(start), method="L-BFGS-B", options=options)
    except _NUMERICAL_FAILURES:
        return None
    return np.asarray(model.transform_params(found.x)) if found.success and np.isfinite(found.fun) else None


def filtered(model: Any, parameters: Floats, reach: int) -> tuple[Floats, Floats, Floats]:
    """The Kalman filter's predictions, outlooks and growth of variance, as `Path` holds them."""
    result = model.filter(parameters, return_ssm=True)
    states, design, transition = (
        result.predicted_state[:, :-1],
        result.design[0, :, 0],
        result.transition[..., 0],
    )
    variance = (
        np.einsum("i,ijt,j->t", design, result.predicted_state_cov[..., :-1], design)
        + result.obs_cov[0, 0, 0]
    )
    seen = np.flatnonzero(~np.isnan(model.endog[:, 0]))
    growth = variance / variance[seen].min()
    known = growth < _DIFFUSE_GROWTH * (1 + np.maximum(np.arange(len(growth)) - seen[-1], 0) ** 3.0)
    ahead, total = design, np.zeros(len(design))
    for _ in range(reach):
        ahead, total = ahead @ transition, total + ahead
    return np.where(known, design @ states, np.nan), total @ states / reach, np.where(known, growth, 2.0)
