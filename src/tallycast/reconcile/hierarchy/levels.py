"""Turns the config's levels into nodes, and checks that the method can work on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from tallycast.aggregate.selection import column_named, select
from tallycast.core.arrays import Ints, offsets_of
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError
from tallycast.settings.hierarchy import HierarchySettings


@dataclass(frozen=True)
class HierarchyLevels:
    """Groupings of the leaves, coarsest first. Nodes are numbered through all of them."""

    columns: list[list[str]]
    node: Ints
    """A row for each level, holding each leaf's node."""
    offsets: Ints
    """Level `k` has the nodes from `offsets[k]` up to `offsets[k + 1]`."""

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def nodes(self) -> int:
        return int(self.offsets[-1])

    def parents(self) -> Ints:
        """For nested levels, each node's parent, and −1 at the top."""
        parent = np.full(self.nodes, -1)
        parent[self.node[1:]] = self.node[:-1]
        return parent


@dataclass(frozen=True)
class LevelPlan:
    listed: HierarchyLevels
    """Every level of the config, for the evaluation."""
    forecast: HierarchyLevels
    """The levels whose own forecasts the method uses. With none, the leaves stay as they are."""
    notices: list[str]


@dataclass(frozen=True)
class _Level:
    columns: list[str]
    group: Ints

    @property
    def size(self) -> int:
        return int(self.group.max()) + 1

    def lies_in(self, other: "_Level") -> bool:
        parent = np.empty(self.size, np.int64)
        parent[self.group] = other.group
        return np.array_equal(parent[self.group], other.group)

    def __str__(self) -> str:
        return f"[{', '.join(self.columns)}]"


def plan_levels(series: pa.Table, settings: HierarchySettings) -> LevelPlan:
    named = [_level(series, names, "levels") for names in settings.levels or [()]]
    anchor = None if settings.anchor is None else _level(series, settings.anchor, "anchor")
    if anchor and settings.method == "middle-out":
        named.append(anchor)
    distinct = {frozenset(level.columns): level for level in named}
    ordered = sorted(distinct.values(), key=lambda level: (level.size, len(level.columns)))
    # A level with a node for every leaf is the leaves, and they have been forecast.
    listed = [level for level in ordered if level.size < series.num_rows]

    used = [] if settings.method == "bottom-up" else listed
    if settings.splits:
        top = anchor if anchor and settings.method == "middle-out" else ordered[0]
        used = _chain(top, listed, settings) if top.size < series.num_rows else []
    notices = []
    if not used and settings.method != "bottom-up":
        notices.append(f"{settings.method} changes nothing here, because each of its nodes is one series.")
    return LevelPlan(_numbered(listed, series.num_rows), _numbered(used, series.num_rows), notices)


def _level(series: pa.Table, names: Sequence[str], key: str) -> _Level:
    known = [name for name in series.column_names if name != SERIES_ID]
    try:
        columns = list(dict.fromkeys(column_named(name, known) for name in names))
    except TallycastError as error:
        unmade = "signal_group" in names and "signal_group" not in known
        hint = " The attribute signal_group needs hierarchy.signal_groups." if unmade else ""
        raise TallycastError(f"hierarchy.{key}: {error}{hint}") from error
    return _Level(columns, select(series, by=columns).group)


def _chain(top: _Level, listed: Sequence[_Level], settings: HierarchySettings) -> list[_Level]:
    """The levels that a forecast passes through on its way from `top` to the leaves."""
    below = [level for level in listed if not top.lies_in(level)]
    if settings.method == "middle-out":
        below = [level for level in below if level.lies_in(top)]
    for upper, lower in pairwise([top, *below]):
        if not lower.lies_in(upper):
            both = _Level(list(dict.fromkeys(upper.columns + lower.columns)), lower.group)
            raise TallycastError(
                f"hierarchy.levels: {settings.method} needs each level to lie inside the one above it, but "
                f"{upper} and {lower} cross. Write {both} for {lower}, or use the method mint."
            )
    return [top] if settings.proportions == "historical" else [top, *below]


def _numbered(levels: Sequence[_Level], leaves: int) -> HierarchyLevels:
    offsets = offsets_of(np.array([level.size for level in levels], np.int64))
    groups = np.array([level.group for level in levels], np.int64).reshape(len(levels), leaves)
    return HierarchyLevels([level.columns for level in levels], groups + offsets[:-1, None], offsets)
