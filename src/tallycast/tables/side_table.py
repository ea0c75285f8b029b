"""Side tables, held whole in memory: lookups, events, locks, hand-picked series and benchmarks."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Floats, Ints, Times
from tallycast.core.calendar import DAY, Calendar, Interval
from tallycast.core.location import Url
from tallycast.errors import suggest
from tallycast.tables.cells import as_text, encode, is_blank, matches, take
from tallycast.tables.dates import UNDATED, DateReader
from tallycast.tables.formats.columnar import FramePart
from tallycast.tables.formats.excel import SheetPart
from tallycast.tables.keys import as_label, typed_attributes, typed_keys
from tallycast.tables.numbers import NumberReader
from tallycast.tables.reading import Reading, folded, listed_places, quoted
from tallycast.tables.skipped_rows import SkippedRows, empty_rows
from tallycast.tables.source import Chunk, Source
from tallycast.tables.stray_dates import check_strays
from tallycast.tables.total_words import TOTAL

if TYPE_CHECKING:
    import pandas as pd

_MOST_FOOTER_ROWS = 10
_MOST_PLACES = 5


class Table:
    """A table without its empty rows. Columns are found in any case, and read as what they are asked for."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.name, self.columns = source.name, source.columns
        chunks = [chunk.where(~empty_rows(chunk)) for chunk in source.chunks(self.columns)]
        self._chunks = [chunk for chunk in chunks if len(chunk)]
        if not isinstance(source.parts[0], FramePart):
            self._drop_units()
            self._drop_footer()
        self._rows: Ints = np.concatenate([np.empty(0, np.int64), *(chunk.rows for chunk in self._chunks)])

    def _drop_units(self) -> None:
        """Leave out a first row that has no first cell and no digit, above a row of numbers."""
        if not self._chunks or len(chunk := self._chunks[0]) < 2:
            return
        units, below = _row(chunk, 0), _row(chunk, 1)
        over_numbers = all(re.search(r"\d", cell) for unit, cell in zip(units, below, strict=True) if unit)
        if not units[0] and re.fullmatch(r"\D*", "".join(units)) and over_numbers:
            self.notice(f"Left out the row of units in {self._source.place(chunk.rows[0])}.")
            self._chunks[0] = chunk.where(chunk.rows > chunk.rows[0])

    def _drop_footer(self) -> None:
        """Leave out the notes and the totals row that a report ends with."""
        tail = [
            (int(chunk.rows[i]), _row(chunk, i))
            for chunk in self._chunks[-2:]
            for i in range(max(len(chunk) - _MOST_FOOTER_ROWS, 0), len(chunk))
        ]
        skipped, kept = SkippedRows(self._source), len(tail)
        while kept > 1 and (kind := _footer_kind(tail[kept - 1][1], tail[0][1])):
            kept -= 1
            skipped.add(kind, tail[kept][0], next(filter(None, tail[kept][1])))
        if kept < len(tail):
            chunks = (chunk.where(chunk.rows < tail[kept][0]) for chunk in self._chunks)
            self._chunks = [chunk for chunk in chunks if len(chunk)]
            skipped.tell()

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def notices(self) -> list[str]:
        """Each guess that was made. Reading a column may add one."""
        return self._source.notices

    def notice(self, text: str) -> None:
        self._source.notice(text)

    def tell_of_rows(self, rows: Ints, text: str) -> None:
        if len(rows):
            self.notice(f"{listed_places([self.place(row) for row in rows.tolist()], _MOST_PLACES)}: {text}")

    def tell_of_unused(self, used: Sequence[str]) -> None:
        """A column that is passed over in silence may be a misspelt one, or be meant as a filter."""
        known = [*used, "note", "reason"]
        for column in self.columns:
            if folded(column) not in map(folded, known):
                self.notice(
                    f"{self.name}: the column {quoted(column)} was not used. {suggest(column, known)}"
                )

    def tell_of_firsts(
        self, column: str, calendar: Calendar, *, closes: bool, rows: Ints | None = None
    ) -> None:
        """A spreadsheet stores "May 2018" as 1 May, and only shows it as a month.

        That cuts the month short in a column that `closes` spans of finer periods. Where months are whole
        weeks, 1 May may even lie in the month before.
        """
        matters = calendar.whole_weeks or (closes and calendar.per_year > 12)
        if not (matters and self.is_workbook and self.has(column)):
            return
        starts, stops = self.spans(column, calendar)
        firsts = np.flatnonzero((stops <= starts + DAY) & (starts == starts.astype("datetime64[M]")))
        self.tell_of_rows(
            firsts if rows is None else np.intersect1d(firsts, rows),
            f'"{column}" is the first day of a month, and stands for that day, even if the cell shows only '
            "the month. For the whole month, type it as 'May 2018.",
        )

    @property
    def is_workbook(self) -> bool:
        return any(isinstance(part, SheetPart) for part in self._source.parts)

    def has(self, name: str) -> bool:
        return self._source.has(name)

    def find(self, name: str) -> str:
        return self._source.find(name)

    def place(self, row: int) -> str:
        """Where a user finds a row, such as "file.csv, line 12"."""
        return self._source.place(self._rows[row])

    def text(self, column: str) -> pa.Array:
        """The cells as they were typed, with "" for an empty one."""
        column = self.find(column)
        encoded = (encode(chunk.cells[column]) for chunk in self._chunks)
        return pa.concat_arrays([pa.nulls(0, pa.string()), *(take(as_label(c), i) for i, c in encoded)])

    def keys(self, column: str) -> pa.Array:
        codes, texts = encode(self.text(column))
        return take(typed_keys(texts), codes)

    def attributes(self, column: str) -> pa.Array:
        return typed_attributes(self.text(column), self._source, self.find(column), self._rows)

    def numbers(self, column: str) -> Floats:
        column = self.find(column)
        reader = NumberReader(self._source, [column])
        return np.concatenate([np.empty(0), *(reader.read(chunk, column) for chunk in self._chunks)])

    def times(self, column: str, interval: Interval | None, calendar: Calendar | None = None) -> Times:
        """Each row's time. The rows' interval, if they have one, helps to tell days from months."""
        reader = self._dates(column, interval, calendar and calendar.at(interval or "day"))
        times = [np.empty(0, np.int64)]
        for chunk in self._chunks:
            codes, seconds = reader.read(chunk)
            times.append(seconds[codes])
            if (undated := times[-1] == UNDATED).any():
                raise reader.unreadable(chunk, int(undated.argmax()))
        if interval is not None:
            check_strays(np.concatenate(times), self._rows, self._source, self._source.place)
        return np.concatenate(times).astype("datetime64[s]")

    def spans(self, column: str, calendar: Calendar) -> tuple[Times, Times]:
        """When the period that each cell names begins, and when the next does. An empty cell gives NaT.

        "May 2018" covers its month and a date its day. A time of day covers one second.
        """
        reader = self._dates(column, calendar.interval, calendar, mixed=True)
        spans = [np.empty((2, 0), "datetime64[s]")]
        for chunk in self._chunks:
            codes, seconds = reader.read(chunk)
            cells = chunk.cells[self.find(column)]
            texts = as_text(cells)
            if (unread := (seconds == UNDATED)[codes] & ~is_blank(texts)).any():
                raise reader.unreadable(chunk, int(unread.argmax()))
            starts, grains = seconds.astype("datetime64[s]"), np.array(reader.grains, object)
            stops = starts + 1
            for grain in set(grains) - {None, "hour"}:
                own, named = calendar.at(grain), grains == grain
                # An ISO week stands for the calendar's week that holds most of it.
                periods = own.periods(starts[named] + (3 * DAY if grain == "week" else 0))
                starts[named], stops[named] = own.times(periods), own.times(periods + 1)
            # A midnight is a time of day where it is written as one, or stands among timestamps that are.
            timed = matches(texts, r".*\d:\d\d.*") | (pa.types.is_timestamp(cells.type) and "hour" in grains)
            spans.append(np.array([starts[codes], np.where(timed, starts[codes] + 1, stops[codes])]))
        starts, stops = np.concatenate(spans, axis=1)
        return starts, stops

    def _dates(
        self, column: str, interval: Interval | None, calendar: Calendar | None, mixed: bool = False
    ) -> DateReader:
        self._source.reading = replace(self._source.reading, calendar=calendar)
        return DateReader(self._source, [self.find(column)], interval, mixed)


def read_table(
    source: "Path | Url | pd.DataFrame",
    label: str | None = None,
    *,
    expected: Sequence[str] = (),
    encoding: str | None = None,
) -> Table:
    """Read a file, a glob, a URL or a data frame. Messages call a data frame by its `label`.

    The `expected` columns, if any are known, help to find the sheet and the header.
    """
    reading = Reading(tuple(expected), encoding=encoding)
    if isinstance(source, Path | Url):
        return Table(Source.open(source, reading))
    name = label or "the data frame"
    return Table(Source(name, [FramePart(source, name)], reading))


def _row(chunk: Chunk, i: int) -> list[str]:
    return [as_text(cells[i : i + 1])[0].as_py() for cells in chunk.cells.values()]


def _footer_kind(cells: list[str], usual: list[str]) -> str | None:
    """What a row at the end is, if it is unlike the `usual` row of data."""
    filled = [i for i, cell in enumerate(cells) if cell]
    text, dated = cells[filled[0]], usual[filled[0]][:1].isdigit()
    sparse = len(filled) < sum(map(bool, usual))
    if re.fullmatch(TOTAL, text, re.IGNORECASE) and (sparse or dated):
        return "totals row"
    is_prose = re.search(r"^[#*`(]|: ", text) or (dated and re.match(r"[^\W\d]+ [^\W\d]", text))
    return "note" if sparse and filled == [0] and is_prose else None
