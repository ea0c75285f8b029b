"""Builds and writes the Parquet tables of one shard."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from tallycast.core.arrays import Floats, Ints
from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.core.shard import SERIES_ID
from tallycast.tables.output import dates

_ROW_GROUP = 122_880
# Every query scans these, and they hardly ever repeat, so a dictionary or compression would only cost time.
_PLAIN = ("predict", "residual", "backtest", "scale", "growth")
_COUNTS = ("actual", "cleaned")


def column(values: object) -> pa.Array:
    """An Arrow column in which NaN has become null."""
    if not isinstance(values, np.ndarray):
        return values
    missing = np.isnan(values) if values.dtype.kind == "f" else None
    return pa.array(values, mask=missing if missing is not None and missing.any() else None)


def packed(rows: Floats) -> pa.Array:
    """A binary cell for each row, of little-endian 32-bit floats.

    A scan pays for each cell that it passes, so a run of periods in one cell is read five times as fast.
    """
    values = np.ascontiguousarray(rows, "<f4")
    return pa.Array.from_buffers(pa.binary(values[0].nbytes), len(values), [None, pa.py_buffer(values)])


def unpacked(cells: pa.Array) -> NDArray[np.float32]:
    """The rows of `packed` cells, as DuckDB returns them."""
    fixed = cells.cast(pa.binary(len(cells[0].as_py())))
    width = fixed.type.byte_width
    values = np.frombuffer(fixed.buffers()[1], "<f4", len(cells) * width // 4, fixed.offset * width)
    return values.reshape(len(cells), -1)


def series_table(ids: Ints, columns: Mapping[str, object]) -> pa.Table:
    return pa.table({SERIES_ID: ids.astype(np.int32)} | {name: column(c) for name, c in columns.items()})


def period_table(first: int, layout: Panel, columns: Mapping[str, object]) -> pa.Table:
    """A row for each value of `layout`, whose series are numbered from `first`."""
    calendar = layout.calendar
    span = dates(calendar.times(np.arange(layout.start, layout.end)), calendar.interval)
    return series_table(
        first + layout.owners(), {"date": span.take(layout.periods() - layout.start), **columns}
    )


def with_period(table: pa.Table, calendar: Calendar) -> pa.Table:
    """On a fiscal calendar, with the label `period` after `date`."""
    if not calendar.fiscal or "date" not in table.column_names:
        return table
    distinct, places = np.unique(calendar.periods(table["date"].to_numpy()), return_inverse=True)
    labels = pa.array([calendar.fiscal_label(period) for period in distinct.tolist()], pa.string())
    return table.add_column(table.column_names.index("date") + 1, "period", labels.take(places))


def write(table: pa.Table, path: Path) -> None:
    measures = [f.name for f in table.schema if pa.types.is_floating(f.type) and f.name not in _COUNTS]
    codecs = dict.fromkeys(table.column_names, "snappy") | dict.fromkeys(measures, "zstd")
    codecs |= {name: "none" for name in _PLAIN if name in codecs}
    pq.write_table(
        table,
        path,
        row_group_size=_ROW_GROUP,
        use_dictionary=[name for name, codec in codecs.items() if codec == "snappy"],
        compression=codecs,
        write_statistics=[name for name in (SERIES_ID, "date") if name in table.column_names],
        store_schema=False,
    )
