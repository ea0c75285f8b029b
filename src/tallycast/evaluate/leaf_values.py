"""Reads the chosen leaves of a run one by one, where a query would sum them."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from tallycast import sql
from tallycast.aggregate.leaf_limits import LeafRows
from tallycast.aggregate.selection import Selection
from tallycast.aggregate.sums import scanning
from tallycast.core.arrays import Floats, Ints
from tallycast.core.shard import SERIES_ID
from tallycast.store.run import Run

SCORED = "CASE WHEN NOT contains(flags, 'excluded') THEN actual END"
"""The actual, unless the config says that it does not show the demand."""

_BATCH_VALUES = 4_000_000


def batches(series: int, periods: int) -> Iterator[slice]:
    """Cuts some series into runs whose values fit in memory several times over."""
    size = max(_BATCH_VALUES // max(periods, 1), 1)
    return (slice(first, first + size) for first in range(0, series, size))


def leaf_rows(run: Run, series: Ints) -> LeafRows:
    tables = []
    for table, order in (("forecasts", f"{SERIES_ID}, date"), ("errors", SERIES_ID)):
        with scanning(run, Selection(series, 0 * series, pa.table({})), table) as (cursor, files):
            tables.append(cursor.sql(sql.query("select_rows", files=files, order=order)).to_arrow_table())
    return LeafRows(run, *tables)


def leaf_values(run: Run, series: Ints, periods: range, columns: Mapping[str, str]) -> dict[str, Floats]:
    """For each SQL expression over the `forecasts` table, a row per series and a column per period."""
    calendar = run.profile.calendar
    first, end = calendar.times([periods.start, periods.stop])
    kind = "TIMESTAMP" if calendar.has_clock else "DATE"
    values = {name: np.full((len(series), len(periods)), np.nan) for name in columns}
    each_alone = Selection(series, np.arange(len(series)), pa.table({}))
    with scanning(run, each_alone, "forecasts") as (cursor, files):
        statement = sql.query(
            "select_leaves",
            files=files,
            columns=", ".join(f"({expression})::DOUBLE AS {name}" for name, expression in columns.items()),
            first=f"{kind} '{first}'",
            end=f"{kind} '{end}'",
        )
        for rows in cursor.sql(statement).to_arrow_reader(_BATCH_VALUES):
            dates = rows["date"].to_numpy(zero_copy_only=False)
            cells = rows["__group"].to_numpy(), calendar.periods(dates) - periods.start
            for name, matrix in values.items():
                matrix[cells] = rows[name].to_numpy(zero_copy_only=False)
    return values
