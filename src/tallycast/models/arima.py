"""Seasonal ARIMA with automatic orders, estimated and filtered by statsmodels."""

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

MODELS = (Model("arima", 1, prior=3, trend=0.5),)

_ATTEMPTS = 3


def suits(problem: FitProblem) -> Floats:
    return problem.regularity * enough(problem)


def fit(problem: FitProblem, wanted: Bools, out: Candidates) -> None:
    fit_each(fit_one, problem, wanted, out)


def fit_one(job: SeriesJob) -> FilteredPath | None:
    """Take the best orders whose exact likelihood can be maximised, of the first few."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    from tallycast.models.arima_orders import differenced, differences, search

    y, m = job.recent, job.m
    times = np.arange(len(y))
    filled = np.interp(times, times[~np.isnan(y)], y[~np.isnan(y)])
    d, seasonal_d = differences(filled, m, job.strength)
    w, with_gaps = differenced(filled, m, d, seasonal_d), differenced(y, m, d, seasonal_d)

    for trial in search(w, m, d + seasonal_d)[:_ATTEMPTS]:
        p, q, seasonal_p, seasonal_q, constant = trial.orders
        mean, season = constant * w.mean(), m if seasonal_p or seasonal_d or seasonal_q else 0
        arma = SARIMAX(
            with_gaps - mean,
            order=(p, 0, q),
            seasonal_order=(seasonal_p, 0, seasonal_q, season),
            concentrate_scale=True,
        )
        coefficients = maximum_likelihood(arma, trial.coefficients)
        if coefficients is None:
            continue
        # The mean of the differences is a drift in the series itself.
        slope = mean / (m if seasonal_d else 1) if d + seasonal_d else 0.0
        line = slope * np.arange(len(job.y)) + (job.y[0] if d + seasonal_d else mean)
        model = SARIMAX(
            job.y - line, order=(p, d, q), seasonal_order=(seasonal_p, seasonal_d, seasonal_q, season)
        )
        predict, outlook, growth = filtered(model, np.append(coefficients, 1.0), job.reach)
        orders = {"p": p, "d": d, "q": q}
        if season:
            orders |= {
                "seasonal_p": seasonal_p,
                "seasonal_d": seasonal_d,
                "seasonal_q": seasonal_q,
                "season": m,
            }
        return FilteredPath(
            predict + line, outlook + line + slope * (job.reach - 1) / 2, growth, sum(trial.orders), orders
        )
    return None
