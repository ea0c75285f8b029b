"""Exponential smoothing: each model takes the best point of a grid of parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.models.family import ALPHA, BETA, GAMMA, PHI, SEASON, Candidates, Model
from tallycast.models.preparation.averages import observed_length
from tallycast.models.preparation.seasons import Shape
from tallycast.models.problem import FitProblem, Pace
from tallycast.models.smoothing import LANES, LEAST_FACTOR, LEVEL, LOSS, P_LL, SIZE, smooth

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
        None: Shape(np.ones(len(y), np.int64), np.zeros(len(y.values))),
        "additive": seasons.additive,
        "multiplicative": seasons.multiplicative,
    }
    for k, (model, form) in enumerate(_FORMS.items()):
        shape, grid = shapes[form.season], _grid(model, problem.pace)
        out.fitted[k] = wanted & (shape.period > 0)
        _search(
            *(y.offsets, y.values, problem.weight, problem.ahead, problem.ahead_weight),
            *(shape.index, shape.period, form.season == "multiplicative", grid, out.fitted[k]),
            *(out.predict[k], out.outlook[k], out.growth[k], out.parameters[k]),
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
    offsets: Ints,
    values: Floats,
    weight: Floats,
    ahead: Floats,
    ahead_weight: Floats,
    index: Floats,
    period: Ints,
    multiplicative: bool,
    grid: Floats,
    wanted: Bools,
    predict: Floats,
    outlook: Floats,
    growth: Floats,
    parameters: Floats,
) -> None:
    """Run the whole grid over each history, then its best point over the history and the lead."""
    lanes = np.zeros(SIZE)
    for i in range(len(offsets) - 1):
        if not wanted[i]:
            continue
        a, b = offsets[i], offsets[i + 1]
        level = values[a] / max(index[a], LEAST_FACTOR) if multiplicative else values[a] - index[a]
        best, count, end = 0, len(grid), a + observed_length(values[a:b])
        for _ in range(2):
            for j in range(SIZE):
                lanes[j] = 0.0
            for j in range(count):
                for row in range(grid.shape[1]):
                    lanes[row * LANES + j] = grid[best + j, row]
                lanes[LEVEL + j], lanes[P_LL + j] = level, _DIFFUSE
            smooth(
                *(values[a:end], weight[a:b], ahead[a:b], ahead_weight[a:b], index[a:b], period[i]),
                *(multiplicative, lanes, count, predict[a:b], outlook[a:b], growth[a:b]),
            )
            for j in range(1, count):
                if lanes[LOSS + j] < lanes[LOSS + best]:
                    best = j
            count, end = 1, b
        parameters[i, ALPHA] = grid[best, ALPHA]
        if grid[best, PHI] > 0:
            parameters[i, BETA], parameters[i, PHI] = grid[best, BETA], grid[best, PHI]
        if period[i] > 1:
            parameters[i, GAMMA], parameters[i, SEASON] = grid[best, GAMMA], period[i]
