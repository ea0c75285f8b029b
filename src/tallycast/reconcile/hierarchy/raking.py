"""Moves amounts as little as possible, each in proportion to its size, until given totals hold.

    minimise Σ (v − x)² / w   subject to   B·v = totals,   v ≥ floor

gives v = max(floor, x + w·Bᵀμ). With w = |x|, amounts under the same totals change by the same percentage.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tallycast.core.arrays import Bools, Floats, Ints, ratio
from tallycast.reconcile.hierarchy.linear_systems import solve_symmetric

TOLERANCE = 1e-9
_AIM = 1e-14
_MOST_STEPS, _PATIENCE = 200, 12
_RIDGE = 1e-11
_CANCELLATION = 1e-4
_SMALL_WEIGHTS = 1e-7, 1e-5, 1e-3, 1.0


@dataclass(frozen=True)
class RequiredTotals:
    """Row `k` of `members` marks the amounts that must add up to `values[k]`."""

    members: sparse.csr_array
    values: Floats
    nonnegative: Bools
    """For each amount."""

    def only(self, rows: Ints) -> "RequiredTotals":
        return RequiredTotals(self.members[rows], self.values[rows], self.nonnegative)

    def least(self, per_total: Floats) -> Floats:
        """For each amount, the least positive value among its totals, or 1 for none."""
        entries, least = self.members.tocoo(), np.full(len(self.nonnegative), np.inf)
        np.minimum.at(least, entries.col, np.where(per_total > 0, per_total, np.inf)[entries.row])
        return np.where(np.isfinite(least), least, 1)

    def feasible(self) -> bool:
        zeros = np.zeros(len(self.nonnegative))
        return _nearest(self, zeros, self.least(np.abs(self.values))) is not None


def rake(totals: RequiredTotals, x: Floats, size: Floats, count: Floats) -> Floats | None:
    """Each amount `x` is the sum of `count` leaves, whose absolute values sum to `size`.

    Amounts of no size move only if the totals need them to, and then equally for each leaf. A small weight
    tells which are needed: the others' moves shrink along with it.
    """
    if (plain := _nearest(totals, x, size)) is not None:
        return plain
    members = totals.members
    usual = count * totals.least(ratio(members @ size + np.abs(totals.values), members @ count, np.inf))
    tried = (_nearest(totals, x, np.maximum(size, small * usual)) for small in _SMALL_WEIGHTS)
    met = (values for values in tried if values is not None)
    smaller, larger = next(met, None), next(met, None)
    if smaller is None or larger is None:
        return smaller
    needed = np.abs(smaller - x) > np.abs(larger - x) / 10
    exact = _nearest(totals, x, np.maximum(size, needed * _SMALL_WEIGHTS[0] * usual))
    return smaller if exact is None else exact


def contradiction(totals: RequiredTotals) -> Ints:
    """The totals that conflict: without any one of them, the others could hold."""

    def feasible(rows: Ints) -> bool:
        return totals.only(rows).feasible()

    return np.sort(_conflict(feasible, np.empty(0, np.int64), np.arange(len(totals.values))))


def _conflict(feasible: Callable[[Ints], bool], kept: Ints, suspects: Ints) -> Ints:
    """QuickXplain (Junker, 2004): the fewest `suspects` that are infeasible together with `kept`."""
    if len(kept) and not feasible(kept):
        return suspects[:0]
    if len(suspects) == 1:
        return suspects
    early, late = np.array_split(suspects, 2)
    late = _conflict(feasible, np.append(kept, early), late)
    return np.append(_conflict(feasible, np.append(kept, late), early), late)


def _nearest(totals: RequiredTotals, x: Floats, w: Floats) -> Floats | None:
    """Newton's method on the dual, with an exact line search. None if it cannot meet the totals."""
    members, floor = totals.members, np.where(totals.nonnegative, 0, -np.inf)
    all_nonnegative = members @ (1.0 * ~totals.nonnegative) == 0
    emptied = members.T @ (1.0 * (all_nonnegative & (totals.values == 0))) > 0
    unbounded, w = np.where(emptied, 0, x), np.where(emptied | (w < 1e-150), 0, w)
    reach = members @ w
    size = np.where(totals.values == 0, _CANCELLATION * reach, np.abs(totals.values))
    best, least, stalled = x, np.inf, 0
    for _ in range(_MOST_STEPS):
        values = np.maximum(unbounded, floor)
        gap = totals.values - members @ values
        scale = np.maximum(size, _CANCELLATION * (members @ np.abs(values)))
        miss = np.max(np.abs(gap) / np.where(scale > 0, scale, 1))
        stalled = 0 if miss < least * 0.99 else stalled + 1
        if miss < least:
            best, least = values, miss
        if least <= _AIM or stalled > (_PATIENCE if least > TOLERANCE else 0):
            break
        curvature = members @ sparse.diags_array(w * (unbounded >= floor)) @ members.T
        ridge = sparse.diags_array(np.where(reach > 0, _RIDGE * reach, 1))
        direction = solve_symmetric(curvature + ridge, gap * (reach > 0))
        push = members.T @ direction
        unbounded = unbounded + _step(unbounded, w * push, push, floor, direction @ gap) * w * push
    if least > TOLERANCE:
        return None
    dust = (members.T @ (totals.values == 0) > 0) & (np.abs(best) < _AIM * _CANCELLATION * w)
    return np.where(dust, 0, best)


def _step(unbounded: Floats, move: Floats, push: Floats, floor: Floats, slope: float) -> float:
    """How far the dual keeps rising, up to a full step. Its slope falls as the amounts move."""
    start = np.maximum(unbounded, floor)

    def rising(step: float) -> bool:
        return bool(push @ (np.maximum(unbounded + step * move, floor) - start) <= slope * (1 + 1e-6))

    if rising(1):
        return 1.0
    high = 1.0
    while high > 1e-30 and not rising(high / 2):
        high /= 2
    low = high / 2
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) else (low, middle)
    return high
