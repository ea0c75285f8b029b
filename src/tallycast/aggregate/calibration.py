"""The variance of a sum of leaves, from the errors that the same sum made in the past.

    variance = factor × independent × season × growth

`independent` is the sum of the leaves' own variances, and `factor` is how much larger the group's squared
errors have been than that. It holds the correlation between the leaves without any matrix of them.
"""

from typing import NamedTuple

import numpy as np

from tallycast.aggregate.sums import Sums
from tallycast.aggregate.timeline import Timeline, sums_to_step
from tallycast.core.arrays import Bools, Floats, ratio, row_means, row_totals
from tallycast.core.kernels import kernel
from tallycast.store.run import Rules

LEAST_ERRORS = 8


class _Weights(NamedTuple):
    half_life: float
    """Of an error's weight, as a share of the stored periods; but 48 times this at least."""
    prior_per_kurtosis: float
    """Of a factor of 1, which steadies the limits where a few errors are huge."""
    backtest: float
    """In the factor. It needs a backtest of every leaf, which only runs of format 1 are sure to have."""
    model_growth: float
    """The share taken of the growth that the models expect, beside a backtest."""
    backtest_growth: float
    yearly_growth: float
    """What a year adds to the variance, for changes that the history does not show."""


# perf/limits.py and perf/quantiles.py measure these. A run of format 1 keeps the limits that it gave.
_WEIGHTS = _Weights(0.75, 0.5, 0.0, 0.25, 0.7, 0.5)
_FORMAT_1_WEIGHTS = _Weights(0.25, 2.0, 0.15, 0.2, 0.35, 1.25)

_LEAST_STORED, _FULL_BACKTEST = 48, 12
_PRIOR_WEIGHT = 0.1
"""Of a factor of 1. It keeps the limits open where every error is zero."""
_SEASON_WEIGHT = 0.15
_HALF_TRUSTED_SERIES = 5
_MODEL_GROWTH_ALONE = 0.75
_LEAST_SUMS, _LEAST_DRIFT = 4, 0.25
_MOST_SLOPE = 3
"""A random walk's variance grows by 1 a step. Far more shows only that the one-step errors are near zero."""
_YEAR_SECONDS = 365.25 * 86_400


class PeriodCovariance(NamedTuple):
    """Of each group's errors between fine periods. One-step errors in the history are taken as independent.

    Lead steps j < k share what step j carries forward: cov = √(v_j v_k) × (growth_j − 1 + persistence).
    """

    one_step: Floats
    """v, in every period."""
    growth: Floats
    """How many times v the variance is at each step of the lead."""
    residual: Floats
    """The scaled one-step errors."""
    alpha: Floats
    doubt: Floats
    """At each step of the lead, a further standard error that all steps share."""

    @property
    def excess_kurtosis(self) -> Floats:
        return _excess_kurtosis(self.residual**2)

    def persistence(self, size: int) -> Floats:
        """The share of the first step's variance that the others among `size` steps inherit.

        Smoothing with weight α passes on α, and its variance grows by α² a step. To that comes whatever
        correlation is left in the one-step errors.
        """
        return np.asarray(np.clip(self.alpha + _correlation(self.residual, size), 0, 1))

    def accumulated(self, timeline: Timeline) -> Floats:
        """The variance in each period shown."""
        if timeline.is_fine:
            past = timeline.fine_history
            variance = np.hstack([self.one_step[:, :past], self.one_step[:, past:] * self.growth])
        else:
            size = round(len(timeline.terms[0]) / len(timeline.periods))
            variance = _accumulated(self.one_step, self.growth, self.persistence(size), timeline)
        if self.doubt.any():
            variance += timeline.add(np.pad(self.doubt, ((0, 0), (timeline.fine_history, 0)))) ** 2
        return variance

    def running(self, std: Floats, steps: Floats) -> Floats:
        """The variance of the total over the first `steps` of a lead whose standard errors are `std`."""
        doubt = np.minimum(self.doubt, std)
        variance = std**2 - doubt**2
        size = np.sqrt(variance / self.growth)
        carried = size * (self.growth - 1)
        inherited, shared = (
            sums_to_step(2 * size * (np.cumsum(rows, axis=1) - rows), steps) for rows in (carried, size)
        )
        # The persistence is measured over 2, 4, 8 … steps, and taken as straight between them.
        place = np.log2(np.clip(steps, 2, max(self.residual.shape[1], 2)))
        persistence = sum(
            np.maximum(1 - np.abs(place - power), 0) * self.persistence(2**power)
            for power in range(int(place.min()), int(np.ceil(place.max())) + 1)
        )
        alone = sums_to_step(variance, steps, power=2)
        return np.asarray(alone + inherited + persistence * shared + sums_to_step(doubt, steps) ** 2)


def can_calibrate(errors: Sums) -> Bools:
    """A column that says, for each group, whether it has enough past errors."""
    return np.asarray(np.sum(~np.isnan(errors["residual"]), axis=1, keepdims=True) >= LEAST_ERRORS)


def backtest_trust(series: int) -> float:
    return series / (series + _HALF_TRUSTED_SERIES)


def covariance(
    errors: Sums, timeline: Timeline, rules: Rules, divisor: Floats | float = 1.0
) -> PeriodCovariance:
    """Of each group's total ÷ `divisor`."""
    weights = _WEIGHTS if rules.errors else _FORMAT_1_WEIGHTS
    past, independent = timeline.fine_history, errors["independent"]
    scale = np.sqrt(np.where(independent > 0, independent, np.nan))
    residual = errors["residual"][:, :past] / scale[:, :past]
    modelled = np.fmax(ratio(errors["grown"][:, past:], independent[:, past:], 1), 1)
    drift = _drift(residual, modelled.shape[1]) ** (1 - errors["share"]) if rules.errors else 1.0
    growth = _growth(modelled, drift, timeline, rules, weights)

    tested = slice(past - min(growth.shape[1], past // 3), past)
    backtest = errors["backtest"][:, tested] / scale[:, tested]
    factor = _factor(residual, backtest, growth, independent, weights)
    one_step = factor * _throughout(independent) * _season(residual, timeline) / divisor**2
    alpha = np.sqrt(modelled[:, :2].max(axis=1, keepdims=True) - 1)
    doubt = np.nan_to_num(np.abs(errors["doubt"]) / divisor)[:, past:]
    return PeriodCovariance(np.where(np.isnan(divisor), 0, one_step), growth, residual, alpha, doubt)


def _factor(
    residual: Floats, backtest: Floats, growth: Floats, independent: Floats, weights: _Weights
) -> Floats:
    """The mean square of the scaled errors: mostly the recent one-step ones, and partly the backtest's."""
    past = residual.shape[1]
    stored, squares = ~np.isnan(residual), residual**2
    half_life = weights.half_life * np.maximum(stored.sum(axis=1, keepdims=True), _LEAST_STORED)
    # A period says less about today's group when its leaves hold less of today's variance.
    presence = np.minimum(ratio(independent[:, :past], row_means(independent[:, past:]), 1), 1)
    weight = np.where(stored, presence * np.exp2(-np.arange(past)[::-1] / half_life), 0)
    prior = _PRIOR_WEIGHT + weights.prior_per_kurtosis * _excess_kurtosis(squares)
    in_sample = (row_totals(weight * squares) + prior) / (row_totals(weight) + prior)

    tested = ~np.isnan(backtest)
    out_of_sample = ratio(row_totals(backtest**2), row_totals(growth[:, : backtest.shape[1]] * tested), 0)
    share = weights.backtest * np.minimum(row_totals(tested * 1.0) / _FULL_BACKTEST, 1)
    return np.asarray((1 - share) * in_sample + share * out_of_sample)


def _excess_kurtosis(squares: Floats) -> Floats:
    return np.maximum(ratio(row_means(squares**2), row_means(squares) ** 2, 0) - 3, 0)


def _drift(residual: Floats, horizon: int) -> Floats:
    """The share of its leaves' growth that a group takes, which is less if its errors undo one another.

    A smoothed level moves by α times the sum of the errors. So where such sums have varied less than those of
    independent errors do, as when a dip is soon made good, the variance grows that much more slowly.
    Nor does it grow from the part of the variance that a few odd periods have put there.
    """
    size = min(horizon, residual.shape[1] // _LEAST_SUMS)
    summed = np.minimum(1 + (size - 1) * _correlation(residual, size), 1)
    ordinary = np.minimum(ratio(np.pi / 2 * row_means(np.abs(residual)) ** 2, row_means(residual**2), 1), 1)
    return np.asarray(np.maximum(summed * ordinary, _LEAST_DRIFT))


def _growth(
    modelled: Floats, drift: Floats | float, timeline: Timeline, rules: Rules, weights: _Weights
) -> Floats:
    """How many times larger the variance is at each step of the lead than at the first."""
    trust = slope = 0.0
    if rules.errors:
        trust, slope = rules.errors.trust, rules.errors.slope
    elif (tested := rules.backtest).periods > 1 and tested.one_step > 0:
        trust = backtest_trust(tested.series)
        slope = ((tested.multi_step / tested.one_step) ** 2 - 1) / ((tested.periods - 1) / 2)
    seconds = timeline.windows.fine.times(np.arange(timeline.lead, timeline.windows.end)).astype(np.int64)
    return np.asarray(
        1
        + drift * ((1 - trust) * _MODEL_GROWTH_ALONE + trust * weights.model_growth) * (modelled - 1)
        + drift * trust * weights.backtest_growth * np.clip(slope, 0, _MOST_SLOPE) * np.arange(len(seconds))
        + weights.yearly_growth * (seconds - seconds[0]) / _YEAR_SECONDS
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


@kernel
def _correlation(errors: Floats, size: int) -> Floats:
    """A column of the mean correlation of two errors that lie within `size` periods of each other."""
    found = np.zeros((len(errors), 1))
    size = min(size, errors.shape[1])
    for i in range(len(errors) if size > 1 else 0):
        total, squares, together, apart = 0.0, 0.0, 0.0, 0.0
        for t in range(errors.shape[1]):
            entering, leaving = errors[i, t], errors[i, t - size]
            if not np.isnan(entering):
                total, squares = total + entering, squares + entering**2
            if t >= size and not np.isnan(leaving):
                total, squares = total - leaving, squares - leaving**2
            if t >= size - 1:
                together, apart = together + total**2, apart + squares
        found[i, 0] = (together / apart - 1) / (size - 1) if apart > 0 else 0.0
    return found


def _accumulated(one_step: Floats, growth: Floats, persistence: Floats, timeline: Timeline) -> Floats:
    """Sums the covariances within each period shown."""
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
