"""Scores a backtest from before the holdout: its leaves, before and after reconciling, and its aggregates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.aggregate.query import aggregate, plan
from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Floats, Ints, ratio
from tallycast.core.origin import Origin
from tallycast.core.packing import unpack
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.core.shard import SERIES_ID, Profile, Shard
from tallycast.errors import TallycastError
from tallycast.evaluate.leaf_values import SCORED, leaf_values
from tallycast.leaves.forecasting import Forecast
from tallycast.reconcile.temporal import ReconciledLeaves
from tallycast.settings.aggregate import NamedAggregate
from tallycast.settings.evaluate import EvaluateSettings
from tallycast.settings.temporal import Bias
from tallycast.store.files import StoredFile
from tallycast.store.run import Run, shard_name
from tallycast.store.summary import AggregateScore, Evaluation, LevelScore, Outcome, Tally
from tallycast.store.tables import column, series_table, write

LEVEL_ERRORS = "levels.npz"

_SAME = 1e-9
_SCORES = ["rmse_base", "rmse_reconciled"]


@dataclass(frozen=True)
class LevelErrors:
    """A backtest's errors at each level of a hierarchy, and last at the leaves."""

    names: list[str]
    regrouped: list[bool]
    """Whether the level's nodes are signal groups, which each backtest makes afresh."""
    cuts: Ints
    squares: Floats
    """For each node, the sum of its squared errors before the method, that after it, and their number."""

    def levels(self) -> Iterator[tuple[str, bool, Floats]]:
        return zip(self.names, self.regrouped, np.hsplit(self.squares, self.cuts), strict=True)


def holdout_origins(profile: Profile, settings: EvaluateSettings) -> list[Origin]:
    """The origins that see `fit` and `select`, and whose lead is a holdout. The latest comes first."""
    length, held = profile.end - profile.start, settings.origins * settings.holdout
    if (needed := held + settings.select + (settings.fit or 1)) > length:
        fit = f"fit {settings.fit}" if settings.fit else "one period to fit"
        origins = f" at each of {settings.origins} origins" if settings.origins > 1 else ""
        raise TallycastError(
            f"evaluate: holdout {settings.holdout}{origins}, select {settings.select} and {fit} take "
            f"{needed} {profile.interval}s, but the data has {length}. Shorten them."
        )
    return [
        Origin(
            end - settings.select - settings.fit if settings.fit else profile.start,
            end,
            settings.holdout,
            settings.select,
        )
        for end in range(profile.end - settings.holdout, profile.end - held - 1, -settings.holdout)
    ]


def rmse(errors: Floats) -> Floats:
    """Along the last axis, over the errors that are known; NaN where none is."""
    squares = errors**2
    count = np.count_nonzero(~np.isnan(squares), axis=-1)
    return np.asarray(np.sqrt(np.nansum(squares, axis=-1) / np.where(count, count, np.nan)))


def scored_actual(shard: Shard) -> Panel:
    """Without the excluded periods, which do not show the demand."""
    if shard.excluded is None:
        return shard.actual
    excluded = shard.excluded.between(None, shard.actual.end).values == 1
    return shard.actual.like(np.where(excluded, np.nan, shard.actual.values))


def holdout_errors(shard: Shard, base: Forecast, final: Prediction) -> Floats:
    """The errors before reconciling and after, by series and period. One born in the holdout has none."""
    holdout = base.actual.end, final.predict.end
    actual = scored_actual(shard).matrix(*holdout)
    actual[~base.actual.any(~np.isnan(base.actual.values))] = np.nan
    return np.array([actual - made.predict.matrix(*holdout) for made in (base.prediction, final)])


def evaluation_table(
    first: int, errors: Floats, models: Sequence[pa.Table], temporal: ReconciledLeaves | None
) -> pa.Table:
    """`errors` cover all holdouts. `models` are the latest's: at the fine interval, then the coarse one."""
    count = errors.shape[1]
    no_text, no_number = pa.nulls(count, pa.string()), np.full(count, np.nan)
    columns = {
        "model": _model_names(models[0], count),
        "coarse_model": _model_names(models[1], count) if temporal else no_text,
        "rho": temporal.rho if temporal else no_number,
        "lambda": temporal.lambda_ if temporal else no_number,
        "bias": pa.array(get_args(Bias)).take(temporal.bias) if temporal else no_text,
        "rmse_base": rmse(errors[0]),
        "rmse_reconciled": rmse(errors[1]),
    }
    return series_table(first + np.arange(count), columns)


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


def summarise(
    run: Run, backtests: Sequence[Run], tally: Tally, aggregates: Sequence[NamedAggregate]
) -> Evaluation:
    scores = pa.concat_tables(run.read(shard_name("evaluation", shard), _SCORES) for shard in run.shards)
    base, reconciled = (scores[name].to_numpy() for name in _SCORES)
    return Evaluation(
        holdout=backtests[0].profile.horizon,
        origins=len(backtests),
        **outcomes(base, reconciled),
        rmse_base=mean(base),
        rmse_reconciled=mean(reconciled),
        families=tally.families,
        levels=list(_score_levels(backtests)),
        aggregates=_score_aggregates(run, backtests, aggregates) if aggregates else [],
    )


def holdout_notices(evaluation: Evaluation) -> list[str]:
    if evaluation.overall.series:
        return []
    return [
        "evaluate has nothing to score: no series has both an actual and a prediction in the holdout. "
        "Forecasts made elsewhere have to cover it too."
    ]


def _score_levels(backtests: Sequence[Run]) -> Iterator[LevelScore]:
    """The levels of the latest backtest. A node's RMSE covers all holdouts, unless each has other nodes."""
    found = [unpack(LevelErrors, run.path(LEVEL_ERRORS)) for run in backtests if LEVEL_ERRORS in run.files]
    for latest in found[:1]:
        for name, regrouped, nodes in latest.levels():
            alike = [
                nodes,
                *(rows for other in found[1:] for same, _, rows in other.levels() if same == name),
            ]
            *squares, count = np.hstack(alike) if regrouped else np.sum(alike, axis=0)
            before, after = (mean(np.sqrt(ratio(total, count, np.nan))) for total in squares)
            yield LevelScore(
                level=name, nodes=int(np.sum(nodes[2] > 0)), rmse_before=before, rmse_after=after
            )


def _score_aggregates(
    run: Run, backtests: Sequence[Run], aggregates: Sequence[NamedAggregate]
) -> list[AggregateScore]:
    found: dict[str, list[Floats]] = {named.name: [np.empty((3, 0))] for named in aggregates}
    for backtest in backtests:
        with TemporaryDirectory(prefix="tallycast-") as folder:
            paired, born = _paired(run, backtest, Path(folder))
            for named in aggregates:
                if _can_answer(backtest, named, born):
                    found[named.name].append(_aggregate_errors(backtest, paired, named, born))
    return [
        AggregateScore(
            name=name,
            rmse_bottom_up=float(rmse(errors[0])),
            rmse_direct=float(rmse(errors[1])),
            coverage=mean(errors[2]),
        )
        for name, parts in found.items()
        if (errors := np.hstack(parts)).size
    ]


def _paired(run: Run, backtest: Run, folder: Path) -> tuple[Run, pa.Table]:
    """The backtest as a run whose history takes in the holdout, and the rows of its series that had begun.

    A leaf loses its row where it lacks the actual or the prediction, so that any aggregate of what is left
    covers the same leaves on both sides. Before the holdout, both sides are what was known.
    """
    profile, files, begun = backtest.profile, {}, []
    holdout = range(profile.end, profile.end + profile.horizon)
    for shard in backtest.shards:
        name, ids = shard_name("forecasts", shard), np.arange(*profile.bounds[shard : shard + 2])
        rows = backtest.read(name)
        ahead = rows["date"].to_numpy() >= profile.calendar.times(profile.end)
        actual, predict = rows["actual"].to_numpy(), rows["predict"].to_numpy()
        begun.append(np.unique(rows[SERIES_ID].to_numpy()[~np.isnan(actual)]))
        predict = np.where(np.isnan(actual), predict, actual)
        actual = predict.copy()
        actual[ahead] = leaf_values(run, ids, holdout, {"actual": SCORED})["actual"].ravel()
        for title, values in (("actual", actual), ("predict", predict)):
            rows = rows.set_column(rows.column_names.index(title), title, column(values))
        write(rows.filter(~np.isnan(actual + predict)), folder / f"{shard}.parquet")
        files[name] = StoredFile.at(folder / f"{shard}.parquet")
    longer = profile.model_copy(update={"end": holdout.stop, "horizon": 0})
    return Run(longer, backtest.rules, backtest.files | files), backtest.series.take(np.concatenate(begun))


def _can_answer(backtest: Run, named: NamedAggregate, among: pa.Table) -> bool:
    """A sound filter may match nothing in a backtest, which has fewer series and signal groups of its own."""
    try:
        timeline = plan(backtest, named, among).timeline
    except TallycastError:
        return False
    return among.num_rows > 0 and timeline.history < len(timeline.periods)


def _aggregate_errors(backtest: Run, paired: Run, named: NamedAggregate, among: pa.Table) -> Floats:
    """For each group and period of the holdout: the bottom-up error, the direct one, and 1 if within limits.

    The direct forecast and the limits are of all the leaves. Where some lack an actual, both move by as much
    as leaving those out moves the bottom-up forecast.
    """
    named = named.model_copy(update={"cumulative": False, "quantiles": ()})
    timeline = Timeline.of(backtest, named.interval)
    made = aggregate(backtest, named, among)
    made = made.filter(
        made["date"].to_numpy() >= timeline.calendar.times(timeline.periods.start + timeline.history)
    )
    truth = aggregate(paired, named.model_copy(update={"variance": "same", "limits": None}), among)
    keys = made.column_names[: made.column_names.index("date") + 1]
    known = truth.select(keys).append_column("__error", truth["error"])
    rows = (
        made.to_pandas()
        .merge(known.to_pandas(), on=keys)
        .dropna(subset=["__error", "predict", "direct_predict"])
    )
    error, predict, direct, lower, upper = (
        rows[name].to_numpy(float) for name in ("__error", "predict", "direct_predict", "lower", "upper")
    )
    outcome = predict + error
    slack = _SAME * np.abs(outcome)
    within = np.where(np.isnan(lower), np.nan, (lower - slack <= outcome) & (outcome <= upper + slack))
    return np.array([error, outcome - direct, within])
