"""Measures each level's errors on the holdout, before and after the hierarchy's method."""

from collections.abc import Iterable

import numpy as np

from tallycast.core.arrays import Floats
from tallycast.core.origin import Origin
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.evaluate.holdout import LevelErrors
from tallycast.reconcile.hierarchy.levels import HierarchyLevels
from tallycast.reconcile.hierarchy.nodes import NodeSums, ShardForecast
from tallycast.reconcile.hierarchy.signal_groups import SIGNAL_GROUP


def level_errors(
    leaves: Iterable[tuple[Panel, ShardForecast, Prediction]], levels: HierarchyLevels, origin: Origin
) -> LevelErrors:
    """`leaves` gives each shard's whole actuals, the forecast that the method began with, and its result.

    A node's error is the sum of its leaves' known errors. A series born in the holdout has none.
    """
    holdout = range(origin.end, origin.end + origin.horizon)
    sums = [NodeSums(levels.nodes, holdout) for _ in ("before", "after")]
    of_leaves = []
    for actual, shard, final in leaves:
        truth = actual.between(holdout.start, holdout.stop).padded_to(holdout.start)
        errors = np.array(
            [
                truth.values - made.predict.between(holdout.start, holdout.stop).values
                for made in (shard.current, final)
            ]
        )
        for into, values in zip(sums, errors, strict=True):
            into.add(levels.node[:, shard.series], truth.like(values), shard.observed)
        of_leaves.append(_squares(errors.reshape(2, -1, origin.horizon)) * shard.observed)

    names = [" × ".join(columns) or "total" for columns in levels.columns]
    regrouped = [SIGNAL_GROUP in columns for columns in levels.columns]
    squares = np.hstack([_squares(np.array([into.totals() for into in sums])), *of_leaves])
    return LevelErrors([*names, "leaves"], [*regrouped, False], levels.offsets[1:], squares)


def _squares(errors: Floats) -> Floats:
    return np.vstack([np.nansum(errors**2, axis=2), np.sum(~np.isnan(errors[1]), axis=1)])
