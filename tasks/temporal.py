"""The task that learns `temporal.weight`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from tallycast.core.origin import Origin
from tallycast.core.packing import unpack
from tallycast.core.shard import Shard, in_sample
from tallycast.leaves.forecasting import known_at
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
    backtests: Sequence[tuple[StoredFile, ShardResults]],
    series: StoredFile | None,
    share: float,
    origin: Origin,
    settings: TemporalSettings,
    sign: Sign,
    average: bool,
) -> None:
    """`backtests` pairs the shards of a `share` of the series with their backtests, which end at `origin`."""
    shards = (
        (known_at(unpack(Shard, file.path), origin).usable, backtest.both_intervals())
        for file, backtest in backtests
    )
    table = pq.read_table(series.path, partitioning=None) if series else None
    sampled = None if table is None else table.filter(in_sample(np.arange(table.num_rows), share))
    learned = learn_weight(shards, sampled, settings, sign, average)
    (out / WEIGHT).write_text(learned.model_dump_json(), encoding="utf-8")
