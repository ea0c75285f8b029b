"""Looks at the first rows of a table that no config describes, for what each column holds."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Ints
from tallycast.core.calendar import Interval
from tallycast.errors import TallycastError
from tallycast.ingest.period_columns import is_summary, period_columns
from tallycast.tables.cells import Codes, as_text, encode, is_blank, is_number, matches
from tallycast.tables.date_forms import DateStyle, parse_date, split_clock
from tallycast.tables.dates import UNDATED, DateReader, calendar_part, is_plausible
from tallycast.tables.keys import CODE, as_label
from tallycast.tables.numbers import MARKS, parse_number
from tallycast.tables.reading import AmbiguityError, folded
from tallycast.tables.skipped_rows import empty_rows
from tallycast.tables.source import Chunk, Source
from tallycast.tables.span import Span
from tallycast.tables.total_words import TOTAL

_MOST_CELLS = 20_000_000
_TRIED = 300
_MOSTLY = 0.5
_TIME_NAME = re.compile(r"date|time|period|month|week|day|year|quarter|qtr|datum|fecha|^ds$|^ym$|yyyymm")
_FITTING = {"month": ("month", "quarter", "year"), "week": ("week",), "day": ("day", "hour")}
_STYLES = (DateStyle(), DateStyle("month-first"), DateStyle("year-first"), DateStyle(unit="week"))


@dataclass(frozen=True)
class Column:
    name: str
    codes: Codes
    texts: pa.Array
    """The distinct texts, which `codes` point to."""

    @classmethod
    def of(cls, name: str, cells: pa.Array) -> "Column":
        raw, distinct = encode(cells)
        codes, texts = encode(as_label(distinct))
        return cls(name, codes[raw], texts)

    @property
    def is_empty(self) -> bool:
        return bool(is_blank(self.texts).all())

    @property
    def is_numeric(self) -> bool:
        """Whether most rows are numbers or missing, and none is a code such as 007."""
        step = max(len(self.codes) // _TRIED, 1)
        texts = [self.texts[int(code)].as_py() for code in self.codes[::step]]
        numbers = [any(parse_number(text, mark) is not None for mark in MARKS) for text in texts]
        has_digits = matches(self.texts, r".*\d.*").any()
        return bool(has_digits and np.mean(numbers) > _MOSTLY and not matches(self.texts, CODE).any())

    @property
    def is_whole(self) -> bool:
        return bool(matches(self.texts, r"-?\d*").all())


def sample(source: Source, columns: list[str]) -> tuple[Chunk, bool]:
    """The first rows that are not empty, and whether they are all."""
    chunks: list[Chunk] = []
    whole = True
    for chunk in source.chunks(columns):
        if sum(map(len, chunks)) * len(columns) > _MOST_CELLS:
            whole = False
            break
        chunks.append(chunk.where(~empty_rows(chunk)))
    if not sum(map(len, chunks)):
        raise TallycastError(f"{source.name} has no rows of data under its header. Check the export.")
    cells = {column: _joined([chunk.cells[column] for chunk in chunks]) for column in columns}
    return Chunk(np.concatenate([chunk.rows for chunk in chunks]), cells), whole


def _joined(parts: list[pa.Array]) -> pa.Array:
    alike = len({part.type for part in parts}) == 1
    return pa.concat_arrays(parts if alike else [as_text(part) for part in parts])


def without_totals(chunk: Chunk) -> Chunk:
    total = np.zeros(len(chunk), bool)
    for cells in chunk.cells.values():
        if not is_number(cells.type):
            codes, distinct = encode(cells)
            total |= matches(as_text(distinct), f"{TOTAL}|.* total")[codes]
    return chunk if total.all() else chunk.where(~total)


def is_date(text: str) -> bool:
    stamps = (parse_date(text, style) for style in _STYLES)
    return any(stamp and is_plausible(np.array(stamp.seconds)) for stamp in stamps)


def wide_labels(source: Source) -> list[str]:
    """The columns of a wide table that are headed by neither a period nor a total."""
    return [column for column in source.columns if not is_date(column) and not is_summary(column)]


def looks_wide(source: Source) -> bool:
    return sum(map(is_date, source.columns)) >= 2


def time_columns(head: dict[str, pa.Array]) -> list[str]:
    """The column that holds the date, or the columns that hold its parts."""
    texts = {name: list(filter(None, as_text(encode(cells)[1]).to_pylist())) for name, cells in head.items()}
    parts = {part: name for name in reversed(head) if (part := calendar_part(name))}
    dated = [name for name, cells in head.items() if _holds_dates(name, cells)]
    full = [name for name in dated if name != parts.get("year")]
    if full:
        best = max(full, key=lambda name: (len(texts[name]), bool(_TIME_NAME.search(folded(name)))))
        named = [name for name in full if folded(name) == "date"]
        time = (named or [best])[0]
        hour, clocked = parts.get("hour"), any(split_clock(text)[1] for text in texts[time][:_TRIED])
        if (
            hour
            and hour != time
            and not clocked
            and all(re.fullmatch(r"\d\d?(:\d\d){0,2}", t) for t in texts[hour])
        ):
            return [time, hour]
        return [time]
    if not dated:
        return []
    orders = [("month", "day", "hour"), ("week",), ("quarter",)]
    found = [[parts[part] for part in takewhile(parts.__contains__, order)] for order in orders]
    finest = found[0] if len(found[0]) > 1 else found[1] or found[0] or found[2]
    return [parts["year"], *finest]


def _holds_dates(name: str, cells: pa.Array) -> bool:
    texts = [text for text in as_text(cells[:: max(len(cells) // _TRIED, 1)]).to_pylist() if text]
    dates = [text for text in texts if is_date(text)]
    if not dates or len(dates) < _MOSTLY * len(texts):
        return False
    # Amounts and ids can pass for years and serial dates, so a bare number needs a name that says date.
    bare = all(re.fullmatch(r"\d{4,5}([.,]\d+)?", text) for text in dates)
    return not bare or bool(_TIME_NAME.search(folded(name)) or calendar_part(name))


def long_times(source: Source, columns: list[str], chunk: Chunk) -> Ints:
    def read(interval: Interval | None) -> Ints:
        codes, seconds = DateReader(source, columns, interval).read(chunk)
        return seconds[codes]

    return _at_own_interval(read, by_weeks=any(re.search(r"week|wk|kw|yyyyww", folded(c)) for c in columns))


def wide_times(source: Source) -> dict[str, int]:
    periods: dict[str, int] = {}

    def read(interval: Interval | None) -> Ints:
        periods.clear()
        periods.update(period_columns(source, wide_labels(source), interval))
        return np.array(list(periods.values()))

    _at_own_interval(read, by_weeks=False)
    return periods


def _at_own_interval(read: Callable[[Interval | None], Ints], by_weeks: bool) -> Ints:
    """An interval helps to read the dates, so each is tried until the dates turn out to have it."""
    intervals: list[Interval | None] = ["week"] if by_weeks else []
    intervals += [None, "month", "week", "day"]
    doubt = None
    for interval in intervals:
        try:
            seconds = read(interval)
        except AmbiguityError as error:
            doubt = doubt or error
            continue
        own = span_of(seconds).interval
        fits = interval is None or own in _FITTING[interval]
        if fits and (seconds != UNDATED).mean() > 0.9:
            return seconds
    if doubt:
        raise doubt
    return read(None)


def span_of(seconds: Ints) -> Span:
    span, dated = Span(), np.unique(seconds[seconds != UNDATED])
    span.add(dated, np.zeros(len(dated), np.int64))
    return span
