"""Scores each level on the holdout, before and after the hierarchy's method."""

from collections.abc import Iterable

import numpy as np

from tallycast.core.origin import Origin
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.evaluate.holdout import mean, rmse
from tallycast.reconcile.hierarchy.levels import Levels
from tallycast.reconcile.hierarchy.nodes import NodeSums, ShardForecast
from tallycast.store.summary import LevelScore


def score_levels(
    leaves: Iterable[tuple[Panel, ShardForecast, Prediction]], levels: Levels, origin: Origin
) -> list[LevelScore]:
    """`leaves` gives each shard's whole actuals, the forecast that the method began with, and its result.

    A node's error is the sum of its leaves' known errors. A series born in the holdout has none.
    """
    holdout = range(origin.end, origin.end + origin.horizon)
    sums = [NodeSums(levels.nodes, holdout) for _ in ("before", "after")]
    of_leaves = []
    for actual, shard, final in leaves:
        truth = actual.between(holdout.start, holdout.stop).padded_to(holdout.start)
        scores = []
        for into, prediction in zip(sums, (shard.current, final), strict=True):
            errors = truth.values - prediction.predict.between(holdout.start, holdout.stop).values
            into.add(levels.node[:, shard.series], truth.like(errors), shard.observed)
            scores.append(rmse(errors.reshape(-1, origin.horizon))[shard.observed])
        of_leaves.append(scores)

    of_nodes = np.array([rmse(into.totals()) for into in sums])
    names = [" × ".join(columns) or "total" for columns in levels.columns]
    by_level = [*np.hsplit(of_nodes, levels.offsets[1:])[:-1], np.concatenate(of_leaves, axis=1)]
    return [
        LevelScore(level=name, nodes=len(before), rmse_before=mean(before), rmse_after=mean(after))
        for name, (before, after) in zip([*names, "leaves"], by_level, strict=True)
    ]
