"""`temporal.weight: auto`: how far to trust the coarse forecasts, learned from a backtest."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from tallycast.core.arrays import Floats, Ints
from tallycast.core.panel import Panel
from tallycast.core.prediction import never_negative
from tallycast.core.shard import SERIES_ID
from tallycast.models.learning.sample import find_groups
from tallycast.reconcile.temporal.benchmarks import FineAndCoarse
from tallycast.reconcile.temporal.reconciler import reconcile_leaves
from tallycast.settings.forecast import Sign
from tallycast.settings.temporal import EVEN_WEIGHT, TemporalSettings
from tallycast.store.summary import TemporalWeight

_WEIGHTS = np.linspace(0, 1, 21)
_LEAST_HISTORY = 24
# The error is about quadratic in the weight, so half of the best weight has three quarters of its gain,
# and does no harm even if the backtest overstates the best weight fourfold.
_LEAST_TRUST = 0.5


class _Outcome(NamedTuple):
    """A row for each series or group, with 0 where nothing is known. Rows add up."""

    error: Floats
    """Over the backtest's lead: the actual less the fine forecast."""
    shift: Floats
    """What a weight of 1 adds to the fine forecast."""
    history: Floats
    changes: Floats


def learn_weight(
    shards: Iterable[tuple[Panel, FineAndCoarse]],
    series: pa.Table | None,
    settings: TemporalSettings,
    sign: Sign,
    average: bool,
) -> TemporalWeight:
    """`shards` gives each shard's actuals and its backtest. Without `series`, no groups are judged."""
    groupings = [] if series is None else _groupings(series)
    leaves, first, moved = np.zeros(len(_WEIGHTS)), 0, False
    sums = [np.zeros(1)] * len(groupings)
    for actual, backtest in shards:
        outcome = _outcome(actual, backtest, settings, sign, average)
        leaves += _errors(outcome)
        moved |= bool(outcome.shift.any())
        rows, members = np.hstack(outcome), np.arange(len(actual))
        for place, codes in enumerate(groupings):
            shape = (codes.max() + 1, len(actual))
            sums[place] = (
                sums[place]
                + csr_array((np.ones(len(actual)), (codes[first + members], members)), shape) @ rows
            )
        first += len(actual)
    if not moved or not leaves[0]:
        return TemporalWeight(weight=EVEN_WEIGHT)

    edges = np.cumsum([part.shape[1] for part in outcome])[:-1]
    curves = [_errors(_Outcome(*np.hsplit(rows, edges))) for rows in sums]
    leaves /= leaves[0]
    groups = np.mean([curve / curve[0] for curve in curves if curve[0]] or [leaves], axis=0)
    return _choose(leaves, groups)


def _choose(leaves: Floats, groups: Floats) -> TemporalWeight:
    """The lesser of the two best weights, shrunk toward 0 unless it removes most of the squared error."""
    best = int(min(leaves.argmin(), groups.argmin()))
    trust = max(_LEAST_TRUST, 1 - max(leaves[best], groups[best]) ** 2)
    place = int(best * trust + 0.5)
    return TemporalWeight(
        weight=round(float(_WEIGHTS[place]), 2),
        leaves=round(100 * (leaves[place] - 1), 3),
        groups=round(100 * (groups[place] - 1), 3),
    )


def _groupings(series: pa.Table) -> list[Ints]:
    """The group of each series: in the total, and under each column that the models would group by."""
    groups, _ = find_groups(series.drop_columns(SERIES_ID), np.arange(series.num_rows))
    return [np.zeros(series.num_rows, np.int64), *(codes + 1 for codes in groups.values())]


def _outcome(
    actual: Panel, backtest: FineAndCoarse, settings: TemporalSettings, sign: Sign, average: bool
) -> _Outcome:
    """Reconciliation is linear in the weight but for its bounds, so one solve serves every weight."""
    seen, fine = backtest.actual, backtest.fine.predict
    even = settings.model_copy(update={"weight": EVEN_WEIGHT})
    reconciled = reconcile_leaves(backtest, even, nonnegative=never_negative(seen, sign), average=average)
    base = fine.matrix(seen.end, fine.end)
    error = actual.matrix(seen.end, fine.end) - base
    error[seen.lengths == 0] = np.nan
    shift = (reconciled.prediction.predict.matrix(seen.end, fine.end) - base) / EVEN_WEIGHT
    # Periods that no benchmark reaches, and forecasts that agree, differ by rounding alone.
    shift[np.isnan(error) | (np.abs(shift) <= 1e-9 * np.abs(base))] = 0
    history = seen.matrix(seen.end - max(2 * base.shape[1], _LEAST_HISTORY), seen.end)
    return _Outcome(*map(np.nan_to_num, (error, shift, np.abs(history), np.diff(history))))


def _errors(outcome: _Outcome) -> Floats:
    """For each weight, the sum of the rows' RMSE, scaled by their changes and weighted by their volume."""
    error, shift = outcome.error, outcome.shift
    squares = (
        (error**2).sum(axis=1)[:, None]
        - 2 * _WEIGHTS * (error * shift).sum(axis=1)[:, None]
        + _WEIGHTS**2 * (shift**2).sum(axis=1)[:, None]
    )
    volume, scale = outcome.history.sum(axis=1), np.sqrt((outcome.changes**2).sum(axis=1))
    importance = np.divide(volume, scale, out=np.zeros(len(scale)), where=scale > 1e-9 * volume)
    errors: Floats = importance @ np.sqrt(np.maximum(squares, 0))
    return errors
