"""Hand-picked series."""

import numpy as np
import pyarrow as pa

from tallycast import sql
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError
from tallycast.store.run import Run
from tallycast.tables.reading import quoted
from tallycast.tables.side_table import Table


def picked(run: Run, table: Table) -> pa.Table:
    """The rows of the run's series that `table` names."""
    keys = [key for key in run.profile.by if table.has(key)]
    if not keys or not len(table):
        wanted = ", ".join(run.profile.by) or "this run has none"
        raise TallycastError(
            f"{table.name} lists no series. Give it a header of key columns ({wanted}), then a row for each."
        )
    if absent := [key for key in run.profile.by if key not in keys]:
        table.notice(
            f"{table.name} has no column {', '.join(absent)}, so each row picks every series that it fits."
        )

    def as_text(columns: list[pa.Array]) -> dict[str, pa.Array]:
        return {f"key{i}": column.cast(pa.string()) for i, column in enumerate(columns)}

    picks = pa.table({"__row": np.arange(len(table))} | as_text([table.keys(key) for key in keys]))
    series = pa.table({SERIES_ID: run.series[SERIES_ID]} | as_text([run.series[key] for key in keys]))
    with sql.connect() as connection:
        connection.register("picks", picks)
        connection.register("series", series)
        found = connection.sql(
            sql.query("match_picks", keys=", ".join(picks.column_names[1:]))
        ).to_arrow_table()
    if (unmatched := found["__row"].filter(found[SERIES_ID].is_null())).length():
        row = unmatched[0].as_py()
        named = ", ".join(f"{key} {quoted(table.text(key)[row])}" for key in keys)
        raise TallycastError(f"{table.place(row)}: no series has {named}. Correct the row, or remove it.")
    return run.series.take(np.unique(found[SERIES_ID].to_numpy()))
