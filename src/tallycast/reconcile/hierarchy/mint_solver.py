"""MinT's solver: the coherent forecasts that are nearest to the base forecasts, in the metric W⁻¹.

Write b and a for the base forecasts of the leaves and the nodes, A for the sparse matrix that sums leaves
into nodes, and W = D + F·Fᵀ for the errors' covariance, where D is diagonal and F has a column for each past
period. The solution is a multiplier μ for each node and a z for each column of F:

    leaves = b + D·Aᵀμ + F·z          nodes = a − D·μ + F·z

Leaves that may not be negative are held at zero where that formula is below it. Block principal pivoting
(Júdice and Pires, 1994) finds which. Each of its rounds is one pass over the shards.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.errors import TallycastError
from tallycast.reconcile.hierarchy.linear_systems import solve_dense, solve_symmetric

MOST_ROUNDS = 300
_PATIENCE = 4
_BATCH_NUMBERS = 20_000_000
_ROUNDING, _IMBALANCE = 1e-13, 1e-7
_LEAST_NODE_VARIANCE = 1e-10


@dataclass(frozen=True)
class LowRankCovariance:
    """The rows of W's two terms for some series."""

    diagonal: Floats
    factor: Floats

    @classmethod
    def of_variances(cls, variances: Floats) -> "LowRankCovariance":
        return cls(variances, np.empty((len(variances), 0)))


@dataclass(frozen=True)
class LeafBlock:
    """Some leaves. `node` has a row for each level, and `forecast` a column for each period."""

    node: Ints
    nodes: int
    forecast: Floats
    covariance: LowRankCovariance
    nonnegative: Bools

    @cached_property
    def membership(self) -> sparse.csr_array:
        """These leaves' rows of Aᵀ."""
        levels, count = self.node.shape
        rows = np.ones(self.node.size), self.node.T.ravel(), np.arange(count + 1) * levels
        return sparse.csr_array(rows, shape=(count, self.nodes))

    @cached_property
    def summing(self) -> sparse.csr_array:
        """These leaves' columns of A."""
        return self.membership.T.tocsr()

    def weighted(self, weights: Floats) -> sparse.csr_array:
        """A·diag(weights)."""
        plain = self.summing
        return sparse.csr_array((weights[plain.indices], plain.indices, plain.indptr), shape=plain.shape)


ReadBlocks = Callable[[], Iterable[LeafBlock]]


@dataclass(frozen=True)
class Projection:
    """μ and z, with a column for each period."""

    mu: Floats
    z: Floats

    def unbounded(self, block: LeafBlock, periods: Ints | slice = slice(None)) -> Floats:
        own = block.covariance.diagonal[:, None] * (block.membership @ self.mu[:, periods])
        values: Floats = block.forecast[:, periods] + own + block.covariance.factor @ self.z[:, periods]
        return values

    def leaves(self, block: LeafBlock) -> Floats:
        return np.maximum(self.unbounded(block), np.where(block.nonnegative, 0, -np.inf)[:, None])


class _System:
    """The equations for μ and z, given which leaves are free (f) and which are held at zero (h).

    (D_a + A_f·D_f·A_fᵀ)·μ + G·z = a − A_f·b_f,   where G = A_f·F_f − F_a
    (I + F_hᵀ·D_h⁻¹·F_h)·z − Gᵀμ = −F_hᵀ·D_h⁻¹·b_h
    """

    def __init__(self, forecast: Floats, factor: Floats) -> None:
        self.overlap = sparse.csr_array((len(forecast), len(forecast)))
        self.gap, self.g = forecast.copy(), -factor
        self.stiffness, self.pull = np.eye(factor.shape[1]), np.zeros((factor.shape[1], forecast.shape[1]))

    def add(self, block: LeafBlock, forecast: Floats, held: Bools) -> None:
        diagonal, factor = block.covariance.diagonal, block.covariance.factor
        free = block.weighted(np.where(held, 0.0, 1.0))
        self.overlap += block.weighted(np.where(held, 0, diagonal)) @ block.membership
        self.gap -= free @ forecast
        self.g += free @ factor
        root = np.sqrt(diagonal[held])[:, None]
        scaled = factor[held] / root
        self.stiffness += scaled.T @ scaled
        self.pull += scaled.T @ (forecast[held] / root)

    def solve(self, node_variance: Floats) -> tuple[Floats, Floats]:
        both = solve_symmetric(
            self.overlap + sparse.diags_array(node_variance), np.hstack([self.gap, self.g])
        )
        plain, through = np.hsplit(both, [self.gap.shape[1]])
        z = solve_dense(self.stiffness + self.g.T @ through, self.g.T @ plain - self.pull)
        return plain - through @ z, z


def project(blocks: ReadBlocks, forecast: Floats, covariance: LowRankCovariance) -> Projection:
    """`forecast` and `covariance` are those of the nodes."""
    system, size, leaves = _System(forecast, covariance.factor), np.abs(forecast), 0
    for block in blocks():
        system.add(block, block.forecast, np.zeros(len(block.forecast), bool))
        size += block.summing @ np.abs(block.forecast)
        leaves += len(block.forecast)
    # Two nodes with the same leaves that never erred would make the equations singular.
    variance = np.maximum(covariance.diagonal, _LEAST_NODE_VARIANCE * system.overlap.diagonal())
    nodes = LowRankCovariance(np.where(variance > 0, variance, 1), covariance.factor)
    projection = Projection(*system.solve(nodes.diagonal))

    scale = size.max(axis=0)
    least, imbalance = _inspect(blocks, forecast, nodes, projection)
    if negative := np.flatnonzero(least < -_ROUNDING * scale).tolist():
        per_period = system.overlap.nnz + system.g.size + system.stiffness.size + leaves // 8
        batch = max(_BATCH_NUMBERS // per_period, 1)
        for first in range(0, len(negative), batch):
            searches = [_Search(t, scale[t], leaves) for t in negative[first : first + batch]]
            _pivot(blocks, forecast, nodes, projection, searches)
        imbalance = _inspect(blocks, forecast, nodes, projection)[1]
    if not (balanced := imbalance <= _IMBALANCE * scale).all():
        raise _failure(int(balanced.argmin()), "its equations are too close to singular")
    return projection


def _inspect(
    blocks: ReadBlocks, forecast: Floats, nodes: LowRankCovariance, projection: Projection
) -> tuple[Floats, Floats]:
    """By period, how far a leaf would fall below its floor, and how far a node is from its leaves' total."""
    gap = forecast - nodes.diagonal[:, None] * projection.mu + nodes.factor @ projection.z
    least = np.zeros(forecast.shape[1])
    for block in blocks():
        least = np.minimum(least, projection.unbounded(block)[block.nonnegative].min(axis=0, initial=0))
        gap -= block.summing @ projection.leaves(block)
    return least, np.abs(gap).max(axis=0)


class _Search:
    """Looks for the leaves to hold at zero in one period."""

    def __init__(self, period: int, scale: float, leaves: int) -> None:
        self.period, self.scale = period, scale
        self.held = np.zeros(leaves, bool)
        self.wrong, self.fewest, self.stalled = 0, leaves + 1, 0

    def exchange(self, leaves: slice, values: Floats, nonnegative: Bools) -> Bools:
        """Move misplaced leaves to the other side: all of them, unless that has stopped helping.

        Then ever fewer move, down to the first alone, which is Murty's rule and cannot cycle.
        """
        held, slack = self.held[leaves], _ROUNDING * self.scale
        wrong = np.flatnonzero(np.where(held, values > slack, nonnegative & (values < -slack)))
        allowed = len(self.held) if self.stalled < _PATIENCE else self.fewest >> (self.stalled - _PATIENCE)
        held[wrong[: max(max(allowed, 1) - self.wrong, 0)]] ^= True
        self.wrong += len(wrong)
        return held

    def next_round(self) -> None:
        self.stalled = 0 if self.wrong < self.fewest else self.stalled + 1
        self.fewest, self.wrong = min(self.fewest, self.wrong), 0


def _pivot(
    blocks: ReadBlocks,
    forecast: Floats,
    nodes: LowRankCovariance,
    projection: Projection,
    searches: list[_Search],
) -> None:
    """Update `projection` until no leaf is on the wrong side of zero."""
    for _ in range(MOST_ROUNDS):
        periods, first = np.array([search.period for search in searches]), 0
        systems = [_System(forecast[:, [t]], nodes.factor) for t in periods]
        for block in blocks():
            values, leaves = projection.unbounded(block, periods), slice(first, first + len(block.forecast))
            for search, system, column in zip(searches, systems, values.T, strict=True):
                held = search.exchange(leaves, column, block.nonnegative)
                system.add(block, block.forecast[:, [search.period]], held)
            first = leaves.stop

        unfinished = [pair for pair in zip(searches, systems, strict=True) if pair[0].wrong]
        for search, system in unfinished:
            period = [search.period]
            projection.mu[:, period], projection.z[:, period] = system.solve(nodes.diagonal)
            search.next_round()
        if not (searches := [search for search, _ in unfinished]):
            return
    raise _failure(searches[0].period, f"{MOST_ROUNDS} rounds did not settle which series stop at zero")


def _failure(period: int, cause: str) -> TallycastError:
    return TallycastError(
        f"MinT did not converge in period {period + 1} of the lead: {cause}. "
        "Set hierarchy.weights to structural, or use fewer levels."
    )
