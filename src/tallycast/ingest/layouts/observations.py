"""Long and wide tables, both as blocks of labelled and dated numbers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.calendar import Interval
from tallycast.errors import TallycastError
from tallycast.ingest.labels import Labels
from tallycast.ingest.layouts.columns import Columns
from tallycast.ingest.layouts.row_dates import RowDates
from tallycast.ingest.layouts.unpivot import Unpivoted
from tallycast.ingest.total_rows import ROUNDING
from tallycast.settings.data import DataSettings
from tallycast.tables.cells import Codes, as_text, first_rows, is_number, marks, scalar
from tallycast.tables.dates import UNDATED
from tallycast.tables.numbers import NumberReader
from tallycast.tables.skipped_rows import SkippedRows, empty_rows
from tallycast.tables.source import Chunk, Source


@dataclass(frozen=True)
class Observations:
    """Value `i` belongs to `labels[i]`, at the time `seconds[moments[i]]`."""

    labels: Codes
    moments: Codes
    seconds: Ints
    numbers: dict[str, Floats]
    rows: Ints
    """Where each of `seconds` first occurs: a row, or in a wide table the number of a period column."""
    row_labels: Codes
    """The label of each row of the file."""


def long_blocks(
    source: Source, columns: Columns, labels: Labels, data: DataSettings, grains: set[Interval] | None
) -> Iterator[Observations]:
    """With `grains`, only the rows whose dates name such periods."""
    numeric = list(columns.numbers.values())
    dates, reader = RowDates(source, columns.time, data, grains), NumberReader(source, numeric)
    skipped, total = SkippedRows(source), 0.0
    for chunk in labels.gathered(source.chunks([*labels.columns, *columns.time, *numeric])):
        chunk, moments, seconds = dates.read(chunk)
        undated = None
        if (seconds == UNDATED).any():
            dated = (seconds != UNDATED)[moments]
            undated = chunk.where(~dated)
            undated = source.one_per_row(undated) if isinstance(source, Unpivoted) else undated
            undated = _without(undated, dates.names_whole_year(undated), "yearly row", skipped)
            if data.undated == "drop":
                undated = _without(undated, dates.lacks_date(undated), "undated row", skipped)
            undated = skipped.unexplained(undated, columns.time, numeric)
            if len(undated) and not _holds_only_numbers(undated, numeric):
                raise dates.refusal(undated)
            chunk, moments, seconds = dates.read(chunk.where(dated))
        numbers = {field: reader.read(chunk, column) for field, column in columns.numbers.items()}
        total += float(np.nansum(numbers["value"]))
        if undated:
            if not np.isclose(reader.read(undated, columns.numbers["value"])[0], total, rtol=ROUNDING):
                raise dates.refusal(undated)
            skipped.add("totals row", undated.rows[0], f"{total:.13g}")
        if "std" in numbers:
            _refuse_negative(source, chunk, columns.numbers["std"], numbers["std"])
        if not len(chunk):
            continue
        codes, rows = labels.add(chunk), chunk.rows[first_rows(moments, len(seconds))]
        once = codes[chunk.rows % source.width == source.counted] if isinstance(source, Unpivoted) else codes
        yield Observations(codes, moments, seconds, numbers, rows, once)
    skipped.tell()
    dates.tell()


def _without(rows: Chunk, marked: Bools, kind: str, skipped: SkippedRows) -> Chunk:
    if len(dropped := rows.where(marked & ~empty_rows(rows))):
        text = " ".join(as_text(cells[:1])[0].as_py() for cells in dropped.cells.values())
        skipped.add(kind, dropped.rows[0], " ".join(text.split()), len(dropped))
    return rows.where(~marked)


def _holds_only_numbers(rows: Chunk, numeric: list[str]) -> bool:
    """Whether these are one row that could be a sum typed under the table."""
    others = {column: cells for column, cells in rows.cells.items() if column not in numeric}
    return len(rows) == 1 and bool(empty_rows(Chunk(rows.rows, others))[0])


def _refuse_negative(source: Source, chunk: Chunk, column: str, std: Floats) -> None:
    if (negative := std < 0).any():
        i = int(negative.argmax())
        raise TallycastError(
            f'{source.place(chunk.rows[i], column)}: "{std[i]:g}" is negative, which a standard error '
            "cannot be. Correct it, or leave the cell empty."
        )


def wide_blocks(source: Source, columns: Columns, labels: Labels) -> Iterator[Observations]:
    periods = list(columns.periods)
    reader, skipped = NumberReader(source, periods), SkippedRows(source)
    for chunk in source.chunks([*labels.columns, *periods], optional=periods):
        present = [k for k, column in enumerate(periods) if column in chunk.cells]
        if (repeated := _repeats_header(chunk, periods[present[0]])).any():
            skipped.add("repeated header", chunk.rows[repeated][0], periods[present[0]], int(repeated.sum()))
            chunk = chunk.where(~repeated)
        values = np.column_stack([reader.read(chunk, periods[k]) for k in present])
        # A series starts at its first filled cell, so a row with none is no series.
        begun = np.logical_or.accumulate(~np.isnan(values), axis=1)
        if (bare := ~begun[:, -1]).any():
            _count_bare(chunk.where(bare), labels, skipped)
            chunk, values, begun = chunk.where(~bare), values[~bare], begun[~bare]
        if len(chunk):
            row, moments = np.nonzero(begun)
            codes, seconds = labels.add(chunk), np.array([columns.periods[periods[k]] for k in present])
            yield Observations(
                codes[row],
                moments.astype(np.int32),
                seconds,
                {"value": values[begun]},
                np.array(present),
                codes,
            )
    skipped.tell()


def _repeats_header(chunk: Chunk, period: str) -> Bools:
    cells = chunk.cells[period]
    if is_number(cells.type) or period.isdecimal():
        return np.zeros(len(chunk), bool)
    return marks(pc.equal(as_text(cells), scalar(period)))


def _count_bare(chunk: Chunk, labels: Labels, skipped: SkippedRows) -> None:
    if len(chunk := chunk.where(~empty_rows(chunk))):
        text = " ".join(as_text(chunk.cells[column][:1])[0].as_py() for column in labels.columns)
        skipped.add("valueless row", chunk.rows[0], text.strip(), len(chunk))
