"""Sums up the errors, or the actuals, of each series in one pass."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Floats, Ints
from tallycast.core.kernels import in_parallel, kernel
from tallycast.core.panel import Panel


class Scale(IntEnum):
    """What the error y − ŷ is divided by. Where that is zero, the period is passed over."""

    NONE = 0
    ACTUAL = 1
    PREDICTION = 2
    MIDPOINT = 3
    CHANGE = 4


class Errors(NamedTuple):
    """Per series; NaN where there is no error. The last five are of the errors' absolute values."""

    number: Floats
    least: Floats
    most: Floats
    mean: Floats
    squares: Floats
    smallest: Floats
    largest: Floats
    size: Floats
    median: Floats
    geometric: Floats


class Actuals(NamedTuple):
    """Per series, where there is an error: Σy², Σ(y − ȳ)², the mean of |Δy|, and Σ(Δy − mean Δy)²."""

    squares: Floats
    variation: Floats
    change: Floats
    change_variation: Floats


def errors(actual: Panel, predict: Floats, scale: Scale) -> Errors:
    out = np.full((len(Errors._fields), len(actual)), np.nan)
    in_parallel(_errors, actual.offsets, actual.values, predict, int(scale), out)
    return Errors(*out)


def actuals(actual: Panel, predict: Floats) -> Actuals:
    out = np.full((len(Actuals._fields), len(actual)), np.nan)
    in_parallel(_actuals, actual.offsets, actual.values, predict, out)
    return Actuals(*out)


_NONE, _ACTUAL, _PREDICTION, _MIDPOINT = (int(scale) for scale in list(Scale)[:4])
# A running product is turned into a logarithm only when it nears the limits of a float.
_TINY, _HUGE = 1e-100, 1e100


@kernel
def _errors(
    first: int, last: int, offsets: Ints, y: Floats, predict: Floats, scale: int, out: Floats
) -> None:
    longest = 0
    for i in range(first, last):
        longest = max(longest, offsets[i + 1] - offsets[i])
    sizes = np.empty(longest)
    for i in range(first, last):
        n, total, squares, size, logs, product = 0, 0.0, 0.0, 0.0, 0.0, 1.0
        least, most, smallest = math.inf, -math.inf, math.inf
        for t in range(offsets[i], offsets[i + 1]):
            error = y[t] - predict[t]
            if scale == _ACTUAL:
                error /= y[t]
            elif scale == _PREDICTION:
                error /= predict[t]
            elif scale == _MIDPOINT:
                error /= (y[t] + predict[t]) / 2
            elif scale != _NONE:
                error /= y[t] - y[t - 1] if t > offsets[i] else 0.0
            if not math.isfinite(error):
                continue
            sizes[n] = abs(error)
            total, squares, size = total + error, squares + error * error, size + sizes[n]
            least, most, smallest = min(least, error), max(most, error), min(smallest, sizes[n])
            product *= sizes[n]
            if smallest > 0 and not _TINY < product < _HUGE:
                logs, product = logs + math.log(product), 1.0
            n += 1
        out[0, i] = n
        if n:
            out[1, i], out[2, i], out[3, i], out[4, i] = least, most, total / n, squares
            out[5, i], out[6, i], out[7, i] = smallest, max(most, -least), size / n
            out[8, i] = _median(sizes, n)
            out[9, i] = math.exp((logs + math.log(product)) / n) if smallest > 0 else 0.0


@kernel
def _median(values: Floats, n: int) -> float:
    """The median of the first `n` values, which it reorders: quickselect, with no branch on a value."""
    low, high, middle = 0, n, n // 2
    while True:
        pivot, below = values[(low + high) // 2], low
        for k in range(low, high):
            value = values[k]
            values[k], values[below] = values[below], value
            below += value < pivot
        if middle < below:
            high = below
            continue
        low = below
        for k in range(below, high):
            value = values[k]
            values[k], values[low] = values[low], value
            low += value == pivot
        if middle < low:
            break
    before = pivot if n % 2 else 0.0
    for k in range(middle):
        before = max(before, values[k])
    return float((before + pivot) / 2)


@kernel
def _actuals(first: int, last: int, offsets: Ints, y: Floats, predict: Floats, out: Floats) -> None:
    """Sums are taken about the first value, so that a constant has a variation of exactly zero."""
    for i in range(first, last):
        n, squares, origin, total, about = 0, 0.0, 0.0, 0.0, 0.0
        steps, size, first_step, step_total, step_about = 0, 0.0, 0.0, 0.0, 0.0
        for t in range(offsets[i], offsets[i + 1]):
            if not math.isfinite(y[t] - predict[t]):
                continue
            origin = origin if n else y[t]
            n, squares = n + 1, squares + y[t] * y[t]
            total, about = total + (y[t] - origin), about + (y[t] - origin) * (y[t] - origin)
            if t > offsets[i] and not math.isnan(y[t - 1]):
                step = y[t] - y[t - 1]
                first_step = first_step if steps else step
                steps, size, step = steps + 1, size + abs(step), step - first_step
                step_total, step_about = step_total + step, step_about + step * step
        if n:
            out[0, i], out[1, i] = squares, max(about - total * total / n, 0.0)
        if steps:
            out[2, i], out[3, i] = size / steps, max(step_about - step_total * step_total / steps, 0.0)
