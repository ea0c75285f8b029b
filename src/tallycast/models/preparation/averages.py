"""Moving averages and medians that pass over missing values."""

import numpy as np

from tallycast.core.arrays import Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel


@kernel
def observed_length(y: Floats) -> int:
    """The length of `y` up to its last observation."""
    n = len(y)
    while n > 0 and np.isnan(y[n - 1]):
        n -= 1
    return n


def moving_average(y: Panel, m: int) -> Floats:
    """The centred average of `m` periods, carried on in a straight line to both ends of each history.

    It is NaN where it would rest on half as many values as is usual in the series, and for a series no
    longer than `m`.
    """
    trend = np.full(len(y.values), np.nan)
    _moving_average(y.offsets, y.values, m, trend)
    return trend


def moving_median(y: Panel, stride: int) -> Floats:
    """The median of the seven nearest values that lie 0, ±stride, ±2·stride… away."""
    median = np.full(len(y.values), np.nan)
    _moving_median(y.offsets, y.values, stride, median)
    return median


def series_means(y: Panel, values: Floats) -> Floats:
    """By series: the mean of its `values` that are not missing, or 0. No series may be empty."""
    seen = ~np.isnan(values)
    counts = np.add.reduceat(seen, y.offsets[:-1])
    means: Floats = np.add.reduceat(np.where(seen, values, 0), y.offsets[:-1]) / np.maximum(counts, 1)
    return means


@kernel
def _moving_average(offsets: Ints, values: Floats, m: int, trends: Floats) -> None:
    half = m // 2
    for i in range(len(offsets) - 1):
        y, trend = values[offsets[i] : offsets[i + 1]], trends[offsets[i] : offsets[i + 1]]
        n = observed_length(y)
        if n <= m:
            continue
        total, count, fewest = 0.0, 0, m * np.sum(~np.isnan(y)) // n // 2
        for t in range(n):
            if not np.isnan(y[t]):
                total, count = total + y[t], count + 1
            if t >= m and not np.isnan(y[t - m]):
                total, count = total - y[t - m], count - 1
            if t >= m - 1 and count > fewest:
                trend[t - half] = total / count
        first, last = half, n - 1 - half
        if m % 2 == 0:
            for t in range(last, first - 1, -1):
                trend[t] = (trend[t] + trend[t - 1]) / 2
        span = min(m, last - first)
        for k in range(1, half + 1):
            trend[first - k] = trend[first] - k * (trend[first + span] - trend[first]) / max(span, half)
            trend[last + k] = trend[last] + k * (trend[last] - trend[last - span]) / max(span, half)


@kernel
def _moving_median(offsets: Ints, values: Floats, stride: int, median: Floats) -> None:
    window = np.empty(7)
    for i in range(len(offsets) - 1):
        a = offsets[i]
        n = observed_length(values[a : offsets[i + 1]])
        for t in range(n):
            before = min(t // stride, max(3, 6 - (n - 1 - t) // stride))
            count, u = 0, t - before * stride
            for _ in range(7):
                if u < n and not np.isnan(values[a + u]):
                    k = count
                    while k > 0 and window[k - 1] > values[a + u]:
                        window[k] = window[k - 1]
                        k -= 1
                    window[k] = values[a + u]
                    count += 1
                u += stride
            if count:
                median[a + t] = (window[(count - 1) // 2] + window[count // 2]) / 2


@kernel
def running_median(x: Floats, half: int, stride: int) -> Floats:
    """The median of every `stride`-th value within `half` either way. `x` has no missing values.

    The window keeps its width at the ends, so that a last value has as little say as any other.
    """
    sample = x[::stride]
    n, side = len(sample), half // stride
    width = min(2 * side + 1, n)
    window, medians = np.empty(width), np.empty(len(x))
    done = 0
    for t in range(n):
        value, k = sample[t], t
        if t >= width:
            k = np.searchsorted(window, sample[t - width])
            while k + 1 < width and window[k + 1] < value:
                window[k], k = window[k + 1], k + 1
        while k > 0 and window[k - 1] > value:
            window[k], k = window[k - 1], k - 1
        window[k] = value
        if t >= width - 1:
            until = len(x) if t == n - 1 else (t - side + 1) * stride
            while done < until:
                medians[done], done = (window[(width - 1) // 2] + window[width // 2]) / 2, done + 1
    return medians


@kernel
def robust_spread(x: Floats) -> float:
    """The standard deviation about zero, from the mean of the sizes that are under three times that mean.

    A run of equal values says nothing of how the others vary, so exact zeros are left out, unless they are
    two thirds of all.
    """
    mean, varied = np.inf, 0
    for value in x:
        varied += abs(value) > 1e-12
    if 3 * varied <= len(x):
        return 0.0
    for _ in range(5):
        total, count = 0.0, 0
        for value in x:
            used = 1e-12 < abs(value) <= 3 * mean
            total, count = total + used * abs(value), count + used
        mean = total / max(count, 1)
    return mean / 0.75
