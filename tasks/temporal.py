"""The task that learns `temporal.weight`."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow.parquet as pq

from tallycast.reconcile.temporal.auto_weight import learn_weight
from tallycast.runtime.jobs import task
from tallycast.settings.forecast import Sign
from tallycast.settings.temporal import TemporalSettings
from tallycast.store.files import StoredFile
from tallycast.tasks.forecasting import ShardResults

WEIGHT = "weight.json"


@task("Learn the temporal weight")
def learn_temporal_weight(
    out: Path,
    backtests: Sequence[tuple[ShardResults, ShardResults]],
    series: StoredFile,
    settings: TemporalSettings,
    sign: Sign,
    average: bool,
) -> None:
    """`backtests` pairs each shard's forecast with its backtest. One pair is in memory at a time."""
    shards = ((now.both_intervals().outcomes(), before.both_intervals()) for now, before in backtests)
    learned = learn_weight(shards, pq.read_table(series.path, partitioning=None), settings, sign, average)
    (out / WEIGHT).write_text(learned.model_dump_json(), encoding="utf-8")
