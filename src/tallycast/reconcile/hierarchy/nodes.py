"""The forecasts that the hierarchy works on, and the sums of the leaves that become its nodes' histories."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tallycast.core.arrays import Bits, Bools, Floats, Ints, offsets_of
from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.origin import Origin
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.core.shard import Regressors, Shard
from tallycast.reconcile.hierarchy.levels import HierarchyLevels


@dataclass(frozen=True)
class ShardForecast:
    """One shard's leaves, or all of the nodes."""

    first: int
    actual: Panel
    base: Prediction
    """What the models predicted. Unlike a reconciled prediction, it never saw its own period."""
    current: Prediction
    """The prediction after the stages so far."""
    nonnegative: Bools

    @property
    def series(self) -> slice:
        return slice(self.first, self.first + len(self.actual))

    @cached_property
    def observed(self) -> Bools:
        return self.actual.any(~np.isnan(self.actual.values))

    @cached_property
    def takes_part(self) -> Bools:
        """The series that the nodes hold, and that a method moves.

        A node's model knows nothing of a launch or an end, and would undo it. Such a series keeps its own
        forecast, as does one with no actual.
        """
        told = self.flagged(Flag.INACTIVE | Flag.LIKE, self.actual.end, self.base.predict.end)
        return np.asarray(self.observed & ~told.any(axis=1))

    def lead(self) -> Floats:
        """A row for each series, and a column for each period of the lead."""
        predict = self.current.predict
        return predict.matrix(self.actual.end, predict.end)

    def flagged(self, flag: Flag, start: int, end: int) -> Bools:
        """Where the models' prediction has `flag`, by series and period."""
        marks = self.base.predict.like(1.0 * (self.base.flags & np.uint32(flag) != 0))
        return np.asarray(marks.matrix(start, end) == 1)

    def inactive(self) -> Bools:
        """The periods of the lead in which a series sells nothing, whatever a lock would like."""
        return self.flagged(Flag.INACTIVE, self.actual.end, self.base.predict.end)

    def moved(self, positions: Ints, values: Floats, flags: Bits) -> Prediction:
        """The current prediction with new values and more flags at `positions`. `std` is kept."""
        predict, marks = self.current.predict.values.copy(), self.current.flags.copy()
        predict[positions] = values
        marks[positions] |= flags
        return Prediction(self.current.predict.like(predict), self.current.std, marks)

    def with_lead(self, lead: Floats, flags: Bits) -> Prediction:
        predict = self.current.predict
        return self.moved(predict.positions(self.actual.end, predict.end), lead.ravel(), flags.ravel())


ReadShards = Callable[[], Iterable[ShardForecast]]
"""Reads the shards afresh, in order, each time that it is called."""


class NodeSums:
    """The total and the count of the known values, by node and period.

    Values are added one at a time in the order of the series, so no bit depends on where shards are cut.
    """

    def __init__(self, nodes: int, periods: range) -> None:
        self.periods = periods
        self.total, self.count = np.zeros((2, nodes, len(periods)))

    def add(self, node: Ints, panel: Panel, chosen: Bools) -> None:
        """Add the `chosen` series of `panel`. `node` has a row for each level."""
        known = ~np.isnan(panel.values) & np.repeat(chosen, panel.lengths)
        owner, step, values = panel.owners()[known], panel.periods()[known], panel.values[known]
        for level in node:
            cell = level[owner] * len(self.periods) + (step - self.periods.start)
            np.add.at(self.total.ravel(), cell, values)
            np.add.at(self.count.ravel(), cell, 1.0)

    def totals(self) -> Floats:
        return np.where(self.count > 0, self.total, np.nan)

    def means(self) -> Floats:
        means: Floats = self.totals() / np.maximum(self.count, 1)
        return means


class _History:
    """`temporal.history` by node. Each leaf's starts when it likes, so the periods grow as shards come."""

    def __init__(self) -> None:
        self.sums: NodeSums | None = None
        self.calendar: Calendar | None = None

    def add(self, nodes: int, node: Ints, history: Panel, chosen: Bools) -> None:
        old, self.calendar = self.sums, history.calendar
        held = old.periods if old else range(history.start, history.end)
        self.sums = NodeSums(nodes, range(min(held.start, history.start), max(held.stop, history.end)))
        if old:
            kept = slice(held.start - self.sums.periods.start, held.stop - self.sums.periods.start)
            self.sums.total[:, kept], self.sums.count[:, kept] = old.total, old.count
        self.sums.add(node, history, chosen)

    def panel(self, leaves: Floats) -> Panel | None:
        """A total that lacks one of the node's `leaves` would look like a jump, so it is left out."""
        if self.sums is None or self.calendar is None:
            return None
        whole = np.where(self.sums.count >= leaves[:, None], self.sums.totals(), np.nan)
        return Panel.from_matrix(self.calendar, self.sums.periods.stop, whole)


def sum_nodes(
    leaves: Iterable[tuple[Shard, ShardForecast]], levels: HierarchyLevels, origin: Origin
) -> Shard:
    """A node's actual is its leaves' total, in which a prediction stands in for a missing or excluded one.

    Its inputs are the means of theirs.
    """
    actual = NodeSums(levels.nodes, range(origin.start, origin.end))
    with_lead = range(origin.start, origin.end + origin.horizon)
    inputs: defaultdict[str, NodeSums] = defaultdict(lambda: NodeSums(levels.nodes, with_lead))
    history = _History()
    for shard, forecast in leaves:
        node, seen = levels.node[:, forecast.series], forecast.actual
        past = forecast.base.predict.positions(None, origin.end)
        missing = np.isnan(seen.values) | (forecast.base.flags[past] & np.uint32(Flag.EXCLUDED) != 0)
        filled = np.where(missing, forecast.base.predict.values[past], seen.values)
        actual.add(node, seen.like(filled), forecast.takes_part)
        for name, values in shard.regressors.inputs.items():
            inputs[name].add(node, origin.with_lead(values), forecast.takes_part)
        if shard.history is not None:
            history.add(levels.nodes, node, shard.history, forecast.takes_part)

    summed = Panel.from_matrix(seen.calendar, origin.end, actual.totals())
    lengths = summed.lengths + origin.horizon
    started = np.arange(len(with_lead), 0, -1) <= lengths[:, None]
    means = {
        name: Panel(seen.calendar, with_lead.stop, offsets_of(lengths), sums.means()[started])
        for name, sums in inputs.items()
    }
    founders = actual.count[np.arange(levels.nodes), (actual.count > 0).argmax(axis=1)]
    regressors = Regressors(means, shard.regressors.events)
    return Shard(0, summed, regressors, history=history.panel(founders))
