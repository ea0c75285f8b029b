"""MinT over the lead (Wickramasuriya, Athanasopoulos and Hyndman, 2019).

The history is left alone: the weights are estimated from its errors.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from tallycast.core.arrays import Floats
from tallycast.core.flags import Flag
from tallycast.core.prediction import Prediction
from tallycast.reconcile.hierarchy.levels import Levels
from tallycast.reconcile.hierarchy.mint_solver import (
    FEWEST_ERRORS,
    Covariance,
    LeafBlock,
    Projection,
    mean_squares,
    measurable,
    project,
    shrinkage_intensity,
    shrunk,
)
from tallycast.reconcile.hierarchy.nodes import ReadShards, ShardForecast
from tallycast.settings.hierarchy import Weights

MOST_ERRORS = 400


@dataclass(frozen=True)
class Weighting:
    """All that a series needs to work out its own rows of W."""

    weights: Weights
    periods: int
    intensity: float = 1.0

    def errors(self, part: ShardForecast) -> Floats:
        window = part.actual.end - self.periods, part.actual.end
        return part.actual.matrix(*window) - part.base.genuine().matrix(*window)

    def covariance(self, part: ShardForecast, leaves: Floats) -> Covariance:
        """`leaves` is how many leaves each series holds."""
        if self.weights in ("ols", "structural"):
            return Covariance.of_variances(leaves if self.weights == "structural" else np.sign(leaves))
        errors = self.errors(part)
        otherwise = np.zeros(len(errors)) if measurable(errors).all() else _guessed_variance(part)
        if self.weights == "variance":
            return mean_squares(errors, otherwise)
        return shrunk(errors, otherwise, self.intensity)

    def block(self, part: ShardForecast, levels: Levels) -> LeafBlock:
        return LeafBlock(
            levels.node[:, part.series],
            levels.nodes,
            part.lead() * part.observed[:, None],
            self.covariance(part, part.observed.astype(np.float64)),
            part.nonnegative,
        )


@dataclass(frozen=True)
class MinT:
    weighting: Weighting
    projection: Projection
    notices: list[str]


def solve_mint(leaves: ReadShards, nodes: ShardForecast, levels: Levels, weights: Weights) -> MinT:
    weighting = Weighting(weights, int(np.clip(nodes.actual.lengths.max(), 1, MOST_ERRORS)))
    if weights == "shrinkage":
        errors = map(weighting.errors, chain([nodes], leaves()))
        weighting = Weighting(weights, weighting.periods, shrinkage_intensity(errors, weighting.periods))

    sizes, guessed = np.zeros(levels.nodes), 0
    for part in leaves():
        sizes += np.bincount(levels.node[:, part.series][:, part.observed].ravel(), minlength=levels.nodes)
        if weights in ("variance", "shrinkage"):
            guessed += int(np.sum(part.observed & ~measurable(weighting.errors(part))))
    projection = project(
        lambda: (weighting.block(part, levels) for part in leaves()),
        nodes.lead(),
        weighting.covariance(nodes, sizes),
    )
    notice = (
        f"MinT: {guessed:,} series have fewer than {FEWEST_ERRORS} past errors, so each is weighted by its "
        "standard error, or else by the spread of its actuals."
    )
    return MinT(weighting, projection, [notice] if guessed else [])


def apply_mint(part: ShardForecast, levels: Levels, mint: MinT) -> Prediction:
    block = mint.weighting.block(part, levels)
    lead = np.where(part.observed[:, None], mint.projection.leaves(block), part.lead())
    held = part.nonnegative[:, None] & (mint.projection.unbounded(block) < 0)
    return part.with_lead(lead, held * np.uint32(Flag.CLIPPED))


def _guessed_variance(part: ShardForecast) -> Floats:
    """The next period's standard error squared, or else the mean square of the actuals about its forecast."""
    actual, layout = part.actual, part.base.predict
    following = layout.positions(actual.end, actual.end + 1)
    known = ~np.isnan(actual.values)
    owner = actual.owners()[known]
    squares = np.bincount(owner, (actual.values[known] - layout.values[following][owner]) ** 2, len(actual))
    spread = squares / np.maximum(np.bincount(owner, minlength=len(actual)), 1)
    std = part.base.std[following]
    guessed: Floats = np.where(np.isnan(std), spread, std**2) * part.observed
    return guessed
