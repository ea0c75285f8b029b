"""The tasks that group series by signal, reconcile the hierarchy, and meet the locks."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tallycast.core.location import Location
from tallycast.core.origin import Origin
from tallycast.core.packing import pack, unpack
from tallycast.core.prediction import never_negative
from tallycast.core.shard import Profile, Shard
from tallycast.evaluate.holdout import scored_actual
from tallycast.evaluate.overrides import LOCKS
from tallycast.reconcile.hierarchy.level_scores import level_errors
from tallycast.reconcile.hierarchy.levels import LevelPlan, plan_levels
from tallycast.reconcile.hierarchy.lock_file import Locks, read_locks
from tallycast.reconcile.hierarchy.locks import Moves, apply_locks, check_values, solve_locks
from tallycast.reconcile.hierarchy.mint import MinT, apply_mint, solve_mint
from tallycast.reconcile.hierarchy.nodes import ShardForecast, sum_nodes
from tallycast.reconcile.hierarchy.signal_groups import Signals, signals_of, with_signal_groups
from tallycast.reconcile.hierarchy.top_down import Split, apply_split, opposite_signal_notices, solve_split
from tallycast.runtime.jobs import task
from tallycast.settings.forecast import Sign
from tallycast.settings.hierarchy import HierarchySettings, Method, Proportions, Weights
from tallycast.store.cache import TaskOutput
from tallycast.store.files import StoredFile
from tallycast.store.lead_file import UNLOCKED
from tallycast.store.run import SERIES
from tallycast.store.tables import write
from tallycast.tasks.forecasting import ADJUSTED, ShardResults

RESULT, NOTICES = "result.npz", "notices.json"


@dataclass(frozen=True)
class StoredShards:
    """Shards after the stages so far. They are read one at a time."""

    leaves: Sequence[ShardResults]
    sign: Sign

    def read(self) -> Iterator[ShardForecast]:
        for leaves in self.leaves:
            base, _, current = leaves.stages()
            nonnegative = never_negative(base.actual, self.sign)
            yield ShardForecast(leaves.first, base.actual, base.prediction, current, nonnegative)

    def only(self) -> ShardForecast:
        [forecast] = self.read()
        return forecast

    def each(self) -> list["StoredShards"]:
        return [StoredShards([leaves], self.sign) for leaves in self.leaves]


def notices_of(entry: TaskOutput) -> list[str]:
    return json.loads(entry[NOTICES].path.read_bytes()) if NOTICES in entry.files else []


def plan_of(entry: StoredFile) -> LevelPlan:
    return unpack(LevelPlan, entry.path)


@task("Measure the signals")
def measure_signals(out: Path, shard: StoredFile, origin: Origin) -> None:
    pack(signals_of(origin.seen(unpack(Shard, shard.path).actual)), out / RESULT)


@task("Group by signal")
def group_series(out: Path, series: StoredFile, signals: list[StoredFile], groups: int) -> None:
    measured = (unpack(Signals, file.path) for file in signals)
    table, notices = with_signal_groups(_table(series), measured, groups)
    pq.write_table(table, out / SERIES)
    _note(out, notices)


@task("Find the levels")
def find_levels(out: Path, series: StoredFile, settings: HierarchySettings) -> None:
    pack(plan_levels(_table(series), settings), out / RESULT)


@task("Check the locks")
def check_locks(
    out: Path,
    path: Location,
    series: StoredFile,
    shards: list[StoredFile],
    profile: Profile,
    sign: Sign,
    averages: bool,
) -> None:
    nonnegative = np.concatenate([never_negative(shard.actual, sign) for shard in _shards(shards)])
    locks = read_locks(path, _table(series), profile, nonnegative, averages)
    check_values(locks)
    if locks.places:
        pack(locks, out / RESULT)
    _note(out, locks.notices)


@task("Sum the levels")
def sum_levels(
    out: Path, shards: list[StoredFile], base: StoredShards, plan: StoredFile, origin: Origin
) -> None:
    leaves = zip(_shards(shards), base.read(), strict=True)
    pack(sum_nodes(leaves, plan_of(plan).forecast, origin), out / RESULT)


@task("Look for opposite signals")
def find_opposite_signals(
    out: Path, base: StoredShards, plan: StoredFile, series: StoredFile, method: Method
) -> None:
    _note(out, opposite_signal_notices(base.read, plan_of(plan).forecast, _table(series), method))


@task("Split the levels")
def solve_for_split(
    out: Path, leaves: StoredShards, nodes: StoredShards, plan: StoredFile, proportions: Proportions
) -> None:
    pack(solve_split(leaves.read, nodes.only(), plan_of(plan).forecast, proportions), out / RESULT)


@task("Reconcile the hierarchy")
def move_by_split(out: Path, shard: StoredShards, plan: StoredFile, split: StoredFile) -> None:
    forecast = shard.only()
    parent = plan_of(plan).forecast.node[-1, forecast.series]
    pack(apply_split(forecast, parent, unpack(Split, split.path)), out / ADJUSTED)


@task("Solve MinT")
def solve_for_mint(
    out: Path, leaves: StoredShards, nodes: StoredShards, plan: StoredFile, weights: Weights
) -> None:
    mint = solve_mint(leaves.read, nodes.only(), plan_of(plan).forecast, weights)
    pack(mint, out / RESULT)
    _note(out, mint.notices)


@task("Reconcile the hierarchy")
def move_by_mint(out: Path, shard: StoredShards, plan: StoredFile, mint: StoredFile) -> None:
    pack(apply_mint(shard.only(), plan_of(plan).forecast, unpack(MinT, mint.path)), out / ADJUSTED)


@task("Solve the locks")
def solve_for_locks(out: Path, leaves: StoredShards, locks: StoredFile) -> None:
    read = unpack(Locks, locks.path)
    moves = solve_locks(leaves.read, read)
    pack(moves, out / RESULT)
    pq.write_table(read.table(np.flatnonzero(moves.met)), out / LOCKS)
    _note(out, moves.notices)


@task("Meet the locks")
def move_by_locks(out: Path, shard: StoredShards, locks: StoredFile, moves: StoredFile) -> None:
    prediction, unlocked = apply_locks(shard.only(), unpack(Locks, locks.path), unpack(Moves, moves.path))
    pack(prediction, out / ADJUSTED)
    write(unlocked, out / f"{UNLOCKED}.parquet")


@task("Score the levels")
def score_hierarchy(
    out: Path,
    shards: list[StoredFile],
    before: StoredShards,
    after: StoredShards,
    plan: StoredFile,
    origin: Origin,
) -> None:
    actuals = map(scored_actual, _shards(shards))
    leaves = zip(actuals, before.read(), (forecast.current for forecast in after.read()), strict=True)
    pack(level_errors(leaves, plan_of(plan).listed, origin), out / RESULT)


def _shards(files: Sequence[StoredFile]) -> Iterator[Shard]:
    return (unpack(Shard, file.path) for file in files)


def _table(file: StoredFile) -> pa.Table:
    return pq.ParquetFile(file.path).read()


def _note(out: Path, notices: list[str]) -> None:
    (out / NOTICES).write_text(json.dumps(notices), encoding="utf-8")
