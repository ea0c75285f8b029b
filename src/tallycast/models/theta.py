"""The theta method: simple smoothing plus half the slope of a straight line, seasonally adjusted."""

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.models.family import ALPHA, SEASON, Candidates, Model
from tallycast.models.problem import FitProblem, loss

MODELS = (Model("theta", 2, prior=2.5, trend=0.5),)

# Added to Σ(t − t̄)², so that the slope through the first few points is not taken at its word.
_SLOPE_RIDGE = 10.0


def suits(problem: FitProblem) -> Floats:
    return problem.regularity


def fit(problem: FitProblem, wanted: Bools, out: Candidates) -> None:
    y, shape = problem.y, problem.adjustment
    out.fitted[0] = wanted
    _search(
        *(y.offsets, shape.remove(y.values), problem.weight * shape.factor**2, problem.ahead),
        *(problem.ahead_weight, problem.pace.reach, np.array(problem.pace.alphas), wanted),
        *(out.predict[0], out.outlook[0], out.growth[0], out.parameters[0]),
    )
    rows = np.repeat(wanted, y.lengths)
    out.predict[0] = shape.restore(np.where(rows, out.predict[0], 0))
    out.parameters[0, :, SEASON] = problem.season


@kernel
def theta(y: Floats, alpha: float, reach: int, predict: Floats, outlook: Floats, growth: Floats) -> None:
    """ŷ = l + ½·b·lag (Hyndman and Billah, 2003), with the least-squares slope b refitted in each period.

    l is the smoothed level, and lag is how far the mean time of its terms lies behind the period in hand.
    """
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
def _search(
    offsets: Ints,
    values: Floats,
    weight: Floats,
    ahead: Floats,
    ahead_weight: Floats,
    reach: int,
    alphas: Floats,
    wanted: Bools,
    predict: Floats,
    outlook: Floats,
    growth: Floats,
    parameters: Floats,
) -> None:
    for i in range(len(offsets) - 1):
        if not wanted[i]:
            continue
        a, b = offsets[i], offsets[i + 1]
        y, least = values[a:b], np.inf
        for alpha in alphas:
            theta(y, alpha, reach, predict[a:b], outlook[a:b], growth[a:b])
            trial = loss(y, weight[a:b], ahead[a:b], ahead_weight[a:b], predict[a:b], outlook[a:b])
            if trial < least:
                least, parameters[i, ALPHA] = trial, alpha
        theta(y, parameters[i, ALPHA], reach, predict[a:b], outlook[a:b], growth[a:b])
