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
from tallycast.models.preparation.seasons import SeasonalShape, slots
from tallycast.models.problem import FitProblem, Pace, Targets, targets_between

LANES = 32
SIZE = 12 * LANES

# Where each row begins. The outlook is level + CARRY·trend. The P rows are the covariance of level and
# trend, as a multiple of the variance of the errors.
ALPHA, BETA, GAMMA, PHI, CARRY, P_BB, P_LB, P_LL, LEVEL, TREND = range(0, 10 * LANES, LANES)
MEAN_SEASON, LOSS = range(10 * LANES, SIZE, LANES)

# The lanes' paths have these rows for each period. A longer series than they hold is run in stretches.
PATH = 5 * LANES
LEVEL_GAIN, TREND_GAIN, GROWTH, PREDICT, OUTLOOK = range(0, PATH, LANES)
_MOST_PERIODS = 1024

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
    by_length = np.argsort(y.lengths, kind="stable")
    paths = np.empty((min(y.end - y.start, _MOST_PERIODS), PATH))
    for k, (model, form) in enumerate(_FORMS.items()):
        shape = shapes[form.season]
        out.fitted[k] = wanted & (shape.period > 0)
        grid = _Grid(_grid(model, problem.pace), form.season == "multiplicative", paths)
        series = by_length[out.fitted[k, by_length]]
        _search(y.offsets, series, problem.targets, shape, grid, out.rows(slice(k, k + 1)))


class _Grid(NamedTuple):
    points: Floats
    multiplicative: bool
    paths: Floats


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
    offsets: Ints, series: Ints, targets: Targets, shape: SeasonalShape, grid: _Grid, out: Candidates
) -> None:
    """Run the whole grid over each series. If the paths cannot hold all of it, run its best point again."""
    points, multiplicative, paths = grid
    lanes, before = np.zeros(SIZE), targets.y[:0]
    for i in series:
        a, b = offsets[i], offsets[i + 1]
        season, y = (
            Season(shape.indices[a:b], shape.places[a:b], shape.period[i], multiplicative),
            targets.y[a:b],
        )
        level = y[0] / max(season.indices[0], _LEAST_FACTOR) if multiplicative else y[0] - season.indices[0]
        same_gains = len(y) == len(before) <= len(paths)
        for t in range(len(y) * same_gains):
            same_gains &= np.isnan(y[t]) == np.isnan(before[t])
        best, count, before, track = 0, len(points), y, track_of(out, 0, a, b)
        for _ in range(1 + (len(y) > len(paths))):
            for j in range(SIZE):
                lanes[j] = 0.0
            for j in range(count):
                for row in range(points.shape[1]):
                    lanes[row * LANES + j] = points[best + j, row]
                lanes[LEVEL + j], lanes[P_LL + j] = level, _DIFFUSE
            best += smooth(
                targets_between(targets, a, b), season, Lanes(lanes, count, paths, same_gains), track
            )
            count = 1
        (alpha, beta, gamma, phi), parameters = points[best, :4], out.parameters[0, i]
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


class Lanes(NamedTuple):
    rows: Floats
    used: int
    paths: Floats
    has_gains: bool
    """The gains depend only on which periods are missing, so `paths` may have them from the series before."""


@kernel
def smooth(targets: Targets, season: Season, state: Lanes, track: Track) -> int:
    """Run the lanes over `y`, and record the path of the one with the least loss, which is returned.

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
    lanes, count, paths, has_gains = state
    size, share, best, gap = slots(m), 1 / m, 0, 0
    seasons = np.empty((size, 2 * LANES))
    for position in range(size):
        for j in range(count):
            seasons[position, j], seasons[position, LANES + j] = 0.0, 1.0
    for first in range(0, len(y), len(paths)):
        last = min(first + len(paths), len(y))
        if not has_gains:
            _kalman_gains(y[first:last], lanes, count, paths)
        for t in range(first, last):
            path, missing = paths[t - first], np.isnan(y[t])
            value, seen = (0.0, 0.0) if missing else (y[t], 1.0)
            w, target, target_weight = weight[t], ahead[t], ahead_weight[t]
            if m == 1:
                for j in range(count):
                    distant = lanes[LEVEL + j] + lanes[CARRY + j] * lanes[TREND + j]
                    trend = lanes[PHI + j] * lanes[TREND + j]
                    level = lanes[LEVEL + j] + trend
                    lanes[LEVEL + j] = level + path[LEVEL_GAIN + j] * (value - level)
                    lanes[TREND + j] = trend + path[TREND_GAIN + j] * (value - level)
                    lanes[LOSS + j] += w * (value - level) ** 2 + target_weight * (target - distant) ** 2
                    path[PREDICT + j], path[OUTLOOK + j] = level, distant
                continue
            learnt, start = seasons[places[t] if places[t] < size else places[t] % size], indices[t]
            for j in range(count):
                distant = lanes[LEVEL + j] + lanes[CARRY + j] * lanes[TREND + j]
                trend = lanes[PHI + j] * lanes[TREND + j]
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
                lanes[LEVEL + j] = level + path[LEVEL_GAIN + j] * surprise
                lanes[TREND + j] = trend + path[TREND_GAIN + j] * surprise
                gamma = seen * lanes[GAMMA + j]
                learnt[j] += gamma * (observed_season - learnt[j])
                learnt[LANES + j] += gamma * (_TINY - learnt[LANES + j])
                lanes[MEAN_SEASON + j] += gamma * (observed_season - s) * share
                lanes[LOSS + j] += w * (value - forecast) ** 2 + target_weight * (target - distant) ** 2
                path[PREDICT + j], path[OUTLOOK + j] = forecast, distant
        best = 0
        for j in range(1, count):
            if lanes[LOSS + j] < lanes[LOSS + best]:
                best = j
        seasonal_growth = lanes[GAMMA + best] * (lanes[GAMMA + best] + 2 * lanes[ALPHA + best])
        for t in range(first, last):
            track.predict[t], track.outlook[t] = (
                paths[t - first, PREDICT + best],
                paths[t - first, OUTLOOK + best],
            )
            track.growth[t] = paths[t - first, GROWTH + best] + (
                gap // m * seasonal_growth if gap >= m else 0.0
            )
            gap = gap + 1 if np.isnan(y[t]) else 0
    return best


@kernel
def _kalman_gains(y: Floats, lanes: Floats, count: int, paths: Floats) -> None:
    """Carry P through `y`. Record the variance's growth, and the gains, which are 0 where `y` is missing."""
    for t in range(len(y)):
        path, seen = paths[t], 0.0 if np.isnan(y[t]) else 1.0
        for j in range(count):
            alpha, beta, phi = lanes[ALPHA + j], lanes[BETA + j], lanes[PHI + j]
            p_bb = phi * phi * lanes[P_BB + j]
            p_lb = phi * lanes[P_LB + j] + p_bb
            p_ll = lanes[P_LL + j] + 2 * p_lb - p_bb
            precision = seen / (1 + p_ll)
            level_gain, trend_gain = (p_ll + alpha) * precision, (p_lb + beta) * precision
            lanes[P_LL + j] = p_ll + alpha * alpha - level_gain * (p_ll + alpha) + _TINY
            lanes[P_LB + j] = p_lb + alpha * beta - level_gain * (p_lb + beta) + _TINY
            lanes[P_BB + j] = p_bb + beta * beta - trend_gain * (p_lb + beta) + _TINY
            path[LEVEL_GAIN + j], path[TREND_GAIN + j], path[GROWTH + j] = level_gain, trend_gain, 1 + p_ll
