"""Turns predictions into quantiles and limits, for queries and exports alike.

A mean and a variance fix a first distribution: negative binomial for small counts, gamma for other values
that cannot be negative, and normal for the rest. A run's own errors then correct its shape: the quantile at
the normal score z is that distribution's at z + δ(z).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Floats
from tallycast.core.kernels import kernel

SCORES = np.array([-3.1, -2.6, -2.0, -1.3, -0.65, 0, 0.65, 1.3, 2.0, 2.6, 3.1])
"""The normal scores at which δ is learned."""
BANDS = 8
"""δ has a row for each of std ÷ mean = 1/16, 1/8 … 4, and a last one for values that may be negative."""

_HEAVY = np.array([-2.02, -0.72, -0.03, 0.2, 0.15, 0, -0.15, -0.2, 0.03, 0.72, 2.02])
"""The δ of Student's t with 4 degrees of freedom, scaled to a variance of 1."""
_MOST_VARIATION = 10.0
"""Of std ÷ mean, so that a prediction of zero keeps the tail that its variance calls for."""
_MOST_COUNT, _MOST_COUNT_STD = 20.0, 30.0
"""Past these, a count's distribution is a rounded gamma with the negative binomial's skewness."""
_CUBE_ROOT_VARIATION = 0.25
"""Below this std ÷ mean, a gamma's cube root is normal to within 0.01 std (Wilson and Hilferty, 1931)."""
_MOST_SCORE, _TABLE_ROWS, _TABLE_COLUMNS = 6.0, 96, 121
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class OutcomeShape:
    """What a distribution needs beyond a mean and a variance. Each array broadcasts to the predictions."""

    correction: Floats
    """δ, by band and score."""
    share: Floats | float = 1.0
    """How much of δ applies. It is learned on single leaves and periods, and fades in their sums."""
    unit: Floats | float = 0.0
    """Outcomes are whole multiples of this, unless it is 0."""
    known: Floats | float = 0.0
    """The part of the prediction that has happened already."""
    moved: Floats | float = 0.0
    """How far a hierarchy's method has moved the prediction from the leaves' own."""
    tails: Floats | float = 0.0
    """How far the shape goes from normal tails toward heavy ones, from 0 to 1."""


@dataclass(frozen=True)
class Distribution:
    """Of the outcomes, by group and period. Without a `shape` it is normal, and cut off at zero."""

    predict: Floats
    std: Floats
    nonnegative: Bools
    shape: OutcomeShape | None = None

    def limits(self, level: float) -> list[Floats]:
        """The two bounds between which `level` percent of outcomes lie."""
        return self.quantiles([50 - level / 2, 50 + level / 2])

    def quantiles(self, percents: Sequence[float]) -> list[Floats]:
        scores = np.array([NormalDist().inv_cdf(min(max(p / 100, 1e-15), 1 - 1e-15)) for p in percents])
        if self.shape is None:
            floor = np.where(self.nonnegative, 0, -np.inf)
            return [np.maximum(self.predict + z * self.std, floor) for z in scores]
        found = self._about(self.predict, self.shape, scores)
        if not np.any(self.shape.moved):
            return list(found)
        # Either prediction may be the right one, so the outer quantiles reach as far as those of both.
        own = self._about(self.predict - self.shape.moved, self.shape, scores)
        unit = np.broadcast_to(self.shape.unit, self.predict.shape)
        for z, quantile, other in zip(scores, found, own, strict=True):
            reach = min(abs(z), 1) * np.maximum(np.sign(z) * (other - quantile), 0)
            reach[unit > 0] = np.round(reach[unit > 0] / unit[unit > 0]) * unit[unit > 0]
            quantile += np.sign(z) * reach
        return list(found)

    def bands(self) -> Floats:
        """Where each prediction lies among the rows of δ."""
        with np.errstate(all="ignore"):
            band = np.clip(np.log2(self.std / np.maximum(self.predict, 0)) + 4, 0, BANDS - 2)
        return np.where(self.nonnegative, band, BANDS - 1)

    def _about(self, predict: Floats, shape: OutcomeShape, scores: Floats) -> Floats:
        ahead = Distribution(predict - shape.known, self.std, self.nonnegative)
        columns = ahead.predict, self.std, shape.unit, ahead.bands(), shape.share, shape.tails
        cells = _Cells(
            *(np.broadcast_to(column, predict.shape).astype(np.float64).ravel() for column in columns)
        )
        order = np.argsort(scores)
        deltas = np.array([np.interp(scores[order], SCORES, row) for row in (*shape.correction, _HEAVY)])
        found = np.empty((len(scores), predict.size))
        # A large sum is too nearly normal to need the table, which takes SciPy's import to make.
        varied = np.fmax(cells.std, cells.unit) >= 0.99 * _CUBE_ROOT_VARIATION * cells.mean
        gamma = _gamma_table() if varied.any() else np.full((_TABLE_ROWS, _TABLE_COLUMNS), np.nan)
        _quantiles(cells, scores[order], deltas, gamma, found)
        return found[np.argsort(order)].reshape(len(scores), *predict.shape) + shape.known


class _Cells(NamedTuple):
    mean: Floats
    std: Floats
    unit: Floats
    band: Floats
    share: Floats
    tails: Floats


@kernel
def _quantiles(cells: _Cells, scores: Floats, deltas: Floats, gamma: Floats, found: Floats) -> None:
    """A row of `found` for each of the rising `scores`."""
    z = np.empty(len(scores))
    for i in range(len(cells.mean)):
        mean, std, unit, band = cells.mean[i], cells.std[i], cells.unit[i], cells.band[i]
        if unit > 0:
            mean, std = mean / unit, std / unit
            std = max(std, math.sqrt(mean % 1 * (1 - mean % 1))) if std >= 0 else std
        if not std > 0 or math.isnan(mean):
            found[:, i] = cells.mean[i] + 0 * std
            continue
        band = 0.0 if math.isnan(band) else band
        row, signed = min(int(band), BANDS - 2), band == BANDS - 1
        for j in range(len(z)):
            delta = deltas[row, j] + (band - row) * (deltas[row + 1, j] - deltas[row, j])
            z[j] = scores[j] + cells.share[i] * delta + cells.tails[i] * deltas[BANDS, j]
        if not signed:
            mean = max(mean, std / _MOST_VARIATION)
            if unit > 0 and mean < _MOST_COUNT and std < _MOST_COUNT_STD and std * std > mean / 2:
                _count_quantiles(mean, std * std, z)
                for j in range(len(z)):
                    found[j, i] = z[j] * unit
                continue
        half_skewness = 0.0 if signed else max(std / mean - (0.5 / std if unit > 0 else 0.0), 0.0)
        for j in range(len(z)):
            value = mean + std * _gamma_quantile(half_skewness, z[j], gamma)
            if not signed and value < _NEGLIGIBLE * std:
                value = 0.0
            found[j, i] = (np.rint(value) + 0.0) * unit if unit > 0 else value


@kernel
def _count_quantiles(mean: float, variance: float, z: Floats) -> None:
    """Turns rising scores into counts, by Panjer's recursion P(k) = (a + b/k)·P(k − 1).

    That is the negative binomial, Poisson's or the binomial, as the variance is above, at or below the mean.
    """
    a = 1 - mean / variance
    b = mean * mean / variance - a
    chance = math.exp((a + b) * (math.log1p(-a) / a if a else -1.0))
    count, total = 0, chance
    for j in range(len(z)):
        wanted = min(0.5 * math.erfc(-z[j] / math.sqrt(2)), 1 - 1e-10)
        while total < wanted and a * (count + 1) + b > 0 and chance > 1e-18:
            count += 1
            chance *= a + b / count
            total += chance
        z[j] = count


@kernel
def _gamma_quantile(variation: float, z: float, gamma: Floats) -> float:
    """In standard deviations from the mean, for the gamma distribution whose std ÷ mean is `variation`."""
    if variation < _CUBE_ROOT_VARIATION:
        x = (z - variation / 3) / 3
        return x * (3 + variation * x * (3 + variation * x))
    down = math.log(variation / _CUBE_ROOT_VARIATION) / math.log(_MOST_VARIATION / _CUBE_ROOT_VARIATION)
    down = min(down, 1 - 1e-9) * (_TABLE_ROWS - 1)
    across = min(max((z / _MOST_SCORE + 1) / 2, 0.0), 1 - 1e-9) * (_TABLE_COLUMNS - 1)
    i, j = int(down), int(across)
    above = gamma[i, j] + (across - j) * (gamma[i, j + 1] - gamma[i, j])
    below = gamma[i + 1, j] + (across - j) * (gamma[i + 1, j + 1] - gamma[i + 1, j])
    root: float = above + (down - i) * (below - above)
    return (root * root * root - 1) / variation


@cache
def _gamma_table() -> Floats:
    """The cube root of quantile ÷ mean, which is nearly straight. Looking it up is 50 times as fast."""
    from scipy.special import gammaincinv, ndtr

    square = np.geomspace(_CUBE_ROOT_VARIATION, _MOST_VARIATION, _TABLE_ROWS)[:, None] ** 2
    chances = ndtr(np.linspace(-_MOST_SCORE, _MOST_SCORE, _TABLE_COLUMNS))
    return np.asarray(np.cbrt(gammaincinv(1 / square, chances) * square))
