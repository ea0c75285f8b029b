"""Unobserved components (Harvey, 1989): a level, a slope and a season, each a random walk, plus noise."""

from functools import partial

import numpy as np

from tallycast.core.arrays import Bools, Floats
from tallycast.models.family import Candidates, Model
from tallycast.models.problem import FitProblem
from tallycast.models.statespace import (
    FilteredPath,
    SeriesJob,
    enough,
    filtered,
    fit_each,
    maximum_likelihood,
)

MODELS = (Model("local_level", 2, prior=1.5), Model("local_trend", 3, prior=1.5, trend=1))

_LEAST_STRENGTH = 0.15
_START = {"sigma2.irregular": 0.3, "sigma2.level": 0.1, "sigma2.trend": 1e-3, "sigma2.seasonal": 1e-2}


def suits(problem: FitProblem) -> Floats:
    return problem.regularity * enough(problem)


def fit(problem: FitProblem, wanted: Bools, out: Candidates) -> None:
    for k, model in enumerate(MODELS):
        fit_each(partial(fit_one, slope=model.trend > 0), problem, wanted, out.rows(slice(k, k + 1)))


def fit_one(job: SeriesJob, slope: bool) -> FilteredPath | None:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    seasonal = job.m > 1 and job.strength > _LEAST_STRENGTH
    components = partial(
        UnobservedComponents, level="lltrend" if slope else "llevel", seasonal=job.m if seasonal else None
    )
    first = job.recent[0]
    model = components(job.recent - first)
    variances = maximum_likelihood(model, np.array([_START[name] for name in model.param_names]))
    if variances is None:
        return None
    predict, outlook, growth = filtered(components(job.y - first), variances, job.reach)
    return FilteredPath(
        predict + first, outlook + first, growth, len(variances), {"season": job.m} if seasonal else {}
    )
