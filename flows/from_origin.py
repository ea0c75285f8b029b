"""The order of the stages that make a run, from one origin.

A task gives a `TaskOutput`, its files. `ShardResults` collects the outputs of one shard, stage by stage.
Their tables, for all shards, make a `DraftRun`, which can be queried and then published.

A backtest is the same forecast from an earlier origin. It calibrates the limits, chooses temporal settings,
and, as a whole draft run, is scored by the evaluation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from tallycast.aggregate.named import check_named
from tallycast.aggregate.subtotals import worth_keeping
from tallycast.core.origin import Origin
from tallycast.flows.learning import BACKTESTS, backtest_periods, learn
from tallycast.flows.lifecycle import apply_lifecycle
from tallycast.leaves.forecasting import CoarseInterval
from tallycast.leaves.tally import merge
from tallycast.runtime.runner import Runner
from tallycast.settings.config import Settings
from tallycast.settings.forecast import ForecastSettings
from tallycast.settings.temporal import EVEN_WEIGHT
from tallycast.store.cache import TaskOutput
from tallycast.store.files import StoredFile
from tallycast.store.learning import Learning
from tallycast.store.run import SERIES, ErrorModel, Rules, Run, shard_name
from tallycast.store.summary import Tally, TemporalWeight
from tallycast.tasks.aggregates import ERROR_MODEL, keep_subtotals, learn_error_model
from tallycast.tasks.forecasting import (
    TALLY,
    ShardResults,
    forecast_coarse,
    forecast_leaves,
    measure_errors,
    reconcile_in_time,
    write_tables,
)
from tallycast.tasks.ingest import Data
from tallycast.tasks.temporal import WEIGHT, learn_temporal_weight

if TYPE_CHECKING:
    from tallycast.flows.hierarchy import Hierarchy


@dataclass(frozen=True)
class DraftRun:
    """A run that can be queried, and what it was made from."""

    run: Run
    leaves: list[ShardResults]
    tally: Tally
    notices: list[str]
    temporal_weight: TemporalWeight | None
    learning: Learning | None


def check_run(runner: Runner, data: Data, settings: Settings, origin: Origin) -> "Hierarchy | None":
    """Refuse levels, locks and named aggregates that are wrong, before anything is forecast."""
    hierarchy, backtest = None, origin.end < data.profile.end
    if settings.hierarchy:
        from tallycast.flows.hierarchy import Hierarchy

        hierarchy = Hierarchy(runner, data, settings, origin, backtest)
    if not backtest:
        run = empty_run(hierarchy.data if hierarchy else data, settings, origin)
        check_named(run, settings.aggregates)
    return hierarchy


def make_run(runner: Runner, data: Data, settings: Settings, origin: Origin) -> DraftRun:
    hierarchy = check_run(runner, data, settings, origin)
    leaves, learning = _forecast(runner, data, settings, origin)
    errors = _measure_errors(runner, data, settings, origin, leaves)
    weight = _temporal_weight(runner, data, settings, origin, leaves)
    leaves = _reconcile_in_time(runner, data, settings, origin, leaves, weight)
    if hierarchy:
        data, leaves = hierarchy.data, hierarchy.reconcile(leaves, _forecast_in_time)
    tables = runner.all(write_tables(part, settings.forecast.sign) for part in leaves)

    tally = merge(Tally.model_validate_json(entry[TALLY].path.read_bytes()) for entry in tables)
    run = empty_run(data, settings, origin).including(table_files(tables) | table_files(errors))
    run = _with_error_model(runner, run, settings)
    run = run.including(hierarchy.files if hierarchy else {})
    notices = hierarchy.notices if hierarchy else []
    if origin.end == data.profile.end:
        notices = notices + check_named(run, settings.aggregates)
        if worth_keeping(run):
            run = run.including(runner.one(keep_subtotals(run)).files)
    return DraftRun(run, leaves, tally, notices, weight, learning)


def empty_run(data: Data, settings: Settings, origin: Origin) -> Run:
    """A run that has its series, and no forecasts yet."""
    forecast = settings.forecast
    profile = data.profile.model_copy(
        update={"start": origin.start, "end": origin.end, "horizon": origin.horizon}
    )
    rules = Rules(
        level=forecast.level,
        sign=forecast.sign,
        strategy=forecast.strategy,
        averages=settings.data.averages,
        criterion=forecast.criterion,
    )
    return Run(profile, rules, {SERIES: data.series})


def table_files(shards: Sequence[TaskOutput]) -> dict[str, StoredFile]:
    """The Parquet files that a task wrote for each shard, by their names in a run."""
    return {
        shard_name(name.removesuffix(".parquet"), shard): file
        for shard, entry in enumerate(shards)
        for name, file in entry.files.items()
        if name.endswith(".parquet")
    }


def _forecast(
    runner: Runner, data: Data, settings: Settings, origin: Origin, backtests: int = BACKTESTS
) -> tuple[list[ShardResults], Learning | None]:
    """Learn from all series, then forecast each shard: at the fine interval, and at the coarse one if any."""
    models = _model_settings(settings)
    learned, summary = (
        (None, None) if settings.data.predict else learn(runner, data, models, origin, None, backtests)
    )
    fine = runner.all(forecast_leaves(shard, origin, models, learned) for shard in data.shards)
    leaves = [ShardResults(first, entry) for first, entry in zip(data.profile.bounds, fine, strict=False)]
    if settings.temporal is None:
        return apply_lifecycle(runner, data, leaves, origin, models.sign), summary
    accumulation = CoarseInterval(
        data.profile.calendar.at(settings.temporal.interval), settings.data.averages
    )
    learned, _ = learn(runner.under("Coarse"), data, models, origin, accumulation, backtests)
    coarse = runner.all(
        forecast_coarse(shard, origin, models, accumulation, learned) for shard in data.shards
    )
    leaves = [replace(part, coarse=entry) for part, entry in zip(leaves, coarse, strict=True)]
    return apply_lifecycle(runner, data, leaves, origin, models.sign), summary


def _backtest(
    runner: Runner, data: Data, settings: Settings, origin: Origin, purpose: str
) -> Sequence[ShardResults | None]:
    """The forecast from an earlier `origin`, which learns for itself and earns its own weights."""
    return _forecast(runner.under(f"Backtest for {purpose}"), data, settings, origin, BACKTESTS - 1)[0]


def _measure_errors(
    runner: Runner, data: Data, settings: Settings, origin: Origin, leaves: list[ShardResults]
) -> list[TaskOutput]:
    backtests: Sequence[ShardResults | None] = [None] * len(leaves)
    if (periods := backtest_periods(origin)) and settings.data.predict is None:
        earlier = replace(origin.earlier(periods), select=origin.select)
        backtests = _backtest(runner, data, settings.model_copy(update={"temporal": None}), earlier, "limits")
    return runner.all(
        measure_errors(replace(part, coarse=None), backtest, origin)
        for part, backtest in zip(leaves, backtests, strict=True)
    )


def _temporal_weight(
    runner: Runner, data: Data, settings: Settings, origin: Origin, leaves: list[ShardResults]
) -> TemporalWeight | None:
    """For `weight: auto`. Forecasts made elsewhere cannot be made again from an earlier origin."""
    if (temporal := settings.temporal) is None or temporal.weight != "auto":
        return None
    if not (periods := backtest_periods(origin)) or settings.data.predict is not None:
        return TemporalWeight(weight=EVEN_WEIGHT)
    earlier = replace(origin.earlier(periods), select=origin.select)
    backtests = _backtest(runner, data, settings, earlier, "the temporal weight")
    pairs = [(now, before) for now, before in zip(leaves, backtests, strict=True) if before]
    job = learn_temporal_weight(pairs, data.series, temporal, settings.forecast.sign, settings.data.averages)
    return TemporalWeight.model_validate_json(runner.one(job)[WEIGHT].path.read_bytes())


def _with_error_model(runner: Runner, run: Run, settings: Settings) -> Run:
    reconciled = settings.hierarchy is not None and settings.hierarchy.method != "bottom-up"
    learned = runner.one(learn_error_model(run, reconciled))[ERROR_MODEL]
    errors = ErrorModel.model_validate_json(learned.path.read_bytes())
    return replace(run, rules=run.rules.model_copy(update={"errors": errors}))


def _reconcile_in_time(
    runner: Runner,
    data: Data,
    settings: Settings,
    origin: Origin,
    leaves: list[ShardResults],
    weight: TemporalWeight | None,
) -> list[ShardResults]:
    if (temporal := settings.temporal) is None:
        return leaves
    if weight:
        temporal = temporal.model_copy(update={"weight": weight.weight})
    backtests: Sequence[ShardResults | None] = [None] * len(leaves)
    if temporal.chooses:
        earlier = origin.earlier(origin.select or max(backtest_periods(origin), 1))
        backtests = _backtest(runner, data, settings, earlier, "temporal settings")
    reconciled = runner.all(
        reconcile_in_time(part, backtest, temporal, _model_settings(settings), settings.data.averages)
        for part, backtest in zip(leaves, backtests, strict=True)
    )
    return [replace(part, in_time=entry) for part, entry in zip(leaves, reconciled, strict=True)]


def _forecast_in_time(runner: Runner, data: Data, settings: Settings, origin: Origin) -> list[ShardResults]:
    leaves, _ = _forecast(runner, data, settings, origin)
    weight = _temporal_weight(runner, data, settings, origin, leaves)
    return _reconcile_in_time(runner, data, settings, origin, leaves, weight)


def _model_settings(settings: Settings) -> ForecastSettings:
    """Without the keys that no model reads, so that a change to them reuses the forecasts."""
    return ForecastSettings(**settings.forecast.model_dump(exclude={"horizon", "level"}))
