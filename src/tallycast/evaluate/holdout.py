"""Scores a backtest from before the holdout: its leaves, before and after reconciling, and its aggregates."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.aggregate.named import answer
from tallycast.aggregate.selection import select
from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Floats
from tallycast.core.origin import Origin
from tallycast.core.prediction import Prediction
from tallycast.core.shard import Profile, Shard
from tallycast.errors import TallycastError
from tallycast.leaves.forecasting import Forecast
from tallycast.reconcile.temporal import Reconciled
from tallycast.settings.aggregate import NamedAggregate
from tallycast.settings.evaluate import EvaluateSettings
from tallycast.settings.temporal import Bias
from tallycast.store.run import SERIES, Run, shard_name
from tallycast.store.summary import AggregateScore, Evaluation, Outcome, Tally
from tallycast.store.tables import series_table


def holdout_origin(profile: Profile, settings: EvaluateSettings) -> Origin:
    """The origin that sees `fit` and `select`, and whose lead is the holdout."""
    length, end = profile.end - profile.start, profile.end - settings.holdout
    if (needed := settings.holdout + settings.select + (settings.fit or 1)) > length:
        fit = f"fit {settings.fit}" if settings.fit else "one period to fit"
        raise TallycastError(
            f"evaluate: holdout {settings.holdout}, select {settings.select} and {fit} take {needed} "
            f"{profile.interval}s, but the data has {length}. Shorten them."
        )
    start = end - settings.select - settings.fit if settings.fit else profile.start
    return Origin(start, end, settings.holdout, settings.select)


_SAME = 1e-9


def rmse(actual: Floats, predict: Floats) -> Floats:
    """Along the last axis, over the pairs that are known; NaN where none is."""
    squares = (actual - predict) ** 2
    count = np.count_nonzero(~np.isnan(squares), axis=-1)
    return np.asarray(np.sqrt(np.nansum(squares, axis=-1) / np.where(count, count, np.nan)))


def evaluation_table(
    shard: Shard, base: Forecast, final: Prediction, models: Sequence[pa.Table], temporal: Reconciled | None
) -> pa.Table:
    """`models` are the fine interval's, then the coarse one's. A series born in the holdout has no score."""
    count, holdout = len(base.actual), (base.actual.end, final.predict.end)
    actual = shard.actual.matrix(*holdout)
    actual[base.actual.lengths == 0] = np.nan
    no_text, no_number = pa.nulls(count, pa.string()), np.full(count, np.nan)
    columns = {
        "model": _model_names(models[0], count),
        "coarse_model": _model_names(models[1], count) if temporal else no_text,
        "rho": temporal.rho if temporal else no_number,
        "lambda": temporal.lambda_ if temporal else no_number,
        "bias": pa.array(get_args(Bias)).take(temporal.bias) if temporal else no_text,
        "rmse_base": rmse(actual, base.prediction.predict.matrix(*holdout)),
        "rmse_reconciled": rmse(actual, final.predict.matrix(*holdout)),
    }
    return series_table(shard.first + np.arange(count), columns)


def outcomes(base: Floats, reconciled: Floats) -> dict[str, Outcome]:
    """A change is a percentage of the larger RMSE: one of a base RMSE near zero would swamp every mean."""
    same = np.isclose(reconciled, base, rtol=_SAME, atol=_SAME * np.nanmean(base) if np.any(base > 0) else 0)
    change = np.where(same, 0, 100 * (reconciled - base) / np.where(same, 1, np.maximum(base, reconciled)))
    groups = {
        "improved": ~same & (reconciled < base),
        "unchanged": same,
        "worse": ~same & (reconciled > base),
        "overall": ~np.isnan(base + reconciled),
    }
    return {
        name: Outcome(series=int(rows.sum()), mean_change=mean(change[rows])) for name, rows in groups.items()
    }


def mean(values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None


def _model_names(models: pa.Table, count: int) -> pa.Array:
    series = models["series"].to_numpy()
    firsts = np.searchsorted(series, np.arange(count))
    names = models["model"].take(firsts).cast(pa.string())
    return pc.if_else(np.bincount(series, minlength=count) > 1, "combined", names)


def score_aggregate(run: Run, backtest: Run, named: NamedAggregate) -> AggregateScore | None:
    """None when the holdout closes no period of the aggregate's interval."""
    timeline = Timeline.of(backtest, named.interval)
    if timeline.history == len(timeline.periods):
        return None
    first = timeline.calendar.times(timeline.periods.start + timeline.history)
    made = answer(backtest, named)
    # The groups are those of the backtest, whose attributes could not see the holdout.
    truth = answer(
        run.including({SERIES: backtest.files[SERIES]}), named.model_copy(update={"variance": "same"})
    )

    keys = made.column_names[: made.column_names.index("date") + 1]
    outcome = truth.select([*keys, "actual"]).to_pandas()
    rows = (
        made.filter(made["date"].to_numpy() >= first)
        .drop_columns("actual")
        .to_pandas()
        .merge(outcome, on=keys)
    )
    rows = rows.dropna(subset=["actual", "predict", "direct_predict"])
    if rows.empty:
        return None
    actual, predict, direct, lower, upper = (
        rows[name].to_numpy(float) for name in ("actual", "predict", "direct_predict", "lower", "upper")
    )
    return AggregateScore(
        name=named.name,
        rmse_bottom_up=float(rmse(actual, predict)),
        rmse_direct=float(rmse(actual, direct)),
        coverage=mean(np.where(np.isnan(lower), np.nan, (lower <= actual) & (actual <= upper))),
    )


_SCORES = ["rmse_base", "rmse_reconciled"]


def summarise(run: Run, backtest: Run, tally: Tally, aggregates: Sequence[NamedAggregate]) -> Evaluation:
    scores = pa.concat_tables(run.read(shard_name("evaluation", shard), _SCORES) for shard in run.shards)
    base, reconciled = (scores[name].to_numpy() for name in _SCORES)
    return Evaluation(
        holdout=backtest.profile.horizon,
        **outcomes(base, reconciled),
        rmse_base=mean(base),
        rmse_reconciled=mean(reconciled),
        levels=[],
        families=tally.families,
        aggregates=[
            score
            for named in aggregates
            if _has_series(backtest, named) and (score := score_aggregate(run, backtest, named))
        ],
    )


def _has_series(backtest: Run, named: NamedAggregate) -> bool:
    """A backtest has signal groups of its own, so a filter that is sound may match nothing in it."""
    try:
        select(backtest.series, named.where)
    except TallycastError:
        return False
    return True
