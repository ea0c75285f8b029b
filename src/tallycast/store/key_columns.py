"""Puts the keys of series, or the labels of groups, in front of a table's columns."""

from collections.abc import Collection

import pyarrow as pa

from tallycast.core.shard import SERIES_ID
from tallycast.store.run import Run


def keyed(run: Run, rows: pa.Table) -> pa.Table:
    """`rows` with the keys of each series in place of its number."""
    keys = run.series.select(run.profile.by)
    return beside(keys.take(rows[SERIES_ID]) if keys.num_columns else keys, rows.drop_columns(SERIES_ID))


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
