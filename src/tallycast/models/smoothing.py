"""The recursion of exponential smoothing, for many sets of parameters side by side.

Each set is a lane. All that the lanes hold lies in one flat array, in rows of a fixed length, so that the
compiler can see that rows do not overlap and can use whatever vector instructions the machine has.
"""

import numpy as np

from tallycast.core.arrays import Floats
from tallycast.core.kernels import kernel

LANES = 64
SIZE = 15 * LANES

# Where each row begins. The outlook is level + CARRY·trend. The P rows are the covariance of level and
# trend, as a multiple of the variance of the errors.
ALPHA, BETA, GAMMA, PHI, CARRY, P_BB, P_LB, P_LL, LEVEL, TREND = range(0, 10 * LANES, LANES)
MEAN_SEASON, LOSS, PREDICT, OUTLOOK, GROWTH = range(10 * LANES, SIZE, LANES)

# An error where the seasonal factor is near zero, as at night, says little about the level.
LEAST_FACTOR = 0.5
# Keeps what decays toward zero clear of the subnormal numbers, which are slow.
_TINY = 1e-30


@kernel
def smooth(
    y: Floats,
    weight: Floats,
    ahead: Floats,
    ahead_weight: Floats,
    index: Floats,
    m: int,
    multiplicative: bool,
    lanes: Floats,
    count: int,
    predict: Floats,
    outlook: Floats,
    growth: Floats,
) -> None:
    """Run the first `count` lanes over `y`, add up the loss of each, and record the path of lane 0.

    With e = y − ŷ, in the error-correction form of Hyndman, Koehler, Ord and Snyder (2008):

        additive        ŷ = l + φb + s     l ← l + φb + αe     b ← φb + βe     s ← s + γe
        multiplicative  ŷ = (l + φb)s      l ← l + φb + αe/s   b ← φb + βe/s   s ← s + γe/(l + φb)

    While the starting level and trend are uncertain (P > 0), α and β give way to the Kalman gains, which
    tend to them. So no starting value is fitted to the periods that it predicts. For the same reason s is
    kept in two parts: what was learnt, and the share that is left of its start, which `index` gives for the
    period in hand. A missing y has e = 0.
    """
    seasons = np.empty((m, 2 * LANES))
    for position in range(m):
        for j in range(count):
            seasons[position, j], seasons[position, LANES + j] = 0.0, 1.0
    position, gap, share = 0, 0, 1 / m
    for t in range(len(y)):
        season, start = seasons[position], index[t]
        missing = np.isnan(y[t])
        value, seen = (0.0, 0.0) if missing else (y[t], 1.0)
        w, target, target_weight = weight[t], ahead[t], ahead_weight[t]
        for j in range(count):
            alpha, beta, phi = lanes[ALPHA + j], lanes[BETA + j], lanes[PHI + j]
            distant = lanes[LEVEL + j] + lanes[CARRY + j] * lanes[TREND + j]
            trend = phi * lanes[TREND + j]
            level = lanes[LEVEL + j] + trend
            s = season[j] + season[LANES + j] * start
            if multiplicative:
                forecast, distant = level * s, distant * (1 + lanes[MEAN_SEASON + j])
                surprise = (value - forecast) / max(s, LEAST_FACTOR)
                observed_season = value / max(level, value * share, _TINY)
            else:
                forecast, distant = level + s, distant + lanes[MEAN_SEASON + j]
                surprise = value - forecast
                observed_season = value - level
            p_bb = phi * phi * lanes[P_BB + j]
            p_lb = phi * lanes[P_LB + j] + p_bb
            p_ll = lanes[P_LL + j] + 2 * p_lb - p_bb
            precision = seen / (1 + p_ll)
            level_gain, trend_gain = (p_ll + alpha) * precision, (p_lb + beta) * precision
            lanes[LEVEL + j] = level + level_gain * surprise
            lanes[TREND + j] = trend + trend_gain * surprise
            lanes[P_LL + j] = p_ll + alpha * alpha - level_gain * (p_ll + alpha) + _TINY
            lanes[P_LB + j] = p_lb + alpha * beta - level_gain * (p_lb + beta) + _TINY
            lanes[P_BB + j] = p_bb + beta * beta - trend_gain * (p_lb + beta) + _TINY
            gamma = seen * lanes[GAMMA + j]
            season[j] += gamma * (observed_season - season[j])
            season[LANES + j] += gamma * (_TINY - season[LANES + j])
            lanes[MEAN_SEASON + j] += gamma * (observed_season - s) * share
            lanes[LOSS + j] += w * (value - forecast) ** 2 + target_weight * (target - distant) ** 2
            lanes[PREDICT + j], lanes[OUTLOOK + j], lanes[GROWTH + j] = forecast, distant, 1 + p_ll
        predict[t], outlook[t], growth[t] = lanes[PREDICT], lanes[OUTLOOK], lanes[GROWTH]
        if gap >= m:
            growth[t] += gap // m * lanes[GAMMA] * (lanes[GAMMA] + 2 * lanes[ALPHA])
        gap = gap + 1 if missing else 0
        position = position + 1 if position + 1 < m else 0
