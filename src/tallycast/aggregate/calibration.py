"""The variance of a sum of leaves, from the errors that the same sum made in the past.

    variance = factor × independent × season × growth

`independent` is the sum of the leaves' own variances, and `factor` is how much larger the group's squared
errors have been than that. It holds the correlation between the leaves without any matrix of them.
"""

import numpy as np

from tallycast.aggregate.sums import Sums
from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Bools, Floats, ratio, row_means, row_totals
from tallycast.store.run import Backtest

LEAST_ERRORS = 8

_HALF_LIFE, _LEAST_HALF_LIFE = 0.25, 12
"""Of an error's weight: as a share of the stored periods, and in periods."""
_PRIOR_WEIGHT, _PRIOR_PER_KURTOSIS = 0.1, 2
"""Of a factor of 1. It keeps the limits open where every error is zero, and steady where a few are huge."""
_BACKTEST_WEIGHT, _FULL_BACKTEST = 0.15, 12
_SEASON_WEIGHT = 0.15
_HALF_TRUSTED_SERIES = 5
_MODEL_GROWTH_ALONE, _MODEL_GROWTH, _BACKTEST_GROWTH = 0.75, 0.2, 0.35
"""The shares taken of the growth that the models expect, without a backtest and with one, and of its own."""
_MOST_SLOPE = 3
"""A random walk's variance grows by 1 a step. Far more shows only that the one-step errors are near zero."""
_YEARLY_GROWTH = 1.25
"""What a year adds to the variance, for changes that the history does not show."""
_YEAR_SECONDS = 365.25 * 86_400


def can_calibrate(errors: Sums) -> Bools:
    """For each group, whether it has enough past errors."""
    return np.asarray(np.sum(~np.isnan(errors["residual"]), axis=1) >= LEAST_ERRORS)


def calibrated_variance(
    errors: Sums, timeline: Timeline, divisor: Floats | float, tested: Backtest
) -> Floats:
    """The variance of each group's total ÷ `divisor`, in each period shown."""
    past = timeline.fine_history
    independent = errors["independent"]
    scale = np.sqrt(np.where(independent > 0, independent, np.nan))
    residual = (errors["residual"] / scale)[:, :past]
    backtest = (errors["backtest"] / scale)[:, ~np.isnan(errors["backtest"]).all(axis=0)]
    modelled = np.fmax(ratio(errors["grown"], independent, 1)[:, past:], 1)
    growth = _growth(modelled, timeline, tested)

    factor = _factor(residual, backtest, growth, errors)
    one_step = factor * _throughout(independent) * _season(residual, timeline) / divisor**2
    one_step = np.where(np.isnan(divisor), 0, one_step)
    persistence = _persistence(residual, modelled, timeline)
    return _accumulated(one_step, growth, persistence, timeline)


def _factor(residual: Floats, backtest: Floats, growth: Floats, errors: Sums) -> Floats:
    """The mean square of the scaled errors: mostly the recent one-step ones, and partly the backtest's."""
    past = residual.shape[1]
    stored = ~np.isnan(residual)
    age = np.arange(past)[::-1] / np.maximum(_HALF_LIFE * row_totals(stored * 1.0), _LEAST_HALF_LIFE)
    # A period says less about today's group when its leaves hold less of today's variance.
    presence = np.minimum(
        ratio(errors["independent"][:, :past], row_means(errors["independent"][:, past:]), 1), 1
    )
    weights = np.where(stored, presence * 0.5**age, 0)
    kurtosis = ratio(row_means(residual**4), row_means(residual**2) ** 2, 0)
    prior = _PRIOR_WEIGHT + _PRIOR_PER_KURTOSIS * np.maximum(kurtosis - 3, 0)
    in_sample = (row_totals(weights * residual**2) + prior) / (row_totals(weights) + prior)

    tested = ~np.isnan(backtest)
    out_of_sample = ratio(row_totals(backtest**2), row_totals(growth[:, : backtest.shape[1]] * tested), 0)
    share = _BACKTEST_WEIGHT * np.minimum(row_totals(tested * 1.0) / _FULL_BACKTEST, 1)
    return np.asarray((1 - share) * in_sample + share * out_of_sample)


def _growth(modelled: Floats, timeline: Timeline, tested: Backtest) -> Floats:
    """How many times larger the variance is at each step of the lead than at the first."""
    trust = slope = 0.0
    if tested.periods > 1 and tested.one_step > 0:
        trust = tested.series / (tested.series + _HALF_TRUSTED_SERIES)
        excess = (tested.multi_step / tested.one_step) ** 2 - 1
        slope = float(np.clip(excess / ((tested.periods - 1) / 2), 0, _MOST_SLOPE))
    seconds = timeline.windows.fine.times(np.arange(timeline.lead, timeline.windows.end)).astype(np.int64)
    return np.asarray(
        1
        + ((1 - trust) * _MODEL_GROWTH_ALONE + trust * _MODEL_GROWTH) * (modelled - 1)
        + trust * _BACKTEST_GROWTH * slope * np.arange(len(seconds))
        + _YEARLY_GROWTH * (seconds - seconds[0]) / _YEAR_SECONDS
    )


def _season(residual: Floats, timeline: Timeline) -> Floats:
    """Some periods of a season are harder to predict than others."""
    length = min(timeline.windows.fine.seasons, default=1)
    by_phase = np.hstack([row_means(residual[:, phase::length] ** 2) for phase in range(length)])
    relative = np.nan_to_num(ratio(by_phase, row_means(residual**2), 1), nan=1)
    return 1 + _SEASON_WEIGHT * (
        relative[:, np.arange(timeline.windows.end - timeline.windows.start) % length] - 1
    )


def _throughout(independent: Floats) -> Floats:
    """Periods from before the stored errors take the first variance that is stored."""
    first = np.take_along_axis(independent, (~np.isnan(independent)).argmax(axis=1, keepdims=True), axis=1)
    return np.where(np.isnan(independent), first, independent)


def _persistence(residual: Floats, modelled: Floats, timeline: Timeline) -> Floats:
    """The share of the first step's variance that the later steps of a coarse period inherit.

    Smoothing with weight α passes on α, and its variance grows by α² a step. To that comes whatever
    correlation is left in the one-step errors.
    """
    alpha = np.sqrt(modelled[:, :2].max(axis=1, keepdims=True) - 1)
    size = round(len(timeline.terms[0]) / len(timeline.periods))
    return np.asarray(np.clip(alpha + _correlation(residual, size), 0, 1))


def _correlation(errors: Floats, size: int) -> Floats:
    """The mean correlation of two errors that lie within `size` periods of each other."""
    if (size := min(size, errors.shape[1])) < 2:
        return np.zeros((len(errors), 1))

    def moving_sums(values: Floats) -> Floats:
        running = np.pad(np.nancumsum(values, axis=1), ((0, 0), (1, 0)))
        return running[:, size:] - running[:, :-size]

    return (ratio(row_totals(moving_sums(errors) ** 2), row_totals(moving_sums(errors**2)), 1) - 1) / (
        size - 1
    )


def _accumulated(one_step: Floats, growth: Floats, persistence: Floats, timeline: Timeline) -> Floats:
    """Sums the covariances within each period shown.

    Lead steps j < k share what step j carries forward: cov = √(v_j v_k) × (growth_j − 1 + persistence).
    One-step errors in the history are taken as independent.
    """
    target, source, weight = timeline.terms
    past = timeline.fine_history
    result = timeline.add(one_step, power=2)
    ahead = source >= past
    if not ahead.any():
        return result
    target, step = target[ahead], source[ahead] - past
    size = np.sqrt(one_step[:, past + step]) * weight[ahead]
    firsts = np.flatnonzero(np.diff(target, prepend=-1))
    running = np.cumsum(size, axis=1)
    later = running[:, np.searchsorted(target, target, side="right") - 1] - running
    terms = size**2 * growth[:, step] + 2 * size * later * (growth[:, step] - 1 + persistence)
    result[:, target[firsts]] = np.add.reduceat(terms, firsts, axis=1)
    return result
