"""The standard errors of predictions, from their one-step errors."""

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.models.combine import Combination
from tallycast.models.preparation.prepare import Prepared

_MEMORY_IN_REACHES = 4
_LEAST_MEMORY = 72
# The errors may grow with the prediction plus this share of the series' mean.
_FLOOR = 0.1
# The gain in log-likelihood that it takes to believe that they do.
_EVIDENCE = 2.0
_ENOUGH_OBSERVATIONS = 8


def standard_errors(prepared: Prepared, actual: Floats, mixed: Combination) -> Floats:
    """By value of the problem, in the units of the `actual` values. Their odd days count in full."""
    problem, scale, adjustment = prepared.problem, prepared.scale, prepared.adjustment
    offsets, y = problem.y.offsets, actual / scale
    variance = np.empty(len(y))
    _one_step_variances(
        *(offsets, y, adjustment.restore(mixed.predict) / scale, mixed.growth, ~problem.intermittent),
        *(1 - 1 / max(_MEMORY_IN_REACHES * problem.pace.reach, _LEAST_MEMORY), variance),
    )
    _widen(offsets, y, mixed.growth, mixed.disagreement * (adjustment.factor / scale) ** 2, variance)
    std: Floats = np.sqrt(variance) * scale
    return std


def least_standard_errors(y: Panel) -> Floats:
    """By value: a floor for very short series, whose few observations may agree by chance.

    It is the largest observation, halved for each one. For whole numbers it is at least the standard error of
    the mean of as many Poisson counts.
    """
    count = y.count(~np.isnan(y.values))
    if not (short := (count > 0) & (count < _ENOUGH_OBSERVATIONS)).any():
        return np.zeros(len(y.values))
    size = np.zeros(len(y))
    np.fmax.at(size, y.owners(), np.abs(y.values))
    counting = np.sqrt(size / np.maximum(count, 1)) * ~y.any(y.values % 1 > 0)
    return np.repeat(np.maximum(size * 0.5**count, counting) * short, y.lengths)


@kernel
def _one_step_variances(
    offsets: Ints, y: Floats, predict: Floats, growth: Floats, dense: Bools, keep: float, variance: Floats
) -> None:
    """variance = σ²·sizeᵖ, where size follows the prediction, and p is 0, 1 or 2 by likelihood.

    σ² is a mean of squared errors in which each counts `keep` times as much as the next.
    """
    for i in range(len(offsets) - 1):
        a, b = offsets[i], offsets[i + 1]
        total, count, positive = 0.0, 0, dense[i]
        for t in range(a, b):
            if not np.isnan(y[t]):
                total, count, positive = total + y[t], count + 1, positive and y[t] >= 0
        per_mean = count / total if positive else 0.0
        plain, linear, squared, logs, mass = 1e-300, 1e-300, 1e-300, 0.0, 0.0
        for t in range(a + 1, b):
            if not np.isnan(y[t]):
                size, square = max(predict[t], 0.0) * per_mean + _FLOOR, (y[t] - predict[t]) ** 2 / growth[t]
                plain, mass = keep * plain + square, keep * mass + 1
                linear, squared = keep * linear + square / size, keep * squared + square / (size * size)
                logs = keep * logs + np.log(size) if positive else np.inf
        power, squares, least = 0, plain, mass * np.log(plain) - 2 * _EVIDENCE
        for p, trial in ((1, linear), (2, squared)):
            if mass * np.log(trial) + p * logs < least:
                power, squares, least = p, trial, mass * np.log(trial) + p * logs
        for t in range(a, b):
            size = max(predict[t], 0.0) * per_mean + _FLOOR
            variance[t] = squares / max(mass - 2, 1) * (size if power > 0 else 1) * (size if power > 1 else 1)


@kernel
def _widen(offsets: Ints, y: Floats, growth: Floats, disagreement: Floats, variance: Floats) -> None:
    """Let the variance grow as the models say, and further for what they take as known.

    That is their parameters, which tell less the longer the gap is against the history, and which of them
    is right. As much disagreement as was usual in the history is in the one-step errors already.
    """
    for i in range(len(offsets) - 1):
        gap, seen, usual = 0, 0, 0.0
        for t in range(offsets[i], offsets[i + 1]):
            variance[t] *= growth[t]
            if gap:
                variance[t] *= 1 + gap / seen * (1 - 0.5 / max(growth[t], 1.0))
                variance[t] += max(disagreement[t] - usual / seen, 0.0)
            if not np.isnan(y[t]):
                usual += disagreement[t]
            gap, seen = (gap + 1, seen) if np.isnan(y[t]) else (0, seen + 1)
