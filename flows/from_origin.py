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
from tallycast.flows.learning import BACKTESTS, learn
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
    SUMMABLE,
    TALLY,
    ShardResults,
    forecast_coarse,
    forecast_leaves,
    measure_errors,
    reconcile_in_time,
    write_tables,
)
from tallycast.tasks.ingest import SAMPLE, Data, sample_shard
from tallycast.tasks.temporal import WEIGHT, learn_temporal_weight

if TYPE_CHECKING:
    from tallycast.flows.hierarchy import Hierarchy

Shards = dict[int, StoredFile]
"""The files of some shards, by their first series."""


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
    leaves, learning = _forecast(runner, data, settings, origin, _all_shards(data))
    errors = _measure_errors(runner, data, settings, origin, leaves)
    weight = _temporal_weight(runner, data, settings, origin)
    leaves = _reconcile_in_time(runner, data, settings, origin, leaves, weight)
    if hierarchy:
        data, leaves = hierarchy.data, hierarchy.reconcile(leaves, _forecast_in_time)
    tables = runner.all(write_tables(part, settings.forecast.sign) for part in leaves)

    tally = merge(Tally.model_validate_json(entry[TALLY].path.read_bytes()) for entry in tables)
    benchmarks = table_files([part.in_time for part in leaves if part.in_time])
    run = empty_run(data, settings, origin).including(table_files(tables) | benchmarks | table_files(errors))
    run = _with_error_model(runner, data, run, settings)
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
    runner: Runner, data: Data, settings: Settings, origin: Origin, shards: Shards, backtests: int = BACKTESTS
) -> tuple[list[ShardResults], Learning | None]:
    """Learn from all series, then forecast `shards`: at the fine interval, and at the coarse one if any."""
    models = _model_settings(settings)
    learned, summary = (
        (None, None) if settings.data.predict else learn(runner, data, models, origin, None, backtests)
    )
    fine = runner.all(forecast_leaves(shard, origin, models, learned) for shard in shards.values())
    leaves = [ShardResults(first, entry) for first, entry in zip(shards, fine, strict=True)]
    if settings.temporal is None:
        return apply_lifecycle(runner, data, leaves, origin, models.sign), summary
    accumulation = CoarseInterval(
        data.profile.calendar.at(settings.temporal.interval), settings.data.averages
    )
    learned, _ = learn(runner.under("Coarse"), data, models, origin, accumulation, backtests)
    coarse = runner.all(
        forecast_coarse(shard, origin, models, accumulation, learned, output.files.get(SUMMABLE))
        for shard, output in zip(shards.values(), fine, strict=True)
    )
    leaves = [replace(part, coarse=entry) for part, entry in zip(leaves, coarse, strict=True)]
    return apply_lifecycle(runner, data, leaves, origin, models.sign), summary


def _all_shards(data: Data) -> Shards:
    return dict(zip(data.profile.bounds, data.shards, strict=False))


def _sample(runner: Runner, data: Data) -> Shards:
    if data.backtested == 1:
        return _all_shards(data)
    drawn = runner.all(sample_shard(shard, data.backtested) for shard in data.shards)
    return {first: out[SAMPLE] for first, out in zip(data.profile.bounds, drawn, strict=False) if out.files}


def _backtest(
    runner: Runner, data: Data, settings: Settings, origin: Origin, shards: Shards, purpose: str
) -> list[ShardResults]:
    """The forecast from an earlier `origin`, which learns for itself and earns its own weights."""
    return _forecast(runner.under(f"Backtest for {purpose}"), data, settings, origin, shards, BACKTESTS - 1)[
        0
    ]


def _last_lead(settings: Settings, origin: Origin) -> Origin | None:
    """Where the backtest of the last periods begins. Forecasts made elsewhere cannot be made again."""
    if not origin.backtest_periods or settings.data.predict is not None:
        return None
    return replace(origin.earlier(origin.backtest_periods), select=origin.select)


def _measure_errors(
    runner: Runner, data: Data, settings: Settings, origin: Origin, leaves: list[ShardResults]
) -> list[TaskOutput]:
    backtests: dict[int, ShardResults] = {}
    if earlier := _last_lead(settings, origin):
        fine, sample = settings.model_copy(update={"temporal": None}), _sample(runner, data)
        backtests = {part.first: part for part in _backtest(runner, data, fine, earlier, sample, "limits")}
    return runner.all(
        measure_errors(replace(part, coarse=None), backtests.get(part.first), data.backtested, origin)
        for part in leaves
    )


def _temporal_weight(
    runner: Runner, data: Data, settings: Settings, origin: Origin, of_nodes: bool = False
) -> TemporalWeight | None:
    """A hierarchy's nodes are all backtested, and form no groups."""
    if (temporal := settings.temporal) is None or temporal.weight != "auto":
        return None
    if not (earlier := _last_lead(settings, origin)):
        return TemporalWeight(weight=EVEN_WEIGHT)
    sample, series = (_all_shards(data), None) if of_nodes else (_sample(runner, data), data.series)
    backtests = _backtest(runner, data, settings, earlier, sample, "the temporal weight")
    pairs, sign = list(zip(sample.values(), backtests, strict=True)), settings.forecast.sign
    job = learn_temporal_weight(
        pairs, series, data.backtested, origin, temporal, sign, settings.data.averages
    )
    return TemporalWeight.model_validate_json(runner.one(job)[WEIGHT].path.read_bytes())


def _with_error_model(runner: Runner, data: Data, run: Run, settings: Settings) -> Run:
    reconciled = settings.hierarchy is not None and settings.hierarchy.method != "bottom-up"
    learned = runner.one(learn_error_model(run, reconciled, data.backtested))[ERROR_MODEL]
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
        earlier = origin.earlier(origin.select or max(origin.backtest_periods, 1))
        backtests = _backtest(runner, data, settings, earlier, _all_shards(data), "temporal settings")
    reconciled = runner.all(
        reconcile_in_time(part, backtest, temporal, _model_settings(settings), settings.data.averages)
        for part, backtest in zip(leaves, backtests, strict=True)
    )
    return [replace(part, in_time=entry) for part, entry in zip(leaves, reconciled, strict=True)]


def _forecast_in_time(runner: Runner, data: Data, settings: Settings, origin: Origin) -> list[ShardResults]:
    nodes, _ = _forecast(runner, data, settings, origin, _all_shards(data))
    weight = _temporal_weight(runner, data, settings, origin, of_nodes=True)
    return _reconcile_in_time(runner, data, settings, origin, nodes, weight)


def _model_settings(settings: Settings) -> ForecastSettings:
    """Without the keys that no model reads, so that a change to them reuses the forecasts."""
    return ForecastSettings(**settings.forecast.model_dump(exclude={"horizon", "level"}))
