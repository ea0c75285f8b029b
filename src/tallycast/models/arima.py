"""Seasonal ARIMA, with orders chosen after Hyndman and Khandakar (2008).

Orders are compared by conditional least squares, which costs a small part of an exact fit. The best are then
estimated and filtered by statsmodels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq
from scipy.signal import lfilter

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
_STRENGTH_TO_DIFFERENCE = 0.5
_KPSS_AT_5_PERCENT = 0.463
_LEAST_ROOT = 1.01


class Orders(NamedTuple):
    p: int
    q: int
    seasonal_p: int
    seasonal_q: int
    constant: int


_MOST = Orders(3, 3, 1, 1, 1)
_STARTS = [Orders(2, 2, 1, 1, 1), Orders(0, 0, 0, 0, 1), Orders(1, 0, 1, 0, 1), Orders(0, 1, 0, 1, 1)]
_STEPS = [*np.eye(5, dtype=np.int64), np.array([1, 1, 0, 0, 0]), np.array([0, 0, 1, 1, 0])]


@dataclass(frozen=True)
class OrderFit:
    aicc: float
    orders: Orders
    coefficients: Floats
    """In statsmodels' order and signs: AR, MA, seasonal AR, seasonal MA."""


def differenced(y: Floats, m: int, d: int, seasonal_d: int) -> Floats:
    return np.diff(y[m:] - y[:-m] if seasonal_d else y, d)


def differences(y: Floats, m: int, strength: float) -> tuple[int, int]:
    """d by KPSS tests at 5%, after D by the strength of the season. `y` has no missing values."""
    d, seasonal_d = 0, int(m > 1 and strength > _STRENGTH_TO_DIFFERENCE)
    while d + seasonal_d < 2 and kpss(differenced(y, m, d, seasonal_d)) > _KPSS_AT_5_PERCENT:
        d += 1
    return d, seasonal_d


def kpss(w: Floats) -> float:
    """The statistic of Kwiatkowski, Phillips, Schmidt and Shin (1992) against a steady level.

    statsmodels' function is changing what it returns, and fails on a constant.
    """
    e, n = w - w.mean(), len(w)
    lags = int(3 * np.sqrt(n) / 13)
    long_run = e @ e + 2 * sum((1 - k / (lags + 1)) * (e[k:] @ e[:-k]) for k in range(1, lags + 1))
    return float(np.sum(np.cumsum(e) ** 2) / n / (long_run + 1e-12))


def search(w: Floats, m: int, differences: int) -> list[OrderFit]:
    """Step from the best orders so far to their neighbours until none is better. The best comes first.

    `w` is the differenced series. It keeps its mean if it is the series itself, and has none if it was
    differenced twice.
    """
    seasonal = int(m > 1 and len(w) >= 1.5 * m)
    least = Orders(0, 0, 0, 0, int(differences == 0))
    most = _MOST._replace(seasonal_p=seasonal, seasonal_q=seasonal, constant=int(differences < 2))
    trials: dict[Orders, OrderFit] = {}
    wanted = [np.array(orders) for orders in _STARTS]
    while new := {Orders(*np.clip(orders, least, most).tolist()) for orders in wanted} - set(trials):
        trials |= {orders: _trial(w, m, orders) for orders in sorted(new)}
        best = min(trials.values(), key=lambda trial: trial.aicc).orders
        wanted = [best + sign * step for step in _STEPS for sign in (1, -1)]
    return sorted((trial for trial in trials.values() if trial.aicc < np.inf), key=lambda trial: trial.aicc)


def _trial(w: Floats, m: int, orders: Orders) -> OrderFit:
    n, k = len(w), sum(orders) + 1
    centred, coefficients = w - orders.constant * w.mean(), np.zeros(sum(orders[:4]))
    if 3 * k > n + 3 or k > n - 2:
        return OrderFit(np.inf, orders, coefficients)

    def errors(coefficients: Floats) -> Floats:
        return np.asarray(lfilter(*_polynomials(coefficients, m, orders), centred)).clip(-1e6, 1e6)

    if len(coefficients):
        coefficients = leastsq(errors, coefficients, ftol=1e-4, maxfev=30 * k)[0]
    aicc = n * np.log(np.mean(errors(coefficients) ** 2) + 1e-12) + 2 * k * n / (n - k - 1)
    return OrderFit(
        aicc if np.isfinite(aicc) and _stable(coefficients, orders) else np.inf, orders, coefficients
    )


def _factors(coefficients: Floats, orders: Orders) -> list[Floats]:
    """The AR, MA, seasonal AR and seasonal MA polynomials, each in its own lag."""
    factors, first = [], 0
    for order, sign in zip(orders, (-1, 1, -1, 1), strict=False):
        factors.append(np.concatenate([[1.0], sign * coefficients[first : first + order]]))
        first += order
    return factors


def _polynomials(coefficients: Floats, m: int, orders: Orders) -> tuple[Floats, Floats]:
    ar, ma, *seasonal = _factors(coefficients, orders)
    spread = np.zeros((2, m + 1))
    for row, factor in zip(spread, seasonal, strict=True):
        row[: m * len(factor) : m] = factor
    return np.convolve(ar, spread[0]), np.convolve(ma, spread[1])


def _stable(coefficients: Floats, orders: Orders) -> bool:
    factors = _factors(coefficients, orders)
    return all(np.all(np.abs(np.roots(factor)) < 1 / _LEAST_ROOT) for factor in factors)


def suits(problem: FitProblem) -> Floats:
    return problem.regularity * enough(problem)


def fit(problem: FitProblem, wanted: Bools, out: Candidates) -> None:
    fit_each(fit_one, problem, wanted, out)


def fit_one(job: SeriesJob) -> FilteredPath | None:
    """Take the best orders whose exact likelihood can be maximised, of the first few."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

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
