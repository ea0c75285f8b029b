"""The tasks that forecast a shard's leaves, measure their errors, reconcile them in time and write them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tallycast.core.arrays import Floats
from tallycast.core.calendar import Interval
from tallycast.core.origin import Origin
from tallycast.core.packing import pack, unpack
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction, never_negative
from tallycast.core.shard import Shard, in_sample
from tallycast.leaves import forecasting, tables
from tallycast.leaves.forecasting import CoarseInterval, Forecast
from tallycast.leaves.past_errors import past_errors
from tallycast.leaves.tally import tally
from tallycast.reconcile import temporal
from tallycast.runtime.jobs import task
from tallycast.settings.forecast import ForecastSettings, Sign
from tallycast.settings.temporal import TemporalSettings
from tallycast.store.cache import TaskOutput
from tallycast.store.files import StoredFile
from tallycast.store.tables import write
from tallycast.tasks.learning import LearnedFiles

TALLY, ADJUSTED, SUMMABLE = "tally.json", "adjusted.npz", "summable.npz"
FORECAST, MODELS, _RECONCILED = "forecast.npz", "models.parquet", "reconciled.npz"


@dataclass(frozen=True)
class ShardResults:
    """What the stages have made of one shard so far, from one origin."""

    first: int
    fine: TaskOutput
    coarse: TaskOutput | None = None
    in_time: TaskOutput | None = None
    adjusted: TaskOutput | None = None
    """By the hierarchy's method or the locks, whichever came last."""

    def base(self) -> Forecast:
        return unpack(Forecast, self.fine[FORECAST].path)

    def stages(self) -> tuple[Forecast, temporal.ReconciledLeaves | None, Prediction]:
        """The base forecast, its reconciliation in time, and the prediction after the last stage."""
        base = self.base()
        in_time = unpack(temporal.ReconciledLeaves, self.in_time[_RECONCILED].path) if self.in_time else None
        if in_time and not in_time.prediction.std.size:
            in_time = _with_std(in_time, base.prediction.std)
        if self.adjusted:
            return base, in_time, unpack(Prediction, self.adjusted[ADJUSTED].path)
        return base, in_time, (in_time or base).prediction

    def both_intervals(self) -> temporal.FineAndCoarse:
        assert self.coarse is not None
        fine, coarse = self.base(), unpack(Forecast, self.coarse[FORECAST].path)
        return temporal.FineAndCoarse(fine.actual, fine.prediction, coarse.actual, coarse.prediction)

    def models(self) -> dict[Interval, pa.Table]:
        found = [read_models(entry) for entry in (self.fine, self.coarse) if entry]
        return {table.schema.metadata[b"interval"].decode(): table for table in found}


@task("Forecast the leaves")
def forecast_leaves(
    out: Path, shard: StoredFile, origin: Origin, settings: ForecastSettings, learned: LearnedFiles | None
) -> None:
    _forecast(out, shard, origin, settings, None, learned, None)


@task("Forecast the coarse interval")
def forecast_coarse(
    out: Path,
    shard: StoredFile,
    origin: Origin,
    settings: ForecastSettings,
    coarse: CoarseInterval,
    learned: LearnedFiles | None,
    summable: StoredFile | None,
) -> None:
    """`summable` is the file that the fine forecast wrote, unless that was made elsewhere."""
    _forecast(
        out, shard, origin, settings, coarse, learned, unpack(Panel, summable.path) if summable else None
    )


@task("Measure the errors")
def measure_errors(
    out: Path, leaves: ShardResults, backtest: ShardResults | None, share: float, origin: Origin
) -> None:
    """`backtest` holds those of the leaves that are in the sample of this `share`."""
    base = leaves.base()
    earlier = np.full((len(base.actual), max(origin.backtest_periods, 1)), np.nan)
    if backtest:
        earlier[in_sample(leaves.first + np.arange(len(earlier)), share)] = backtest.base().lead()
    errors = past_errors(base, earlier, origin)
    write(tables.errors_table(leaves.first, errors), out / "errors.parquet")


@task("Reconcile in time")
def reconcile_in_time(
    out: Path,
    leaves: ShardResults,
    backtest: ShardResults | None,
    settings: TemporalSettings,
    forecast: ForecastSettings,
    average: bool,
) -> None:
    forecasts = leaves.both_intervals()
    reconciled = temporal.reconcile_leaves(
        forecasts,
        settings,
        backtest.both_intervals() if backtest else None,
        nonnegative=never_negative(forecasts.actual, forecast.sign),
        average=average,
        criterion=forecast.criterion,
    )
    write(tables.benchmarks_table(leaves.first, reconciled), out / "benchmarks.parquet")
    same_std = reconciled.prediction.std is forecasts.fine.std  # The cache then has it already.
    pack(_with_std(reconciled, np.empty(0) if same_std else reconciled.prediction.std), out / _RECONCILED)


@task("Write the tables")
def write_tables(out: Path, leaves: ShardResults, sign: Sign) -> None:
    (base, in_time, final), models = leaves.stages(), leaves.models()
    write(tables.forecasts_table(leaves.first, base, final, sign), out / "forecasts.parquet")
    write(tables.models_table(leaves.first, models), out / "models.parquet")
    write(tables.statistics_table(leaves.first, base, final), out / "statistics.parquet")
    counts = tally(final, models, in_time.coarse if in_time else None)
    (out / TALLY).write_text(counts.model_dump_json(), encoding="utf-8")


def read_models(output: TaskOutput) -> pa.Table:
    return pq.ParquetFile(output[MODELS].path).read()


def write_models(models: pa.Table, interval: Interval, out: Path) -> None:
    labelled = models.replace_schema_metadata({"interval": interval})
    repeating = [name for name in models.column_names if name not in ("series", "weight")]
    pq.write_table(
        labelled, out / MODELS, use_dictionary=repeating, compression="zstd", write_statistics=False
    )


def _with_std(found: temporal.ReconciledLeaves, std: Floats) -> temporal.ReconciledLeaves:
    prediction = replace(found.prediction, std=std)
    return temporal.ReconciledLeaves(prediction, found.coarse, found.rho, found.lambda_, found.bias)


def _forecast(
    out: Path,
    file: StoredFile,
    origin: Origin,
    settings: ForecastSettings,
    coarse: CoarseInterval | None,
    learned: LearnedFiles | None,
    summable: Panel | None,
) -> None:
    shard = unpack(Shard, file.path)
    borrowed = learned.for_shard(shard) if learned else None
    forecast, models = forecasting.forecast_shard(shard, origin, settings, coarse, borrowed, summable)
    pack(replace(forecast, summable=None), out / FORECAST)
    if coarse is None and forecast.summable is not None:
        pack(forecast.summable, out / SUMMABLE)
    models = tables.given_models(len(forecast.actual)) if models is None else models
    write_models(models, forecast.actual.calendar.interval, out)
