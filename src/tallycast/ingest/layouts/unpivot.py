"""Reads a table with a column per series, or a row per year, as a long one: each cell becomes a row."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tallycast.core.calendar import Calendar, Interval
from tallycast.errors import TallycastError
from tallycast.settings.calendar import MONTHS
from tallycast.tables.cells import as_text, from_texts, matches, take
from tallycast.tables.date_forms import DateStyle, ParsedDate, parse_date
from tallycast.tables.dates import calendar_part
from tallycast.tables.formats.header import is_unnamed
from tallycast.tables.numbers import MARKS, parse_number
from tallycast.tables.reading import listing, quoted
from tallycast.tables.skipped_rows import SkippedRows, empty_rows
from tallycast.tables.source import Chunk, Source
from tallycast.tables.total_words import says_total

VALUE = "\0value"
"""The name of the column that the cells go into, which no file can have."""

_CLOCK = re.compile(r"(?:he?|hr|hour)?[ _]?(\d\d?(?::\d\d)?)(?::00)?(?: ?[-–] ?[\d:]+)?", re.IGNORECASE)
_DAY = re.compile(r"(?:d|day)?[ _]?(\d\d?)", re.IGNORECASE)
_TRIED = 200
_SUMMARY = re.compile(
    r"(ytd|avg|average|mean|fy ?'?\d*|[qh][1-4])\b|.*\b(ytd|sum|avg|average)$", re.IGNORECASE
)


@dataclass(frozen=True)
class Pivot:
    """Each column of `headers` holds values, and gives its rows a text for the new column `name`."""

    name: str
    headers: dict[str, str]
    dated: bool
    """Whether the headers are a part of the date, and not a key."""


def is_summary(header: str) -> bool:
    return says_total(header) or _SUMMARY.match(header) is not None


def series_pivot(source: Source, key: str, others: Sequence[str]) -> Pivot:
    """Those of the `others` that hold numbers are series."""
    head = source.head(others)
    words = [column for column, cells in head.items() if not holds_numbers(cells)]
    spare = [c for c in others if c in words or calendar_part(c) or is_unnamed(c)]
    if len(spare) == len(others):
        raise TallycastError(f"{source.name} has no columns of numbers to take as series. Check the export.")
    if spare:
        source.notice(f"{source.name}: left out {listing(spare)}, as neither series nor dates.")
    return Pivot(key, {column: column for column in others if column not in spare}, dated=False)


def holds_numbers(cells: pa.Array) -> bool:
    texts = as_text(cells[:_TRIED])
    filled = [text for text in texts.to_pylist() if text]
    numbers = sum(any(parse_number(text, mark) is not None for mark in MARKS) for text in filled)
    return 2 * numbers >= len(filled) and not matches(texts, r"0\d+").any()


def part_headers(beside: Interval, others: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The part of the date that most headers give, such as "month" `beside` a year, and each one's text."""
    if beside != "year":
        part, form = ("day", _DAY) if beside == "month" else ("hour", _CLOCK)
        return part, {column: found[1] for column in others if (found := form.fullmatch(column.strip()))}
    if len(numbered := [column for column in others if re.fullmatch(r"\d\d?", column)]) > 1:
        most = max(map(int, numbered))
        return "quarter" if most == 4 else "period" if most <= 13 else "week", {c: c for c in numbered}
    grains = {c: date.grain for c in others if c[:1].isalnum() and (date := _in_a_year(c))}
    usual = Counter(grain for grain in grains.values() if grain != "year").most_common(1)
    own = usual[0][0] if usual else "month"
    return own, {column: column for column, grain in grains.items() if grain == own}


def row_grain(source: Source, time: Sequence[str]) -> Interval:
    """Whether these columns date the rows by the year, by the month or by the day."""
    if len(time) > 1:
        return "month" if calendar_part(time[-1]) in ("month", "period") else "day"
    texts = [text for cells in source.head(time).values() for text in as_text(cells[:_TRIED]).to_pylist()]
    for grain, style in (("year", DateStyle(two_years=True)), ("month", DateStyle())):
        dates = [parse_date(text, style) for text in texts if re.search(r"\d", text)]
        if sum(bool(date and date.grain == grain) for date in dates) > len(dates) / 2:
            return "year" if grain == "year" else "month"
    return "day"


def _in_a_year(header: str) -> ParsedDate | None:
    return None if re.search(r"\d{3}|\d\D+\d", header) else parse_date(f"2020 {header}", DateStyle())


def year_end_of(headers: Collection[str]) -> int | None:
    """The last month of a year whose months are named in an order that runs past December."""
    dates = [_in_a_year(header) for header in headers if not re.search(r"\d", header)]
    months = [np.datetime64(date.seconds, "s").item().month for date in dates if date]
    wraps = len(months) > 2 and (np.diff(months) % 12 == 1).all() and (np.diff(months) < 0).any()
    return (months[0] - 2) % 12 + 1 if wraps else None


def date_pivot(
    source: Source, time: Sequence[str], others: Sequence[str], calendar: Calendar
) -> Pivot | None:
    part, headers = part_headers(row_grain(source, time), others)
    if len(headers) < 2:
        return None
    places = [others.index(header) for header in headers]
    for column in others[places[0] : places[-1]]:
        if column not in headers and not is_summary(column) and not _in_a_year(column):
            raise TallycastError(
                f"{source.name}: the column {quoted(column)} stands among the periods but is not one. "
                "Correct it, remove it, or name it in data.attributes."
            )
    if year_end := year_end_of(headers):
        if year_end != calendar.year_end:
            raise TallycastError(
                f"{source.name}: its months run from {quoted(next(iter(headers)))} past December, so a row "
                f"is a fiscal year. Set calendar.year_end to {MONTHS[year_end - 1]}."
            )
        part, headers = "fiscal period", {column: f"P{k}" for k, column in enumerate(headers, 1)}
    if spare := [column for column in others if column not in headers]:
        source.notice(f"{source.name}: left out {listing(spare)}, as neither periods, keys nor attributes.")
    return Pivot(f"{part} ", headers, dated=True)


class Unpivoted(Source):
    """Its row `r · width + k` is the cell of the table's row `r` under the header `k`."""

    def __init__(self, table: Source, pivot: Pivot) -> None:
        super().__init__(table.name, table.parts, table.reading)
        self._table, self._pivot, self._headers = table, pivot, list(pivot.headers)
        self.width = len(self._headers)
        self.counted = next((k for k, header in enumerate(self._headers) if not says_total(header)), 0)
        """The header whose cells stand for their rows, where rows are counted."""

    def notice(self, text: str) -> None:
        text = text.replace(f", column {quoted(VALUE)}", "")
        self._table.notice(text.replace(f"and {quoted(self._pivot.name)}:", "and the headers:"))

    def chunks(self, columns: Sequence[str], optional: Collection[str] = ()) -> Iterator[Chunk]:
        shared = [column for column in columns if column not in (VALUE, self._pivot.name)]
        texts, skipped = from_texts(list(self._pivot.headers.values())), SkippedRows(self._table)
        for chunk in self._table.chunks([*shared, *self._headers], optional=self._headers):
            present = [k for k, header in enumerate(self._headers) if header in chunk.cells]
            if self._pivot.dated:
                chunk = self._with_values(chunk, shared, skipped)
            for kind in dict.fromkeys(chunk.cells[self._headers[k]].type for k in present):
                ks = np.array([k for k in present if chunk.cells[self._headers[k]].type == kind])
                rows, header = np.tile(np.arange(len(chunk)), len(ks)), np.repeat(ks, len(chunk))
                cells = {column: take(chunk.cells[column], rows) for column in shared}
                cells[VALUE] = pa.concat_arrays([chunk.cells[self._headers[k]] for k in ks])
                cells[self._pivot.name] = take(texts, header)
                if len(rows):
                    yield Chunk(chunk.rows[rows] * self.width + header, {c: cells[c] for c in columns})
        if VALUE in columns and shared:
            skipped.tell()

    def _with_values(self, chunk: Chunk, shared: list[str], skipped: SkippedRows) -> Chunk:
        values = {column: cells for column, cells in chunk.cells.items() if column not in shared}
        bare = empty_rows(Chunk(chunk.rows, values))
        if len(notes := chunk.where(bare & ~empty_rows(chunk))):
            text = " ".join(as_text(notes.cells[column][:1])[0].as_py() for column in shared)
            skipped.add("valueless row", notes.rows[0], text.strip(), len(notes))
        return chunk.where(~bare)

    def place(self, row: int, column: str | None = None) -> str:
        if column in (VALUE, self._pivot.name):
            column = self._headers[row % self.width]
        return self._table.place(row // self.width, column)

    def one_per_row(self, undated: Chunk) -> Chunk:
        """Of cells with no date, one for each row of the table. An empty one for 30 February is no fault."""
        filled = ~empty_rows(Chunk(undated.rows, {VALUE: undated.cells[VALUE]}))
        order = np.lexsort((~filled, undated.rows // self.width))
        chosen = np.zeros(len(undated), bool)
        chosen[order[np.unique(undated.rows[order] // self.width, return_index=True)[1]]] = True
        undated = undated.where(chosen & filled if self._pivot.dated else chosen)
        kept = {c: cells for c, cells in undated.cells.items() if self._pivot.dated or c != self._pivot.name}
        return Chunk(undated.rows, kept)
