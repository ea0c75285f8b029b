"""Top-down and middle-out: splits each parent's forecast among its children, in the history and the lead.

A child becomes max(floor, x + w·stretch + shift), with one stretch and one shift per parent and period.

    forecast proportions     x = its forecast       w = |x|
    historical proportions   x = its mean actual    w = |x|
    equal differences        x = its forecast       w = 1

Children of one sign thus keep their ratios, and children that cancel out are not blown up. The shift is zero
unless the children that can move have no weight.
A notice says where one forecast is pushed onto series that pull in opposite directions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.flags import Flag
from tallycast.core.prediction import Prediction
from tallycast.reconcile.hierarchy.levels import HierarchyLevels
from tallycast.reconcile.hierarchy.nodes import ReadShards, ShardForecast
from tallycast.reconcile.hierarchy.signal_groups import signals_of
from tallycast.settings.hierarchy import Proportions

_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Split:
    """By node and period from `start`. The stretch is NaN where the children stay as they are."""

    start: int
    stretch: Floats
    shift: Floats
    proportions: Proportions

    @classmethod
    def blank(cls, start: int, target: Floats, proportions: Proportions) -> "Split":
        return cls(start, np.zeros_like(target), np.zeros_like(target), proportions)


@dataclass(frozen=True)
class _Children:
    """An entry for each prediction that takes part. `cell` is its parent and period."""

    positions: Ints
    cell: Ints
    x: Floats
    w: Floats
    floor: Floats

    def unbounded(self, split: Split) -> Floats:
        return self.x + self.w * split.stretch.ravel()[self.cell] + split.shift.ravel()[self.cell]


def solve_split(
    leaves: ReadShards, nodes: ShardForecast, levels: HierarchyLevels, proportions: Proportions
) -> Split:
    """Push the top level's forecasts through the others, and find the split of the last among the leaves."""
    parents, start, end = levels.parents(), nodes.current.predict.start, nodes.current.predict.end
    for level in range(1, len(levels)):
        parent = np.full(levels.nodes, -1)
        members = slice(*levels.offsets[level : level + 2])
        parent[members] = parents[members]
        split = _solve(partial(list, [(nodes, parent)]), nodes, start, end, proportions)
        nodes = replace(nodes, current=apply_split(nodes, parent, split))

    def families() -> Iterable[tuple[ShardForecast, Ints]]:
        return ((shard, levels.node[-1, shard.series]) for shard in leaves())

    return _solve(families, nodes, start, end, proportions)


def apply_split(shard: ShardForecast, parent: Ints, split: Split) -> Prediction:
    children = _children(shard, parent, split)
    values = children.unbounded(split)
    flags = (values < children.floor) * np.uint32(Flag.CLIPPED)
    flags |= (split.shift.ravel()[children.cell] != 0) * np.uint32(Flag.EQUAL_SPLIT)
    moves = ~np.isnan(values)
    return shard.moved(children.positions[moves], np.maximum(values, children.floor)[moves], flags[moves])


def _children(shard: ShardForecast, parent: Ints, split: Split) -> _Children:
    predict, actual = shard.current.genuine(), shard.actual
    owner, step = predict.owners(), predict.periods() - split.start
    active = shard.base.flags & np.uint32(Flag.INACTIVE) == 0
    positions = np.flatnonzero((shard.takes_part & (parent >= 0))[owner] & (step >= 0) & active)
    owner, x = owner[positions], predict.values[positions]
    floor = np.where(shard.nonnegative, 0, -np.inf)[owner]
    if split.proportions == "historical":
        known = ~np.isnan(actual.values)
        total, count = (
            np.bincount(actual.owners()[known], v, len(actual)) for v in (actual.values[known], None)
        )
        x = np.where(np.isnan(x), np.nan, np.maximum(total[owner] / count[owner], floor))
    w = np.ones_like(x) if split.proportions == "equal" else np.abs(x)
    return _Children(positions, parent[owner] * split.stretch.shape[1] + step[positions], x, w, floor)


def _solve(
    families: Callable[[], Iterable[tuple[ShardForecast, Ints]]],
    nodes: ShardForecast,
    start: int,
    end: int,
    how: Proportions,
) -> Split:
    """Newton's method on each parent's total. A step is exact unless it takes more children to their floor.

    A child with no prediction of its own makes its parent's total NaN, which leaves that period alone.
    """
    target = nodes.current.predict.matrix(start, end)
    split, were_free = Split.blank(start, target, how), np.full(target.shape, np.inf)
    while True:
        total, weight, free = sums = np.zeros((3, *target.shape))
        for shard, parent in families():
            children = _children(shard, parent, split)
            values = children.unbounded(split)
            moves = (values >= children.floor).astype(np.float64)
            terms = np.maximum(values, children.floor), children.w * moves, moves
            for into, term in zip(sums, terms, strict=True):
                np.add.at(into.ravel(), children.cell, term)
        gap = target - total
        split.stretch[np.isnan(gap)] = np.nan
        unsettled = (free < were_free) & (free > 0) & ~np.isnan(gap)
        if not unsettled.any():
            return split
        weighted = unsettled & (weight > _NEGLIGIBLE * np.abs(gap))
        even = unsettled & ~weighted
        split.stretch[weighted] += gap[weighted] / weight[weighted]
        split.shift[even] += gap[even] / free[even]
        were_free = np.minimum(were_free, free)


_CLEAR_SIGNAL = 0.5
_LEAST_SIDE = 0.2
_MOST_SURVIVING = 0.5
_MOST_NAMED = 3


def opposite_signal_notices(
    leaves: ReadShards, levels: HierarchyLevels, series: pa.Table, method: str
) -> list[str]:
    """Look at each node of the top level, weighing its leaves by their volume.

    Trends oppose when rising and falling leaves each hold a fifth of it. Seasons oppose when seasonal leaves
    hold two fifths, and more than half of their swings cancel in the sum.
    """
    sums = None
    for shard in leaves():
        found = signals_of(shard.actual)
        swing = np.linalg.norm(found.season, axis=1)
        seasonal = swing >= _CLEAR_SIGNAL
        terms = np.column_stack(
            [
                np.ones(len(swing)),
                found.trend >= _CLEAR_SIGNAL,
                found.trend <= -_CLEAR_SIGNAL,
                seasonal,
                seasonal * swing,
                seasonal[:, None] * found.season,
            ]
        )
        sums = np.zeros((levels.offsets[1], terms.shape[1])) if sums is None else sums
        np.add.at(sums, levels.node[0, shard.series], found.volume[:, None] * terms)
    assert sums is not None
    volume, rising, falling, in_season, swings = sums[:, :5].T
    surviving = np.linalg.norm(sums[:, 5:], axis=1)
    opposed = {
        "some trend up and others down": np.minimum(rising, falling) > _LEAST_SIDE * volume,
        "their seasons cancel out": (in_season > 2 * _LEAST_SIDE * volume)
        & (surviving < _MOST_SURVIVING * swings),
    }
    return [
        f"{method} pushes one forecast onto series that pull in opposite directions: under "
        f"{_named(nodes, levels, series)}, {how}. Set hierarchy.signal_groups and use middle-out with "
        "signal_group in its anchor, or use the method mint."
        for how, nodes in opposed.items()
        if nodes.any()
    ]


def _named(marked: Bools, levels: HierarchyLevels, series: pa.Table) -> str:
    if not levels.columns[0]:
        return "the grand total"
    examples = np.unique(levels.node[0], return_index=True)[1][marked]
    rows = series.select(levels.columns[0]).take(examples[:_MOST_NAMED]).to_pylist()
    names = "; ".join(" and ".join(f"{column} = {value}" for column, value in row.items()) for row in rows)
    return names + (f" and {len(examples) - len(rows):,} more nodes" if len(examples) > len(rows) else "")
