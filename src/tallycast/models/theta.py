"""The theta method: simple smoothing plus half the slope of a straight line, seasonally adjusted."""

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.models.family import ALPHA, SEASON, Candidates, Model, Track, track_of
from tallycast.models.problem import FitProblem, Targets, loss, targets_between

MODELS = (Model("theta", 2, prior=2.5, trend=0.5),)

# Added to Σ(t − t̄)², so that the slope through the first few points is not taken at its word.
_SLOPE_RIDGE = 10.0


def suits(problem: FitProblem) -> Floats:
    return problem.regularity


def fit(problem: FitProblem, wanted: Bools, out: Candidates) -> None:
    y, shape = problem.y, problem.adjustment
    out.fitted[0] = wanted
    adjusted = problem.targets._replace(
        y=shape.remove(y.values), weight=problem.targets.weight * shape.factor**2
    )
    _search(y.offsets, adjusted, problem.pace.reach, np.array(problem.pace.alphas), out)
    rows = np.repeat(wanted, y.lengths)
    out.predict[0] = shape.restore(np.where(rows, out.predict[0], 0))
    out.parameters[0, :, SEASON] = problem.season


@kernel
def theta(y: Floats, alpha: float, reach: int, track: Track) -> None:
    """ŷ = l + ½·b·lag (Hyndman and Billah, 2003), with the least-squares slope b refitted in each period.

    l is the smoothed level, and lag is how far the mean time of its terms lies behind the period in hand.
    """
    predict, outlook, growth = track
    level, lag, count, gap = 0.0, 0.0, 0, 0
    mean_t, mean_y, sum_tt, sum_ty = 0.0, 0.0, _SLOPE_RIDGE, 0.0
    for t in range(len(y)):
        drift = sum_ty / sum_tt / 2
        predict[t] = level + drift * lag
        outlook[t] = predict[t] + drift * (reach - 1) / 2
        if np.isnan(y[t]):
            growth[t] = 1 + gap * alpha**2 * (1 + gap / count)
            lag, gap = lag + 1, gap + 1
            continue
        growth[t] = 1 + gap * alpha**2
        count, gap = count + 1, 0
        share = 1 / count
        gain = max(alpha, share)
        level, lag = level + gain * (y[t] - level), (1 - gain) * lag + 1
        step = t - mean_t
        mean_t, mean_y = mean_t + step * share, mean_y + (y[t] - mean_y) * share
        sum_tt, sum_ty = sum_tt + step * (t - mean_t), sum_ty + step * (y[t] - mean_y)


@kernel
def _search(offsets: Ints, targets: Targets, reach: int, alphas: Floats, out: Candidates) -> None:
    for i in range(len(offsets) - 1):
        if not out.fitted[0, i]:
            continue
        a, b = offsets[i], offsets[i + 1]
        series, track, least = targets_between(targets, a, b), track_of(out, 0, a, b), np.inf
        for alpha in alphas:
            theta(series.y, alpha, reach, track)
            trial = loss(series, track.predict, track.outlook)
            if trial < least:
                least, out.parameters[0, i, ALPHA] = trial, alpha
        theta(series.y, out.parameters[0, i, ALPHA], reach, track)
