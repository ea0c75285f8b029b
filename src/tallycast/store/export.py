"""A run's tables as users see them: with their keys, one shard at a time."""

from collections.abc import Collection, Iterator
from itertools import chain
from typing import Literal, get_args

import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.limits import limits
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError, suggest
from tallycast.store.run import AGGREGATES, Run, shard_name
from tallycast.store.tables import column

TableName = Literal["aggregates", "series", "forecasts", "benchmarks", "models", "statistics", "evaluation"]

_WRITTEN_BY = {"aggregates": "aggregates", "benchmarks": "temporal", "evaluation": "evaluate"}


def export(run: Run, table: str) -> pa.RecordBatchReader:
    if table not in get_args(TableName):
        raise TallycastError(f'There is no table "{table}". {suggest(table, get_args(TableName))}')
    if table == "series":
        return run.series.drop_columns(SERIES_ID).to_reader()
    if table == "aggregates" and AGGREGATES in run.files:
        return run.read(AGGREGATES).to_reader()
    if not run.has(table):
        raise TallycastError(
            f'This run has no table "{table}". Add "{_WRITTEN_BY[table]}" to its config, and run it.'
        )
    run.paths(table, run.shards)  # A damaged file is named before any row goes out.
    parts = _keyed(run, table)
    first = next(parts)
    batches = (batch for part in chain([first], parts) for batch in part.to_batches())
    return pa.RecordBatchReader.from_batches(first.schema, batches)


def beside(keys: pa.Table, table: pa.Table, reserved: Collection[str] = ()) -> pa.Table:
    """`keys`, then `table`. A key named like one of the table's columns gains the ending `_key`."""
    taken = {name.casefold() for name in (*table.column_names, *reserved)}
    names: list[str] = []
    for name in keys.column_names:
        new = name
        while new.casefold() in taken or (new != name and new in keys.column_names):
            new += "_key"
        names.append(new)
    return pa.table([*keys.columns, *table.columns], [*names, *table.column_names])


def with_limits(stored: pa.Table, level: float) -> pa.Table:
    """The `forecasts` table in full. The store leaves out the columns that follow from the others."""
    bounds = limits(*(stored[name].to_numpy() for name in ("predict", "std", "nonnegative")), level)
    columns = {name: stored[name] for name in (SERIES_ID, "date", "actual", "predict", "std")}
    columns["lower"], columns["upper"] = map(column, bounds)
    columns["error"] = pc.subtract(stored["actual"], stored["predict"])
    return pa.table(columns | {name: stored[name] for name in ("base", "flags")})


def _keyed(run: Run, table: str) -> Iterator[pa.Table]:
    for shard in run.shards:
        part = run.read(shard_name(table, shard))
        if table == "forecasts":
            part = with_limits(part, run.rules.level)
        keys = run.series.select(run.profile.by)
        yield beside(keys.take(part[SERIES_ID]) if keys.num_columns else keys, part.drop_columns(SERIES_ID))
