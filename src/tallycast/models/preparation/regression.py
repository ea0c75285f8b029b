"""Estimates what inputs and events do to each series."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.core.shard import Regressors
from tallycast.models.preparation.averages import series_means

_ALPHAS = (0.02, 0.15, 0.4, 1.0)
# This leaves to the season an event that falls in the same place in every cycle.
_RIDGE = 1e-3
_ROUNDS = 12
# The α and the season are chosen with this many regressors, inputs first, since the cost grows as its square.
_DECIDING = 5
_LEAST_FREEDOM = 3
# Before any data: the deviation of the percent by which a series moves when an input moves by one percent.
_ELASTICITY = 5.0
# An effect is carried beyond the input's past range by half its t statistic, in ranges, and within these.
_LEAST_REACH, _MOST_REACH = 1.0, 10.0


@dataclass(frozen=True)
class Regression:
    effect: Floats
    """By value."""
    doubt: Floats
    """By value, where it is missing: the variance of the effect."""
    kept: Bools
    """By series and regressor."""
    variance: Floats
    """By series: of the errors that are left, by generalised cross-validation."""


class _Moments(NamedTuple):
    """By series."""

    products: Floats
    observations: Floats
    freedom: Floats


class _Estimates(NamedTuple):
    """By series, and all but the last by regressor."""

    coefficients: Floats
    covariance: Floats
    reach: Floats
    most_doubt: Floats


def design(regressors: Regressors, y: Panel) -> Floats:
    """A row for each input and then each event, laid out as the values of `y`.

    An event counts its days in the period; each hour of such a day counts 1.
    """
    x = np.empty((len(regressors.inputs) + len(regressors.events), len(y.values)))
    if not x.size:
        return x
    owners, periods = y.owners(), y.periods()
    for row, panel in zip(x, regressors.inputs.values(), strict=False):
        inside = (periods >= panel.starts[owners]) & (periods < panel.end)
        row[:] = np.nan
        row[inside] = panel.values[(panel.offsets[owners + 1] - panel.end + periods)[inside]]
    edges = y.calendar.times(np.arange(y.start, y.end + 1)).astype("datetime64[D]").astype(np.int64)
    for row, days in zip(x[len(regressors.inputs) :], regressors.events.values(), strict=True):
        days = np.unique(days)
        counts = np.searchsorted(days, np.maximum(edges[1:], edges[:-1] + 1)) - np.searchsorted(
            days, edges[:-1]
        )
        row[:] = counts[periods - y.start]
    return x


def extrapolated(y: Panel, inputs: Floats) -> Bools:
    """By value: whether an input lies outside its range in the history by more than that range, and by 2%."""
    if not inputs.size:
        return np.zeros(len(y.values), np.bool_)
    low, high = (np.repeat(bound, y.lengths, axis=1) for bound in _range(y, inputs))
    beyond = np.maximum(low - inputs, inputs - high)
    return np.asarray((beyond > np.maximum(high - low, 0.02 * np.abs(high))).any(axis=0))


def regress(z: Panel, x: Floats, level: Floats) -> Regression:
    """Least squares after `z` and `x` have both lost their level and their season.

    The level is lost by taking the errors of simple smoothing, so a trend that an input shares with the
    series by chance is not read as its effect. Each series takes the α and the season that predict best.
    `level` is, by series, the change in `z` that would be as large as the series itself.
    """
    z, x, relative_range = _standardised(z, x)
    count, k = len(z), len(x)
    columns = np.ascontiguousarray(np.column_stack([x.T, z.values]))
    few = np.ascontiguousarray(columns[:, [*range(min(k, _DECIDING)), k]])
    filters = np.array(list(product((1, *z.calendar.seasons), _ALPHAS)))
    trials = [_variances(*_moments(z, few, np.tile(one, (count, 1))))[1] for one in filters]
    best, observations, freedom = _moments(z, columns, filters[np.argmin(trials, axis=0)])
    variance, least = _variances(best, observations, freedom)
    prior = (_ELASTICITY * np.minimum(relative_range, 2) * level[:, None]) ** 2 + 1e-18
    ridge = _RIDGE + variance[:, None] / prior
    coefficients = _sparse_coefficients(best, variance, ridge) * np.isfinite(least)[:, None]
    covariance = variance[:, None, None] * np.linalg.inv(best[:, :-1, :-1] + ridge[:, None] * np.eye(k))
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    reach = np.clip(np.abs(coefficients) / errors / 2, _LEAST_REACH, _MOST_REACH)
    effect, doubt = np.zeros((2, len(z.values)))
    _apply(z.offsets, columns, _Estimates(coefficients, covariance, reach, level**2), effect, doubt)
    return Regression(effect, doubt, coefficients != 0, least)


def _moments(z: Panel, columns: Floats, filters: Floats) -> _Moments:
    moments = _Moments(np.zeros((len(z), columns.shape[1], columns.shape[1])), *np.zeros((2, len(z))))
    _cross_products(z.offsets, columns, filters, moments)
    return moments


def _range(z: Panel, x: Floats) -> tuple[Floats, Floats]:
    """By regressor and series: the least and the greatest value in the history."""
    history, firsts = np.where(np.isnan(z.values), np.nan, x), np.minimum(z.offsets[:-1], len(z.values) - 1)
    return np.fmin.reduceat(history, firsts, axis=1), np.fmax.reduceat(history, firsts, axis=1)


def _standardised(z: Panel, x: Floats) -> tuple[Panel, Floats, Floats]:
    """`z` where the regressors are known; each of those from 0 to 1 over each history; and their ranges.

    A regressor that does not vary is 0, and one that has not begun is at its mean. The ranges are by
    series and regressor, as shares of the regressor's size.
    """
    low, high = _range(z, x)
    size = np.fmax(np.abs(low), np.abs(high))
    varies = high - low > 1e-9 * size
    span = np.where(varies, high - low, np.inf)
    scaled = (x - np.repeat(low, z.lengths, axis=1)) / np.repeat(span, z.lengths, axis=1)
    unknown = np.isnan(scaled)
    if unknown.any():
        means = np.array([series_means(z, np.where(np.isnan(z.values), np.nan, row)) for row in scaled])
        scaled = np.where(unknown, np.repeat(means, z.lengths, axis=1), scaled)
        z = z.like(np.where((unknown & np.repeat(varies, z.lengths, axis=1)).any(axis=0), np.nan, z.values))
    return z, scaled, np.where(varies, span / np.where(varies, size, 1), 0).T


def _variances(products: Floats, observations: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    """The variance of the errors, and that to be expected of new ones, by generalised cross-validation."""
    xx, xz, zz = products[:, :-1, :-1], products[:, :-1, -1], products[:, -1, -1]
    inverse = np.linalg.inv(xx + _RIDGE * np.eye(xx.shape[1]))
    explained = ((inverse * xz[:, None]).sum(axis=2) * xz).sum(axis=1)
    freedom = freedom - (1 - _RIDGE * np.diagonal(inverse, axis1=1, axis2=2)).sum(axis=1)
    within = np.maximum(zz - explained, 1e-12) / np.maximum(freedom, 1)
    return within, np.where(freedom >= _LEAST_FREEDOM, within * observations / np.maximum(freedom, 1), np.inf)


def _sparse_coefficients(products: Floats, variance: Floats, ridge: Floats) -> Floats:
    """Adaptive ridge (Frommlet and Nuel, 2016): each round penalises a coefficient b by variance/b².

    One within two standard errors of zero goes there, and a clear one hardly moves. Inputs that say the same,
    such as a price and its discount, share their effect: tested one by one, each would seem needless.
    """
    xx, xz = products[:, :-1, :-1], products[:, :-1, -1:]
    penalty, identity = ridge[..., None], np.eye(xx.shape[1])
    for _ in range(_ROUNDS):
        coefficients = np.linalg.solve(xx + penalty * identity, xz)
        penalty = ridge[..., None] + variance[:, None, None] / (coefficients**2 + 1e-24)
    return np.where(np.abs(coefficients) > 0.01 * np.sqrt(variance)[:, None, None], coefficients, 0)[..., 0]


@kernel
def _apply(offsets: Ints, columns: Floats, found: _Estimates, effect: Floats, doubt: Floats) -> None:
    """The variance is that of the coefficients, and the square of the effect that lies out of reach."""
    k = columns.shape[1] - 1
    for i in range(len(offsets) - 1):
        mean, seen = np.zeros(k), 0
        for t in range(offsets[i], offsets[i + 1]):
            x, missing = columns[t], np.isnan(columns[t, k])
            seen += not missing
            for p in range(k):
                within = min(max(x[p], -found.reach[i, p]), 1 + found.reach[i, p])
                effect[t] += found.coefficients[i, p] * within
                if not missing:
                    mean[p] += (x[p] - mean[p]) / seen
                elif seen:
                    doubt[t] += (found.coefficients[i, p] * (x[p] - within)) ** 2
                    for q in range(k):
                        doubt[t] += (x[p] - mean[p]) * found.covariance[i, p, q] * (x[q] - mean[q])
            doubt[t] = min(max(doubt[t], 0.0), found.most_doubt[i])


@kernel
def _cross_products(offsets: Ints, columns: Floats, filters: Floats, moments: _Moments) -> None:
    """The cross products of the columns' smoothing errors, about their means at each place in the season.

    The season is also removed beforehand, since smoothing would take long to settle into it. `filters`
    holds each series' season and α.
    """
    products, observations, freedom = moments
    k = columns.shape[1]
    for i in range(len(offsets) - 1):
        rows, m, alpha = columns[offsets[i] : offsets[i + 1]], int(filters[i, 0]), filters[i, 1]
        means, sums, counts = np.zeros((m, k)), np.zeros((m, k)), np.zeros(m)
        level, error, seen = np.zeros(k), np.zeros(k), 0
        for t in range(len(rows)):
            if not np.isnan(rows[t, k - 1]):
                counts[t % m] += 1
                for p in range(k):
                    means[t % m, p] += (rows[t, p] - means[t % m, p]) / counts[t % m]
        for t in range(len(rows)):
            if np.isnan(rows[t, k - 1]):
                continue
            seen += 1
            gain, position = max(alpha, 1 / seen), t % m
            for p in range(k):
                step = rows[t, p] - means[position, p] - level[p]
                level[p] += gain * step
                error[p] = step if seen > 1 else 0.0
                sums[position, p] += error[p]
            for p in range(k):
                for q in range(k):
                    products[i, p, q] += error[p] * error[q]
        observations[i], freedom[i] = seen, seen - 1
        for position in range(m):
            if counts[position]:
                freedom[i] -= 1
                for p in range(k):
                    for q in range(k):
                        products[i, p, q] -= sums[position, p] * sums[position, q] / counts[position]
