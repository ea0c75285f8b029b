"""Estimates what inputs and events do to each series."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.core.shard import Regressors

_ALPHAS = (0.02, 0.15, 0.4, 1.0)
# This leaves to the season an event that falls in the same place in every cycle.
_RIDGE = 1e-3
_ROUNDS = 12
_LEAST_FREEDOM = 3


@dataclass(frozen=True)
class Regression:
    effect: Floats
    """By value."""
    kept: Bools
    """By series and regressor."""
    variance: Floats
    """By series: of the errors that are left, by generalised cross-validation."""


class _Moments(NamedTuple):
    """By series."""

    products: Floats
    observations: Floats
    freedom: Floats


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


def regress(z: Panel, x: Floats) -> Regression:
    """Least squares after `z` and `x` have both lost their level and their season.

    The level is lost by taking the errors of simple smoothing, so a trend that an input shares with the
    series by chance is not read as its effect. Each series takes the α and the season that predict best.
    """
    x = _standardised(z, x)
    count, k = len(z), len(x)
    columns = np.ascontiguousarray(np.column_stack([x.T, z.values]))
    least, variance, best = np.full(count, np.inf), np.ones(count), np.zeros((count, k + 1, k + 1))
    for m, alpha in product((1, *z.calendar.seasons), _ALPHAS):
        moments = _Moments(np.zeros(best.shape), np.zeros(count), np.zeros(count))
        _cross_products(z.offsets, columns, alpha, m, moments)
        within, expected = _variances(*moments)
        better = expected < least
        least[better], variance[better], best[better] = (
            expected[better],
            within[better],
            moments.products[better],
        )
    coefficients = _sparse_coefficients(best, variance)
    effect = np.zeros(len(z.values))
    for row, coefficient in zip(x, coefficients.T, strict=True):
        effect += row * np.repeat(coefficient, z.lengths)
    return Regression(effect, coefficients != 0, least)


def _standardised(z: Panel, x: Floats) -> Floats:
    """Each row from 0 to 1 over each history. It is 0 where it is missing, or if it does not vary there."""
    history = np.where(np.isnan(z.values), np.nan, x)
    low, high = (extreme.reduceat(history, z.offsets[:-1], axis=1) for extreme in (np.fmin, np.fmax))
    span = np.where(high - low > 1e-9 * np.abs(high), high - low, np.inf)
    scaled: Floats = (x - np.repeat(low, z.lengths, axis=1)) / np.repeat(span, z.lengths, axis=1)
    return np.nan_to_num(scaled)


def _variances(products: Floats, observations: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    """The variance of the errors, and that to be expected of new ones, by generalised cross-validation."""
    xx, xz, zz = products[:, :-1, :-1], products[:, :-1, -1], products[:, -1, -1]
    inverse = np.linalg.inv(xx + _RIDGE * np.eye(xx.shape[1]))
    explained = ((inverse * xz[:, None]).sum(axis=2) * xz).sum(axis=1)
    freedom = freedom - (1 - _RIDGE * np.diagonal(inverse, axis1=1, axis2=2)).sum(axis=1)
    within = np.maximum(zz - explained, 1e-12) / np.maximum(freedom, 1)
    return within, np.where(freedom >= _LEAST_FREEDOM, within * observations / np.maximum(freedom, 1), np.inf)


def _sparse_coefficients(products: Floats, variance: Floats) -> Floats:
    """Adaptive ridge (Frommlet and Nuel, 2016): each round penalises a coefficient b by variance/b².

    One within two standard errors of zero goes there, and a clear one hardly moves. Inputs that say the same,
    such as a price and its discount, share their effect: tested one by one, each would seem needless.
    """
    xx, xz = products[:, :-1, :-1], products[:, :-1, -1:]
    penalty, identity = np.full(xz.shape, _RIDGE), np.eye(xx.shape[1])
    for _ in range(_ROUNDS):
        coefficients = np.linalg.solve(xx + penalty * identity, xz)
        penalty = _RIDGE + variance[:, None, None] / (coefficients**2 + 1e-24)
    return np.where(np.abs(coefficients) > 0.01 * np.sqrt(variance)[:, None, None], coefficients, 0)[..., 0]


@kernel
def _cross_products(offsets: Ints, columns: Floats, alpha: float, m: int, moments: _Moments) -> None:
    """The cross products of the columns' smoothing errors, about their means at each place in the season.

    The season is also removed beforehand, since smoothing would take long to settle into it.
    """
    products, observations, freedom = moments
    k = columns.shape[1]
    for i in range(len(offsets) - 1):
        rows = columns[offsets[i] : offsets[i + 1]]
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
