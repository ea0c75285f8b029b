"""Looks at the first rows of a table that no config describes, for what each column holds."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np
import pyarrow as pa

from tallycast.errors import TallycastError
from tallycast.ingest.doubts import words_of
from tallycast.ingest.layouts.row_dates import numbered
from tallycast.ingest.layouts.unpivot import part_headers
from tallycast.tables.cells import Codes, as_text, encode, is_blank, is_number, matches, to_numpy
from tallycast.tables.date_forms import DateStyle, parse_date, split_clock
from tallycast.tables.dates import calendar_part, is_plausible
from tallycast.tables.keys import CODE, as_label
from tallycast.tables.numbers import MARKS, parse_number
from tallycast.tables.reading import folded
from tallycast.tables.skipped_rows import empty_rows
from tallycast.tables.source import Chunk, Source
from tallycast.tables.total_words import TOTAL

ID_NAME = r"\b(id|no|nr|nbr|num|number|code|key|ref|sku|ean|item|part|product|store|shop|depot|site|dept)\b"

_MOST_CELLS = 20_000_000
_TRIED = 300
_MOSTLY = 0.5
_TIME_NAME = re.compile(r"date|time|period|month|week|day|year|quarter|qtr|datum|fecha|^(ds|ym|fy)$|yyyymm")
_MEASURE_NAME = re.compile(
    r"\b(per|lead|built|birth|model|vintage|total|avg|average|mean|sum|sales|units|qty|amount|count)\b"
    r"|to date|(hour|dai|week|month|quarter|year)ly|(days|weeks|months|years|(life|over|down|up)time)\b"
)
_SIDE_DATE = re.compile(
    r"ship|deliver|due|paid|payment|updat|modif|load|extract|export|launch|birth|open|expir"
)
_COUNTER_NAME = re.compile(r"[dwt]|(time|period|day|week|month|quarter|step)( (id|no|nr|num|number|index))?")
_STYLES = (
    *(DateStyle(order) for order in ("day-first", "month-first", "year-first")),
    DateStyle(unit="week"),
    DateStyle(two_years=True),
    DateStyle(tenths=10),
)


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

    def is_named(self, pattern: str) -> bool:
        return re.search(pattern, words_of(self.name)) is not None

    @property
    def is_empty(self) -> bool:
        return bool(is_blank(self.texts).all())

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most rows are numbers or missing, and none is a code such as 007."""
        step = max(len(self.codes) // _TRIED, 1)
        texts = [self.texts[int(code)].as_py() for code in self.codes[::step]]
        numbers = [any(parse_number(text, mark) is not None for mark in MARKS) for text in texts]
        has_digits = matches(self.texts, r".*\d.*").any()
        return bool(has_digits and np.mean(numbers) > _MOSTLY and not matches(self.texts, CODE).any())

    @cached_property
    def is_whole(self) -> bool:
        return bool(matches(self.texts, r"-?\d*").all())


def sample(source: Source, columns: list[str]) -> tuple[Chunk, bool]:
    """The first rows that are neither empty nor totals, and whether they are all."""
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
    return _without_totals(Chunk(np.concatenate([chunk.rows for chunk in chunks]), cells)), whole


def _joined(parts: list[pa.Array]) -> pa.Array:
    alike = len({part.type for part in parts}) == 1
    return pa.concat_arrays(parts if alike else [as_text(part) for part in parts])


def _without_totals(chunk: Chunk) -> Chunk:
    total = np.zeros(len(chunk), bool)
    for cells in chunk.cells.values():
        if not is_number(cells.type):
            codes, distinct = encode(cells)
            total |= matches(as_text(distinct), f"{TOTAL}|.* total")[codes]
    return chunk if total.all() else chunk.where(~total)


def is_date(text: str) -> bool:
    stamps = (parse_date(text, style) for style in _STYLES)
    return any(stamp and is_plausible(np.array(stamp.seconds)) for stamp in stamps)


def looks_wide(source: Source, dated_rows: bool = False) -> bool:
    """Beside a column of dates, headers that are bare numbers may be codes, so only a run of years counts."""
    headers = [column for column in source.columns if is_date(column)]
    if len(headers) > 1 and dated_rows and all(header.isdecimal() for header in headers):
        return len(headers) < len(source.columns) - 1 and np.median(np.diff(sorted(map(int, headers)))) == 1
    return len(headers) > 1


def date_columns(head: dict[str, pa.Array]) -> list[str]:
    """The columns that hold dates, the likeliest to date the values first."""

    def likelihood(name: str) -> tuple[object, ...]:
        count, words = len(encode(head[name])[1]), words_of(name)
        named = bool(_TIME_NAME.search(words))
        full = not _is_bare(_texts(head[name])) or calendar_part(name) != "year"
        return count > 1, not _SIDE_DATE.search(words), full, words == "date", named, count

    dates = [name for name in head if _holds_dates(name, head[name])]
    dates = dates or [name for name in head if _runs_through_years(name, head[name])][:1]
    return sorted(dates, key=likelihood, reverse=True)


def time_columns(head: dict[str, pa.Array], dates: list[str]) -> list[str]:
    """The likeliest of the `dates`, with the columns that hold the finer parts of the time."""
    if not dates:
        return []
    time, others = dates[0], {name: _texts(cells) for name, cells in head.items() if name not in dates}
    parts = {part: name for name in reversed(others) if others[name] and (part := calendar_part(name))}
    if not names_years(head[time]):
        clocked = any(split_clock(text)[1] for text in _texts(head[time]))
        form = r"(he?)? ?\d\d?(:\d\d){0,2}( ?[ap]m| ?[-–] ?[\d:]+)?"
        hours = [
            name
            for name, texts in others.items()
            if (name == parts.get("hour") or (len(set(texts)) > 1 and all(":" in text for text in texts)))
            and all(re.fullmatch(form, text.lower()) for text in texts)
        ]
        return [time] if clocked else [time, *hours[:1]]
    orders = [("month", "day", "hour"), ("week",), ("period",), ("quarter",)]
    found = [[parts[part] for part in takewhile(parts.__contains__, order)] for order in orders]
    finest = found[0] if len(found[0]) > 1 else found[1] or found[0] or found[2] or found[3]
    return [time, *(finest or [name for name in others if _counts_in_a_year(name, head[name])][:1])]


def _counts_in_a_year(name: str, cells: pa.Array) -> bool:
    """Whether a column of any name holds Jan to Dec, Q1 to Q4, or 1 to 12."""
    texts = [text for text in as_text(encode(cells)[1])[:_TRIED].to_pylist() if text]
    if len(texts) < 4 or (re.search(ID_NAME, words_of(name)) and not _TIME_NAME.search(words_of(name))):
        return False
    if all(text.isdecimal() for text in texts):
        return sorted(map(int, texts)) == list(range(1, 13))
    return len(part_headers("year", texts)[1]) >= len(texts) - 1


def numbered_column(head: dict[str, pa.Array]) -> str | None:
    """A column of periods such as d_1, or of numbers under a name such as "week"."""
    for name, cells in head.items():
        texts = _texts(cells)
        if _COUNTER_NAME.fullmatch(words_of(name)) and 1 < len(set(texts)) == len(numbered(texts)[1]):
            return name
    return None


def _texts(cells: pa.Array) -> list[str]:
    return [text for text in as_text(cells[:: max(len(cells) // _TRIED, 1)]).to_pylist() if text]


def _is_bare(texts: list[str]) -> bool:
    return all(re.fullmatch(r"\d{4,5}([.,]\d+)?", text) for text in texts if is_date(text))


def names_years(cells: pa.Array) -> bool:
    texts = _texts(cells)
    dates = [
        date
        for text in texts
        if (date := parse_date(text, DateStyle(two_years=True)) or parse_date(text, DateStyle()))
    ]
    return bool(dates) and sum(date.grain == "year" for date in dates) >= 0.95 * sum(map(is_date, texts))


def _holds_dates(name: str, cells: pa.Array) -> bool:
    texts = _texts(cells)
    dates = [text for text in texts if is_date(text)]
    if not dates or len(dates) < _MOSTLY * len(texts):
        return False
    words = words_of(name)
    named = bool(calendar_part(name) or (_TIME_NAME.search(folded(name)) and not _MEASURE_NAME.search(words)))
    # Amounts and ids can pass for years and serial dates, so a bare number needs a name that says date.
    if _is_bare(dates):
        return named
    if all(text.isdecimal() for text in dates):
        return named or (len(dates) > 0.95 * len(texts) and not re.search(ID_NAME, words))
    return True


def _runs_through_years(name: str, cells: pa.Array) -> bool:
    """Whether a column of any name counts up year by year, as no measurement does."""
    texts = as_text(cells)
    if _MEASURE_NAME.search(words_of(name)) or not matches(texts, r"(19|20)\d\d").all():
        return False
    years = to_numpy(texts, np.int64)
    steps = np.abs(np.diff(years))
    in_order = len(set(years)) > 2 and len(set(years)) > np.ptp(years) and np.mean(steps <= 1) > 0.7
    return bool(in_order and not re.search(ID_NAME, words_of(name)))
