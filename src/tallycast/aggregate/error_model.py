"""Learns from a sample of a run's leaves how their errors grow with the lead, and what shape they have."""

import numpy as np
import pyarrow as pa
from scipy.special import ndtr, ndtri

from tallycast.aggregate.calibration import backtest_trust, can_calibrate, covariance
from tallycast.aggregate.selection import Selection
from tallycast.aggregate.sums import Sums, sum_errors, sum_leaves
from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Bools, Floats, ratio, row_totals
from tallycast.core.limits import BANDS, SCORES, Distribution, OutcomeShape
from tallycast.core.shard import Profile, in_sample
from tallycast.store.run import ErrorModel, Run

_SAMPLE_VALUES, _LEAST_SERIES, _MOST_SERIES = 1_000_000, 20, 4_000
_MOST_ERRORS = 60_000
_MOST_SCALED_ERROR = 20
_MOST_STEPS = 200
_LEAST_SHARE = 0.25
_HALF_TRUSTED_ERRORS, _HALF_TRUSTED_TAIL = 100, 5
"""How many errors in a band, and how many beyond a score, earn half of the correction that they show."""
_GRID = np.linspace(-4.5, 4.5, 61)


def learn_errors(run: Run, reconciled: bool, backtested: float = 1.0) -> ErrorModel:
    """`backtested` is the share of the leaves that have a backtest."""
    timeline = Timeline.of(run, None)
    count = len(among := np.flatnonzero(in_sample(np.arange(run.profile.series), backtested)))
    size = min(int(np.clip(_SAMPLE_VALUES // len(timeline.periods), _LEAST_SERIES, _MOST_SERIES)), count)
    ids = among[np.sort(np.random.default_rng(0).choice(count, size, replace=False))]
    sample = Selection(ids, np.arange(size), pa.table({"series": ids}))
    sums, errors = sum_leaves(run, sample), sum_errors(run, sample)

    slope, trust = _slope(errors)
    slope = round(min(slope, _naive_slope(sums["actual"], errors, run.profile)), 6)
    model = ErrorModel(slope=slope, trust=trust, correction=(), reconciled=reconciled)
    one_step = covariance(errors, timeline, run.rules.model_copy(update={"errors": model})).one_step
    used = ~np.isnan(errors["residual"] + sums["actual"]) & (one_step > 0) & can_calibrate(errors)
    picks = np.random.default_rng(0).permutation(np.flatnonzero(used))[:_MOST_ERRORS]
    leaf, period = np.unravel_index(picks, used.shape)
    actual = sums["actual"][leaf, period]
    predicted = Distribution(
        actual - errors["residual"][leaf, period],
        np.sqrt(_without_itself(one_step, errors["residual"])[leaf, period]),
        sums["nonnegative"][leaf, period] > 0,
        OutcomeShape(np.zeros((BANDS, len(SCORES))), unit=errors["unit"][leaf, 0]),
    )
    scores, bands = _normal_scores(actual, predicted), np.round(predicted.bands())
    correction = tuple(tuple(_correction(scores[bands == band]).round(4).tolist()) for band in range(BANDS))
    return model.model_copy(update={"correction": correction})


def _slope(errors: Sums) -> tuple[float, float]:
    """How the backtest's variance rose from step to step, against the one-step errors of the same periods.

    Medians are taken (Theil and Sen's, and that of the rises from the start), and the smaller counts. So
    neither a few odd periods nor an odd origin, which spoils every step alike, passes for growth.
    """
    known: Bools = (errors["independent"] > 0) & ~np.isnan(errors["backtest"] + errors["residual"])
    scale = np.sqrt(np.where(known, errors["independent"], np.nan))
    one_step, multi_step = (
        np.nansum(np.minimum(np.abs(errors[name]) / scale, _MOST_SCALED_ERROR), axis=0)
        for name in ("residual", "backtest")
    )
    periods = np.flatnonzero(one_step > 0)
    if len(periods) < 2:
        return 0.0, 0.0
    periods = periods[:: -(-len(periods) // _MOST_STEPS)]
    variance = (multi_step[periods] / one_step[periods]) ** 2
    early, late = np.triu_indices(len(periods), 1)
    along = np.median((variance[late] - variance[early]) / (periods[late] - periods[early]))
    from_start = np.median((variance[1:] - 1) / (periods[1:] - periods[0]))
    return max(float(min(along, from_start)), 0.0), backtest_trust(int(known.any(axis=1).sum()))


def _naive_slope(actual: Floats, errors: Sums, profile: Profile) -> float:
    """The same for a forecast that repeats the last season, from every origin. A model should do no worse."""
    season = min(profile.calendar.seasons, default=1)
    lag = -(-profile.horizon // season) * season
    change, residual = actual[:, lag:] - actual[:, :-lag], errors["residual"][:, lag:]
    known = (errors["independent"][:, lag:] > 0) & ~np.isnan(change + residual)
    scale = np.sqrt(errors["independent"][:, lag:][known])
    one_step, naive = (
        np.minimum(np.abs(rows[known]) / scale, _MOST_SCALED_ERROR).sum() for rows in (residual, change)
    )
    return max(float(naive / one_step) ** 2 - 1, 0.0) / lag if one_step > 0 else np.inf


def _normal_scores(actual: Floats, predicted: Distribution) -> Floats:
    """Where each outcome fell in its distribution. A count takes a random place within its own probability.

    These are Dunn and Smyth's (1996) randomised quantile residuals: standard normal if the distribution fits.
    """
    quantiles = np.array(predicted.quantiles((100 * ndtr(_GRID)).tolist()))
    edges = np.concatenate([[ndtr(_GRID[0] - 0.5)], ndtr(_GRID), [ndtr(_GRID[-1] + 0.5)]])
    low, high = edges[(quantiles < actual).sum(axis=0)], edges[(quantiles <= actual).sum(axis=0) + 1]
    return np.asarray(ndtri(np.random.default_rng(0).uniform(low, high)))


def _without_itself(variance: Floats, residual: Floats) -> Floats:
    """Each error's variance as the others alone would give it, since a future error has no say in its own."""
    squares = ratio(residual**2, variance, np.nan)
    count = np.sum(~np.isnan(squares), axis=1, keepdims=True)
    others = 1 - ratio(squares, row_totals(squares))
    return np.asarray(variance * np.maximum(others, _LEAST_SHARE) * ratio(count * 1.0, count - 1))


def _correction(scores: Floats) -> Floats:
    """δ for one band. Only the shape is taken, since the bias and the spread of past errors do not last."""
    count = len(scores)
    if count < _HALF_TRUSTED_TAIL or not scores.std() > 0:
        return np.zeros(len(SCORES))
    delta = np.quantile((scores - scores.mean()) / scores.std(), ndtr(SCORES)) - SCORES
    beyond = count * ndtr(-np.abs(SCORES))
    trusted = beyond / (beyond + _HALF_TRUSTED_TAIL)
    # A tail with few errors of its own follows the score next inside it.
    middle = len(SCORES) // 2
    for step in range(1, middle + 1):
        for outer, inner in ((middle - step, middle - step + 1), (middle + step, middle + step - 1)):
            delta[outer] += (1 - trusted[outer]) * (delta[inner] - delta[outer])
    return np.asarray(delta * count / (count + _HALF_TRUSTED_ERRORS))
