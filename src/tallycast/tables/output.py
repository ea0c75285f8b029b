"""Writes a table as CSV, Parquet or Excel, or draws it on a terminal."""

import glob
import math
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tallycast.core.arrays import Times
from tallycast.core.calendar import DAY, Calendar, Interval
from tallycast.core.location import Url, is_url, located
from tallycast.errors import TallycastError

_HEAD, _TAIL = 10, 50
_EXCEL_ROWS = 1_048_576
_EXCEL_EXACT_INTEGERS = 10**15
_BATCH_ROWS = 200_000
_FORMULA = r"^[\s]*[=+\-@]|^[\t\r]"
_NUMBER = r"^[+\-][0-9]+(\.[0-9]+)?$"


def dates(times: Times, interval: Interval) -> pa.Array:
    """A `date` column: timestamps for hours, and days for every other interval."""
    return pa.array(times.astype("datetime64[s]" if Calendar(interval).has_clock else "datetime64[D]"))


def write_table(table: pa.Table | pa.RecordBatchReader, out: Path | Url | None) -> None:
    """Replace the file or table at `out`. Without `out`, draw on a terminal or pipe exact CSV."""
    batches = table.to_reader(_BATCH_ROWS) if isinstance(table, pa.Table) else table
    out = out and located(out)
    if isinstance(out, Url):
        _write_to_url(batches, out)
    elif out is not None:
        write = writer_for(out)
        with replacing(out) as file:
            write(batches, file)
    elif sys.stdout.isatty():
        draw(batches)
    else:
        _write_csv(batches, sys.stdout.buffer, for_spreadsheets=False)
        sys.stdout.buffer.flush()


def _write_to_url(batches: pa.RecordBatchReader, url: Url) -> None:
    from tallycast.tables.formats.postgres import replace_rows
    from tallycast.tables.formats.s3 import object_at

    if url.service == "postgresql":
        replace_rows(url, batches)
        return
    target = object_at(url)
    with tempfile.TemporaryFile() as file:
        writer_for(Path(target.name))(batches, file)
        file.seek(0)
        target.replace_with(file)


def writer_for(out: Path) -> Callable[[pa.RecordBatchReader, BinaryIO], None]:
    writers: dict[str, Callable[[pa.RecordBatchReader, BinaryIO], None]]
    writers = {".csv": _write_csv, ".parquet": _write_parquet, ".xlsx": _write_excel}
    if out.suffix.lower() not in writers:
        raise TallycastError(
            f"{out}: cannot write this kind of file. End its name in .csv, .parquet or .xlsx."
        )
    return writers[out.suffix.lower()]


@contextmanager
def replacing(out: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `out` only once it is whole."""
    if is_url(out):
        raise TallycastError(f"{out} is a URL, and this can be written only to a local file. Give a path.")
    draft = out.with_name(f".{out.name}.{os.getpid()}.part")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        _clear_drafts(out)
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(out)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise TallycastError(f"{out}: cannot be written ({error.strerror}). Choose another place.") from error


def _clear_drafts(out: Path) -> None:
    """Remove what killed writers have left. A recent draft may be that of a writer on another machine."""
    for draft in out.parent.glob(f".{glob.escape(out.name)}.[0-9]*.part"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > DAY:
                draft.unlink()


def _write_parquet(batches: pa.RecordBatchReader, file: BinaryIO) -> None:
    with pq.ParquetWriter(file, batches.schema) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _write_csv(batches: pa.RecordBatchReader, file: BinaryIO, for_spreadsheets: bool = True) -> None:
    header = _csv_cells(pa.array(batches.schema.names), for_spreadsheets)
    file.write(",".join(header.to_pylist()).encode() + b"\n")
    for batch in batches:
        if batch.num_rows:
            cells = [_csv_cells(column, for_spreadsheets) for column in batch.columns]
            lines = pa.LargeListArray.from_arrays(
                [0, batch.num_rows], pc.binary_join_element_wise(*cells, ",")
            )
            file.write(pc.binary_join(lines, "\n")[0].as_buffer())
            file.write(b"\n")


def _csv_cells(column: pa.Array, for_spreadsheets: bool) -> pa.Array:
    """Cells quoted only where they need it, which Arrow's own writer cannot do."""
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("s"), safe=False)
    cells = column.cast(pa.string()).fill_null("")
    if pa.types.is_primitive(column.type):
        return cells
    if for_spreadsheets:
        runs = pc.and_not(pc.match_substring_regex(cells, _FORMULA), pc.match_substring_regex(cells, _NUMBER))
        cells = pc.if_else(runs, pc.binary_join_element_wise("'", cells, ""), cells)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(cells, r'[",\r\n]'), quoted, cells)


def _write_excel(batches: pa.RecordBatchReader, file: BinaryIO) -> None:
    import xlsxwriter

    kept, rows = [], 1
    for batch in batches:
        kept.append(batch)
        if (rows := rows + batch.num_rows) > _EXCEL_ROWS:
            raise TallycastError(
                f"The table has more than the {_EXCEL_ROWS:,} rows of a worksheet. Write .csv or .parquet."
            )
    timed = any(pa.types.is_timestamp(kind) for kind in batches.schema.types)
    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd hh:mm" if timed else "yyyy-mm-dd"}
    with xlsxwriter.Workbook(file, options) as book:
        sheet = book.add_worksheet()
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell) if cell[2] else 0)
        sheet.add_write_handler(int, _long_id_as_text)
        sheet.set_column(0, len(batches.schema) - 1, 16)
        sheet.freeze_panes(1, 0)
        sheet.write_row(0, 0, batches.schema.names, book.add_format({"bold": True}))
        values = (row for batch in kept for row in zip(*(c.to_pylist() for c in batch.columns), strict=True))
        for number, row in enumerate(values, start=1):
            sheet.write_row(number, 0, row)


def _long_id_as_text(sheet: Any, row: int, column: int, value: int, *_: object) -> object:
    return sheet.write_string(row, column, str(value)) if abs(value) >= _EXCEL_EXACT_INTEGERS else None


def draw(batches: pa.RecordBatchReader) -> None:
    """Show both ends of a long table, and as many columns as the window holds."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown, total = _ends(batches)
    console = Console()
    cells = {name: _cells(shown[name]) for name in shown.column_names}
    names = _fitting(cells, console.width)

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name in names:
        kind = shown.schema.field(name).type
        numeric = pa.types.is_floating(kind) or pa.types.is_integer(kind)
        table.add_column(Text(name), justify="right" if numeric else "left", no_wrap=True)
    for row in range(shown.num_rows):
        if row == _HEAD and total > shown.num_rows:
            table.add_row(*["…"] * len(names))
        table.add_row(*(Text(cells[name][row]) for name in names))
    console.print(table)

    hidden = [f"{total - shown.num_rows:,} rows"] if total > shown.num_rows else []
    hidden += [name for name in cells if name not in names]
    if hidden:
        console.print(Text(f"Not shown: {', '.join(hidden)}. Use --out or a pipe for all of it.", "dim"))


def _ends(batches: pa.RecordBatchReader) -> tuple[pa.Table, int]:
    shown, total = batches.schema.empty_table(), 0
    for batch in batches:
        total += batch.num_rows
        shown = pa.concat_tables([shown, pa.Table.from_batches([batch])])
        if shown.num_rows > _HEAD + _TAIL:
            shown = pa.concat_tables([shown[:_HEAD], shown[-_TAIL:]])
    return shown, total


def _fitting(cells: dict[str, list[str]], width: int) -> list[str]:
    """The columns that fit. Those of the direct forecast are the first to go."""
    widths = {name: max(map(len, [name, *column])) + 2 for name, column in cells.items()}
    names = list(cells)
    direct = [name for name in names if name.startswith("direct_")]
    if sum(widths.values()) > width and direct:
        names = [name for name in names if name not in direct]
    while len(names) > 1 and sum(widths[name] for name in names) > width:
        names.pop()
    return names


def _cells(column: pa.ChunkedArray) -> list[str]:
    values = column.to_pylist()
    if pa.types.is_floating(column.type):
        known = [value for value in values if value is not None]
        largest = max(map(abs, known), default=0) or 1
        whole = all(value.is_integer() for value in known)
        digits = 0 if whole else min(max(3 - math.floor(math.log10(largest)), 0), 6)
        return ["" if value is None else f"{value:,.{digits}f}" for value in values]
    return [_text(value) for value in values]


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))
