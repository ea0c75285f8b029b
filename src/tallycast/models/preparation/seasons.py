"""Seasonal shapes, in which no period's index has seen that period's own value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.models.preparation.averages import moving_average, observed_length

_DECAYS = (1.0, 0.8, 0.6)
_LEAST_TREND = 1e-6


class Shape(NamedTuple):
    period: Ints
    """By series: the length of its longest season, or 0 if it shows none."""
    indices: Floats
    """By value: the term to add, or the factor to multiply by."""


@dataclass(frozen=True)
class Seasons:
    additive: Shape
    multiplicative: Shape


def find_seasons(y: Panel, dense: Bools) -> Seasons:
    """Each season of the calendar in turn, the longer one taking what the shorter leaves.

    Only a series that is `dense`, and never negative, can have a multiplicative season.
    """
    size = len(y.values)
    additive = Shape(np.zeros(len(y), np.int64), np.zeros(size))
    multiplicative = Shape(np.zeros(len(y), np.int64), np.ones(size))
    proportional = np.repeat(dense & ~y.any(y.values < 0), y.lengths)
    for m in y.calendar.seasons:
        trend = moving_average(y, m)
        ratios = y.values / np.where(proportional & (trend > _LEAST_TREND), trend, np.nan)
        for shape, detrended in ((additive, y.values - trend), (multiplicative, np.minimum(ratios, m))):
            _add_season(y.offsets, detrended - shape.indices, m, shape)
    np.maximum(multiplicative.indices, 0, out=multiplicative.indices)
    return Seasons(additive, multiplicative)


@kernel
def _from_other_cycles(x: Floats, m: int, decay: float, mean: Floats, mass: Floats) -> None:
    """mean[t] = the average of x[t ± km] for k ≥ 1, with weights decay^k."""
    for position in range(m):
        total, count = 0.0, 0.0
        t = position
        while t < len(x):
            mean[t], mass[t] = total, count
            if not np.isnan(x[t]):
                total, count = decay * total + x[t], decay * count + 1
            t += m
        total, count = 0.0, 0.0
        while t >= m:
            t -= m
            mean[t] = (mean[t] + total) / max(mass[t] + count, 1e-300)
            if not np.isnan(x[t]):
                total, count = decay * total + x[t], decay * count + 1


@kernel
def _add_season(offsets: Ints, detrended: Floats, m: int, shape: Shape) -> None:
    """Add to `shape` the season of length `m` in each series that has two cycles of it.

    A period's index is the average of the values in the other cycles, shrunk by the regression of the values
    on those averages. The fit of that regression also chooses how fast far cycles are forgotten.
    """
    for i in range(len(offsets) - 1):
        x = detrended[offsets[i] : offsets[i + 1]]
        n = observed_length(x)
        if n < 2 * m:
            continue
        mean, mass, best = np.empty(len(x)), np.empty(len(x)), np.zeros(len(x))
        explained = 1e-18
        for decay in _DECAYS:
            _from_other_cycles(x, m, decay, mean, mass)
            cross, square = 0.0, 1e-18
            for t in range(n):
                if not np.isnan(x[t]):
                    cross, square = cross + x[t] * mean[t], square + mean[t] ** 2
            shrink = min(max(cross / square, 0.0), 1.0)
            if shrink * (2 * cross - shrink * square) > explained:
                explained, shape.period[i] = shrink * (2 * cross - shrink * square), m
                for t in range(len(x)):
                    best[t] = shrink * mean[t]
        for t in range(len(x)):
            shape.indices[offsets[i] + t] += best[t]
