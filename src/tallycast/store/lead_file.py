"""One run's lead as one compact file: a row for each series, found by a hash of its keys.

The file is uncompressed Arrow, so that a reader maps it and touches only the rows that it wants. Predictions
are exact. The past errors, from which any group's limits follow, keep one byte for each value.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pydantic import BaseModel

from tallycast import sql
from tallycast.core.arrays import Floats, Ints
from tallycast.core.shard import SERIES_ID, Profile
from tallycast.store.run import Rules, Run, shard_name
from tallycast.store.tables import unpacked

UNLOCKED = "unlocked"
"""The table of a run, and the column of a lead, that hold the predictions from before the locks."""

MOVED = "moved"
"""Beside the errors, how far a hierarchy's method moved each prediction. The limits allow for that."""

OldLocks = Literal["base", "unknown"] | None
"""What was predicted before the locks in a run of format 1, which has no table of it."""

_ERRORS, _LARGEST = "errors.", "largest."
_MISSING = -128
# Code q stands for ±(q / 127)² times its row's largest value, so that small values keep their digits too.
_LEVELS = np.arange(256, dtype=np.uint8).view(np.int8) / np.float32(127)
_DECODED = np.where(_LEVELS < -1, np.nan, _LEVELS * np.abs(_LEVELS)).astype(np.float32)


class _Header(BaseModel):
    profile: Profile
    rules: Rules


@dataclass(frozen=True)
class LeadRows:
    """Some series of a lead. `chosen` are their positions among the rows that were asked for."""

    chosen: Ints
    batch: pa.RecordBatch

    @property
    def predict(self) -> Floats:
        return _matrix(self.batch["predict"])

    @property
    def unlocked(self) -> Floats:
        return _matrix(self.batch[UNLOCKED if UNLOCKED in self.batch.schema.names else "predict"])

    @property
    def nonnegative(self) -> NDArray[np.bool_]:
        return np.asarray(self.batch["nonnegative"])

    def errors(self) -> dict[str, NDArray[np.float32]]:
        """The columns of the run's `errors` table, to within 1% of each row's largest value."""
        names = [name.removeprefix(_ERRORS) for name in self.batch.schema.names if name.startswith(_ERRORS)]
        found = {
            name: _DECODED.take(_matrix(self.batch[_ERRORS + name]).view(np.uint8))
            * self.batch[_LARGEST + name].to_numpy()[:, None]
            for name in names
        }
        return found | {"growth": (1 + found["growth"]) * found["scale"][:, -found["growth"].shape[1] :]}


class Lead:
    """What a run, or one of its backtests, forecast from its origin."""

    def __init__(self, source: pa.NativeFile | pa.Buffer, run: str, backtest: bool = False) -> None:
        self.run, self.backtest = run, backtest
        self._file = pa.ipc.open_file(source)
        header = _Header.model_validate_json(self._file.schema.metadata[b"tallycast"])
        self.profile, self.rules = header.profile, header.rules

    @cached_property
    def _batches(self) -> list[pa.RecordBatch]:
        return [self._file.get_batch(k) for k in range(self._file.num_record_batches)]

    def find(self, keys: pa.Array) -> Ints:
        """The row of each of some `key_hashes`, or −1."""
        own = pa.chunked_array([batch["key"] for batch in self._batches], pa.uint64())
        found = pc.index_in(own, value_set=keys).combine_chunks()
        rows = np.full(len(keys), -1)
        rows[found.drop_null().to_numpy()] = pc.indices_nonzero(found.is_valid()).to_numpy()
        return rows

    def read(self, rows: Ints, errors: bool = False) -> LeadRows | None:
        """Those of `rows` that are not −1, if any: with their predictions, or else with their `errors`."""
        order = np.argsort(rows, kind="stable")[np.count_nonzero(rows < 0) :]
        if not len(order):
            return None
        firsts = np.cumsum([0, *(batch.num_rows for batch in self._batches)])
        parts = np.split(rows[order], np.searchsorted(rows[order], firsts[1:-1]))
        names = [n for n in self._file.schema.names if n == "nonnegative" or ("." in n) == errors]
        taken = [
            self._batches[k].select(names).take(part - firsts[k]) for k, part in enumerate(parts) if len(part)
        ]
        return LeadRows(order, pa.concat_batches(taken))

    def __len__(self) -> int:
        return sum(batch.num_rows for batch in self._batches)


def key_hashes(series: pa.Table, by: list[str]) -> pa.Array:
    """A hash of each row's keys as text, so a key is the same whether it was read as a number or not."""
    texts = [series[name].cast(pa.string()).fill_null("") for name in sorted(by, key=str.casefold)]
    joined = pc.binary_join_element_wise(*texts, "\x1f") if texts else pa.repeat("", series.num_rows)
    with sql.connect() as connection:
        connection.register("keys", pa.table({"text": joined}))
        return connection.sql(sql.query("hash_keys")).to_arrow_table()["key"].combine_chunks()


def write_lead(
    run: Run, sink: str | pa.NativeFile, backtest: bool = False, old_locks: OldLocks = None
) -> None:
    """A `backtest` leaves out the series that had no actual yet, of which a real run would not have known."""
    batches = _batches(run, backtest, old_locks)
    first = next(batches)
    header = _Header(profile=run.profile.model_copy(update={"notices": []}), rules=run.rules)
    with pa.ipc.new_file(sink, first.schema.with_metadata({"tallycast": header.model_dump_json()})) as file:
        file.write_batch(first)
        for batch in batches:
            file.write_batch(batch)


def _batches(run: Run, backtest: bool, old_locks: OldLocks) -> Iterator[pa.RecordBatch]:
    profile, keys = run.profile, key_hashes(run.series, run.profile.by)
    wanted = [SERIES_ID, "date", "predict", "nonnegative", *["actual"] * backtest]
    reconciled = run.rules.errors is not None and run.rules.errors.reconciled
    for shard in run.shards:
        first, count = profile.bounds[shard], profile.bounds[shard + 1] - profile.bounds[shard]
        stored = run.read(
            shard_name("forecasts", shard), wanted + ["base", "flags"] * (bool(old_locks) or reconciled)
        )
        lead = stored.filter(stored["date"].to_numpy() >= profile.calendar.times(profile.end))
        predict = lead["predict"].to_numpy().reshape(count, profile.horizon)
        columns = {
            "key": keys.slice(first, count),
            "predict": _lists(predict),
            "nonnegative": pa.array(lead["nonnegative"].to_numpy()[:: profile.horizon]),
        }
        if run.has(UNLOCKED):
            columns[UNLOCKED] = _lists(_unlocked(run, shard, predict))
        elif old_locks:
            before = lead["base"].to_numpy() if old_locks == "base" else np.nan
            columns[UNLOCKED] = _lists(
                np.where(_locked(lead), before, predict.ravel()).reshape(predict.shape)
            )
        table = run.read(shard_name("errors", shard)).drop_columns(SERIES_ID)
        errors = {name: unpacked(table[name].combine_chunks()) for name in table.column_names}
        # The limits of coarse periods turn on small differences between these two, so the difference is kept.
        scale = errors["scale"][:, -profile.horizon :]
        errors["growth"] = (errors["growth"] / np.where(scale > 0, scale, 1) - 1).astype(np.float32)
        if reconciled:
            moved = np.where(_locked(lead), 0, np.nan_to_num(predict.ravel() - lead["base"].to_numpy()))
            errors[MOVED] = moved.reshape(predict.shape).astype(np.float32)
        for name, rows in errors.items():
            codes, largest = _encoded(rows)
            columns |= {_ERRORS + name: _lists(codes), _LARGEST + name: pa.array(largest)}
        batch = pa.record_batch(columns)
        if backtest:
            batch = batch.take(np.unique(stored[SERIES_ID].filter(stored["actual"].is_valid())) - first)
        yield batch


def _locked(forecasts: pa.Table) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring(forecasts["flags"].cast(pa.string()), "locked"))


def _unlocked(run: Run, shard: int, predict: Floats) -> Floats:
    profile, stored, before = run.profile, run.read(shard_name(UNLOCKED, shard)), predict.copy()
    step = profile.calendar.periods(stored["date"].to_numpy()) - profile.end
    before[stored[SERIES_ID].to_numpy() - profile.bounds[shard], step] = stored["predict"].to_numpy()
    return before


def _encoded(rows: NDArray[np.float32]) -> tuple[NDArray[np.int8], NDArray[np.float32]]:
    known = np.isfinite(rows)
    size = np.where(known, np.abs(rows), 0)
    largest = size.max(axis=1)
    codes = np.copysign(np.rint(127 * np.sqrt(size / np.where(largest > 0, largest, 1)[:, None])), rows)
    return np.where(known, codes, _MISSING).astype(np.int8), largest


def _lists(rows: NDArray[Any]) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(pa.array(rows.ravel()), rows.shape[1])


def _matrix(lists: pa.Array) -> NDArray[Any]:
    return np.asarray(lists.flatten()).reshape(len(lists), -1)
