"""MinT over the lead (Wickramasuriya, Athanasopoulos and Hyndman, 2019).

`solve_mint` estimates the errors' covariance W and hands it to `mint_solver`; `apply_mint` then moves one
shard's leaves. The history is left alone, since W comes from its errors.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from tallycast.core.arrays import Bools, Floats
from tallycast.core.flags import Flag
from tallycast.core.prediction import Prediction
from tallycast.reconcile.hierarchy.levels import HierarchyLevels
from tallycast.reconcile.hierarchy.mint_solver import LeafBlock, LowRankCovariance, Projection, project
from tallycast.reconcile.hierarchy.nodes import ReadShards, ShardForecast
from tallycast.settings.hierarchy import Weights

MOST_ERRORS = 400
FEWEST_ERRORS = 3
# Keeps W positive definite when the errors claim that their correlations are known exactly.
_LEAST_SHRINKAGE = 1e-4


@dataclass(frozen=True)
class Weighting:
    """All that a series needs to work out its own rows of W."""

    weights: Weights
    periods: int
    intensity: float = 1.0

    def errors(self, shard: ShardForecast) -> Floats:
        window = shard.actual.end - self.periods, shard.actual.end
        errors = shard.actual.matrix(*window) - shard.base.genuine().matrix(*window)
        return np.where(shard.flagged(Flag.EXCLUDED | Flag.INACTIVE, *window), np.nan, errors)

    def covariance(self, shard: ShardForecast, leaves: Floats) -> LowRankCovariance:
        """`leaves` is how many leaves each series holds."""
        if self.weights in ("ols", "structural"):
            return LowRankCovariance.of_variances(leaves if self.weights == "structural" else np.sign(leaves))
        errors = self.errors(shard)
        otherwise = np.zeros(len(errors)) if measurable(errors).all() else _guessed_variance(shard)
        if self.weights == "variance":
            return mean_squares(errors, otherwise)
        return shrunk(errors, otherwise, self.intensity)

    def block(self, shard: ShardForecast, levels: HierarchyLevels) -> LeafBlock:
        return LeafBlock(
            levels.node[:, shard.series],
            levels.nodes,
            np.nan_to_num(shard.lead()) * shard.takes_part[:, None],
            self.covariance(shard, shard.takes_part.astype(np.float64)),
            shard.nonnegative,
        )


@dataclass(frozen=True)
class MinT:
    weighting: Weighting
    projection: Projection
    whole: Bools
    """The periods in which every leaf has a prediction, as a backtest of outside forecasts may not."""
    notices: list[str]


def solve_mint(leaves: ReadShards, nodes: ShardForecast, levels: HierarchyLevels, weights: Weights) -> MinT:
    weighting = Weighting(weights, int(np.clip(nodes.actual.lengths.max(), 1, MOST_ERRORS)))
    if weights == "shrinkage":
        errors = map(weighting.errors, chain([nodes], leaves()))
        weighting = Weighting(weights, weighting.periods, shrinkage_intensity(errors, weighting.periods))

    sizes, guessed = np.zeros(levels.nodes), 0
    whole = np.asarray(~np.isnan(nodes.lead()).any(axis=0))
    for shard in leaves():
        whole &= ~np.isnan(shard.lead()[shard.takes_part]).any(axis=0)
        sizes += np.bincount(
            levels.node[:, shard.series][:, shard.takes_part].ravel(), minlength=levels.nodes
        )
        if weights in ("variance", "shrinkage"):
            guessed += int(np.sum(shard.takes_part & ~measurable(weighting.errors(shard))))
    projection = project(
        lambda: (weighting.block(shard, levels) for shard in leaves()),
        np.nan_to_num(nodes.lead()),
        weighting.covariance(nodes, sizes),
    )
    notice = (
        f"MinT: {guessed:,} series have fewer than {FEWEST_ERRORS} past errors, so each is weighted by its "
        "standard error, or else by the spread of its actuals."
    )
    return MinT(weighting, projection, whole, [notice] if guessed else [])


def apply_mint(shard: ShardForecast, levels: HierarchyLevels, mint: MinT) -> Prediction:
    block = mint.weighting.block(shard, levels)
    moves = shard.takes_part[:, None] & mint.whole
    lead = np.where(moves, mint.projection.leaves(block), shard.lead())
    held = moves & shard.nonnegative[:, None] & (mint.projection.unbounded(block) < 0)
    return shard.with_lead(lead, held * np.uint32(Flag.CLIPPED))


def _guessed_variance(shard: ShardForecast) -> Floats:
    """The next period's standard error squared, or else the mean square of the actuals about its forecast."""
    actual, layout = shard.actual, shard.base.predict
    following = layout.positions(actual.end, actual.end + 1)
    known = ~np.isnan(actual.values)
    owner = actual.owners()[known]
    squares = np.bincount(owner, (actual.values[known] - layout.values[following][owner]) ** 2, len(actual))
    spread = squares / np.maximum(np.bincount(owner, minlength=len(actual)), 1)
    std = shard.base.std[following]
    guessed: Floats = np.where(np.isnan(std), np.nan_to_num(spread), std**2) * shard.takes_part
    return guessed


def measurable(errors: Floats) -> Bools:
    """Which rows of one-step errors, with NaN for none, are long enough to give a variance."""
    enough: Bools = np.count_nonzero(~np.isnan(errors), axis=1) >= FEWEST_ERRORS
    return enough


def mean_squares(errors: Floats, otherwise: Floats) -> LowRankCovariance:
    count = np.maximum(np.count_nonzero(~np.isnan(errors), axis=1), 1)
    return LowRankCovariance.of_variances(
        np.where(measurable(errors), np.nansum(errors**2, axis=1) / count, otherwise)
    )


def shrunk(errors: Floats, otherwise: Floats, intensity: float) -> LowRankCovariance:
    """W = λ·diag(C) + (1 − λ)·C for the sample covariance C.

    A missing error adds nothing to a covariance, but each variance is that of the errors that there are.
    """
    centred, count = _centred(errors)
    squares = np.einsum("it,it->i", centred, centred)
    shared = (1 - intensity) / max(errors.shape[1] - 1, 1)
    diagonal = np.where(count > 0, squares * (1 / np.maximum(count - 1, 1) - shared), otherwise)
    return LowRankCovariance(diagonal, centred * np.sqrt(shared))


def shrinkage_intensity(blocks: Iterable[Floats], periods: int) -> float:
    """λ = Σ Var(r_ij) / Σ r_ij² over all pairs i ≠ j (Schäfer and Strimmer, 2005).

    With standardised errors X, both sums follow from XᵀX, which is periods × periods.
    """
    gram, own_squares, own_fourths = np.zeros((periods, periods)), 0.0, 0.0
    for errors in blocks:
        centred, count = _centred(errors)
        spread = np.sqrt(np.einsum("it,it->i", centred, centred) / np.maximum(count, 1))
        x = centred / np.where(spread > 0, spread, 1)[:, None]
        gram += x.T @ x
        squares = x * x
        own_squares += float(np.sum(squares.sum(axis=1) ** 2))
        own_fourths += float(np.vdot(squares, squares))
    correlations = (np.vdot(gram, gram) - own_squares) / periods**2
    if periods < FEWEST_ERRORS or correlations <= 1e-12 * own_squares / periods**2:
        return 1.0
    scatter = np.sum(np.diag(gram) ** 2) - own_fourths - periods * correlations
    return float(np.clip(scatter / (periods * (periods - 1)) / correlations, _LEAST_SHRINKAGE, 1))


def _centred(errors: Floats) -> tuple[Floats, Floats]:
    """Errors less their mean, with zero for none, and how many each row has. A short row counts as empty."""
    known = ~np.isnan(errors) & measurable(errors)[:, None]
    count = known.sum(axis=1, dtype=np.float64)
    centred = np.where(known, errors, 0)
    centred -= (centred.sum(axis=1) / np.maximum(count, 1))[:, None]
    centred *= known
    return centred, count
