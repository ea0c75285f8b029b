"""Exponential smoothing: each model takes the best point of a grid of parameters.

The points are run side by side, each in a lane. All that the lanes hold lies in one flat array, in rows of a
fixed length, so that the compiler can see that rows do not overlap and can use vector instructions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.models import family
from tallycast.models.family import Candidates, Model, Track, track_of
from tallycast.models.preparation.averages import observed_length
from tallycast.models.preparation.seasons import SeasonalShape, slots
from tallycast.models.problem import FitProblem, Pace, Targets, targets_between

LANES = 64
SIZE = 15 * LANES

# Where each row begins. The outlook is level + CARRY·trend. The P rows are the covariance of level and
# trend, as a multiple of the variance of the errors.
ALPHA, BETA, GAMMA, PHI, CARRY, P_BB, P_LB, P_LL, LEVEL, TREND = range(0, 10 * LANES, LANES)
MEAN_SEASON, LOSS, PREDICT, OUTLOOK, GROWTH = range(10 * LANES, SIZE, LANES)

# An error where the seasonal factor is near zero, as at night, says little about the level.
_LEAST_FACTOR = 0.5
# Keeps what decays toward zero clear of the subnormal numbers, which are slow.
_TINY = 1e-30
_DIFFUSE = 1e6
# Before any data, a slope is thought to be about this share of an error, and less where periods are short.
_SLOPE, _SLOPE_OVER_REACH = 0.125, 3.0


@dataclass(frozen=True)
class _Form:
    """A trend is (β/α, φ) and a gamma is γ/(1 − α), which keeps every point of the grid stable."""

    trends: Sequence[tuple[float, float]] = ((0.0, 0.0),)
    season: Literal["additive", "multiplicative"] | None = None
    brown: bool = False


_WINTERS = ((0.0, 1.0), (0.1, 0.95))
_FORMS = {
    Model("simple", 1): _Form(),
    Model("double", 1, prior=0.15, trend=1): _Form(brown=True),
    Model("linear", 2, prior=0.7, trend=1): _Form([(0.0, 1.0), (0.03, 1.0), (0.1, 1.0), (0.3, 1.0)]),
    Model("damped", 3, trend=0.5): _Form([(0.05, 0.85), (0.05, 0.95), (0.25, 0.85), (0.25, 0.95)]),
    Model("seasonal", 2): _Form(season="additive"),
    Model("multiplicative_seasonal", 2): _Form(season="multiplicative"),
    Model("additive_winters", 4, trend=1): _Form(_WINTERS, "additive"),
    Model("multiplicative_winters", 4, prior=2, trend=1): _Form(_WINTERS, "multiplicative"),
}
MODELS = tuple(_FORMS)


def suits(problem: FitProblem) -> Floats:
    return problem.regularity


def fit(problem: FitProblem, wanted: Bools, out: Candidates) -> None:
    y, seasons = problem.y, problem.seasons
    shapes = {
        None: SeasonalShape(np.ones(len(y), np.int64), np.zeros(len(y.values)), seasons.additive.places),
        "additive": seasons.additive,
        "multiplicative": seasons.multiplicative,
    }
    for k, (model, form) in enumerate(_FORMS.items()):
        shape, grid = shapes[form.season], _grid(model, problem.pace)
        out.fitted[k] = wanted & (shape.period > 0)
        _search(
            y.offsets,
            problem.targets,
            shape,
            form.season == "multiplicative",
            grid,
            out.rows(slice(k, k + 1)),
        )


@cache
def _grid(model: Model, pace: Pace) -> Floats:
    """A row for each point, with its first values for the rows of the lanes: α, β, γ, φ, CARRY and P_BB."""
    form, alphas, reach = _FORMS[model], pace.alphas, pace.reach
    if form.brown:
        points = [(alpha, (1 - np.sqrt(1 - alpha)) ** 2, 0.0, 1.0) for alpha in alphas]
    else:
        choices = product(alphas, form.trends, pace.gammas if form.season else [0.0])
        points = [(alpha, alpha * beta, (1 - alpha) * gamma, phi) for alpha, (beta, phi), gamma in choices]
    alpha, _, _, phi = np.transpose(points)
    carry = np.cumsum(phi[:, None] ** np.arange(1, reach + 1), axis=1).mean(axis=1)
    # A level that takes large steps may also have a steeper slope.
    slope_variance = (min(_SLOPE, _SLOPE_OVER_REACH / reach) + 0.5 * alpha) ** 2
    return np.ascontiguousarray(np.column_stack([points, carry, slope_variance]))


@kernel
def _search(
    offsets: Ints, targets: Targets, shape: SeasonalShape, multiplicative: bool, grid: Floats, out: Candidates
) -> None:
    """Run the whole grid over each history, then its best point over the history and the lead."""
    lanes = np.zeros(SIZE)
    for i in range(len(offsets) - 1):
        if not out.fitted[0, i]:
            continue
        a, b = offsets[i], offsets[i + 1]
        season, first = (
            Season(shape.indices[a:b], shape.places[a:b], shape.period[i], multiplicative),
            targets.y[a],
        )
        level = first / max(season.indices[0], _LEAST_FACTOR) if multiplicative else first - season.indices[0]
        best, count, end = 0, len(grid), a + observed_length(targets.y[a:b])
        for _ in range(2):
            for j in range(SIZE):
                lanes[j] = 0.0
            for j in range(count):
                for row in range(grid.shape[1]):
                    lanes[row * LANES + j] = grid[best + j, row]
                lanes[LEVEL + j], lanes[P_LL + j] = level, _DIFFUSE
            smooth(targets_between(targets, a, end), season, lanes, count, track_of(out, 0, a, b))
            for j in range(1, count):
                if lanes[LOSS + j] < lanes[LOSS + best]:
                    best = j
            count, end = 1, b
        (alpha, beta, gamma, phi), parameters = grid[best, :4], out.parameters[0, i]
        parameters[family.ALPHA] = alpha
        if phi > 0:
            parameters[family.BETA], parameters[family.PHI] = beta, phi
        if season.m > 1:
            parameters[family.GAMMA], parameters[family.SEASON] = gamma, season.m


class Season(NamedTuple):
    indices: Floats
    """By value, as is the next."""
    places: Ints
    m: int
    multiplicative: bool


@kernel
def smooth(targets: Targets, season: Season, lanes: Floats, count: int, track: Track) -> None:
    """Run the first `count` lanes over `y`, add up the loss of each, and record the path of lane 0.

    With e = y − ŷ, in the error-correction form of Hyndman, Koehler, Ord and Snyder (2008):

        additive        ŷ = l + φb + s     l ← l + φb + αe     b ← φb + βe     s ← s + γe
        multiplicative  ŷ = (l + φb)s      l ← l + φb + αe/s   b ← φb + βe/s   s ← s + γe/(l + φb)

    While the starting level and trend are uncertain (P > 0), α and β give way to the Kalman gains, which
    tend to them. So no starting value is fitted to the periods that it predicts. For the same reason s is
    kept in two parts: what was learnt, and the share that is left of its start, which the index gives for the
    period in hand. A missing y has e = 0.
    """
    y, weight, ahead, ahead_weight = targets
    indices, places, m, multiplicative = season
    predict, outlook, growth = track
    size = slots(m)
    seasons = np.empty((size, 2 * LANES))
    for position in range(size):
        for j in range(count):
            seasons[position, j], seasons[position, LANES + j] = 0.0, 1.0
    gap, share = 0, 1 / m
    for t in range(len(y)):
        position = places[t] if places[t] < size else places[t] % size
        learnt, start = seasons[position], indices[t]
        missing = np.isnan(y[t])
        value, seen = (0.0, 0.0) if missing else (y[t], 1.0)
        w, target, target_weight = weight[t], ahead[t], ahead_weight[t]
        for j in range(count):
            alpha, beta, phi = lanes[ALPHA + j], lanes[BETA + j], lanes[PHI + j]
            distant = lanes[LEVEL + j] + lanes[CARRY + j] * lanes[TREND + j]
            trend = phi * lanes[TREND + j]
            level = lanes[LEVEL + j] + trend
            s = learnt[j] + learnt[LANES + j] * start
            if multiplicative:
                forecast, distant = level * s, distant * (1 + lanes[MEAN_SEASON + j])
                surprise = (value - forecast) / max(s, _LEAST_FACTOR)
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
            learnt[j] += gamma * (observed_season - learnt[j])
            learnt[LANES + j] += gamma * (_TINY - learnt[LANES + j])
            lanes[MEAN_SEASON + j] += gamma * (observed_season - s) * share
            lanes[LOSS + j] += w * (value - forecast) ** 2 + target_weight * (target - distant) ** 2
            lanes[PREDICT + j], lanes[OUTLOOK + j], lanes[GROWTH + j] = forecast, distant, 1 + p_ll
        predict[t], outlook[t], growth[t] = lanes[PREDICT], lanes[OUTLOOK], lanes[GROWTH]
        if gap >= m:
            growth[t] += gap // m * lanes[GAMMA] * (lanes[GAMMA] + 2 * lanes[ALPHA])
        gap = gap + 1 if missing else 0
