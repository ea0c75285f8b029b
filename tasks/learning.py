"""The tasks that learn across all series from an origin, and score that in a backtest."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from tallycast.core.arrays import Ints
from tallycast.core.origin import Origin
from tallycast.core.packing import pack, unpack
from tallycast.core.shard import Shard
from tallycast.leaves.across_shards import learn_from_shards, score_backtest
from tallycast.leaves.forecasting import Borrowed, CoarseInterval
from tallycast.models.learning.history import Groups
from tallycast.models.learning.learner import Learned
from tallycast.models.learning.sample import Sample
from tallycast.runtime.jobs import task
from tallycast.settings.forecast import ForecastSettings
from tallycast.store.cache import TaskOutput
from tallycast.store.files import StoredFile

LEARNED, SUMMARY, SCORES = "learned.npz", "learning.json", "scores.npz"
_GROUPS, _SAMPLE = "groups.int16", "sample.npz"


@dataclass(frozen=True)
class LearnedFiles:
    """What `learn_across_series` wrote, and the weights that the members earned."""

    output: TaskOutput
    weights: tuple[float, ...]

    def for_shard(self, shard: Shard) -> Borrowed:
        learned, groups = _read(self.output, shard.numbers)
        return Borrowed(learned, groups, np.array(self.weights))


@task("Learn across series")
def learn_across_series(
    out: Path,
    shards: list[StoredFile],
    series: StoredFile,
    keys: list[str],
    origin: Origin,
    settings: ForecastSettings,
    coarse: CoarseInterval | None,
) -> None:
    lessons = learn_from_shards(
        _shards(shards), pq.ParquetFile(series.path).read(), keys, origin, settings, coarse
    )
    (out / SUMMARY).write_text(lessons.summary.model_dump_json(), encoding="utf-8")
    if lessons.learned:
        pack(lessons.learned, out / LEARNED)
        pack(lessons.sample, out / _SAMPLE)
        np.array(list(lessons.groups.values()), np.int16).tofile(out / _GROUPS)


@task("Backtest for the weights")
def score_members(
    out: Path,
    shards: list[StoredFile],
    earlier: TaskOutput,
    origin: Origin,
    settings: ForecastSettings,
    coarse: CoarseInterval | None,
) -> None:
    (learned, groups), sample = _read(earlier, slice(None)), unpack(Sample, earlier[_SAMPLE].path)
    if scores := score_backtest(_shards(shards), sample, groups, learned, origin, settings, coarse):
        pack(scores, out / SCORES)


def _read(output: TaskOutput, series: Ints | slice) -> tuple[Learned, Groups]:
    learned = unpack(Learned, output[LEARNED].path)
    if not learned.groupings:
        return learned, {}
    codes = np.memmap(output[_GROUPS].path, np.int16, "r").reshape(len(learned.groupings), -1)
    return learned, {name: np.array(codes[k, series], np.int64) for k, name in enumerate(learned.groupings)}


def _shards(files: list[StoredFile]) -> Iterator[Shard]:
    return (unpack(Shard, file.path) for file in files)
