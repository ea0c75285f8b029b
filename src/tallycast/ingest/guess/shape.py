"""Guesses a table's layout, and dates its first rows."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Ints
from tallycast.core.calendar import INTERVALS, Calendar, Interval
from tallycast.errors import TallycastError
from tallycast.ingest.coverage import seconds_of
from tallycast.ingest.guess import survey
from tallycast.ingest.guess.survey import Column, is_date, sample
from tallycast.ingest.guess.timing import at_own_interval
from tallycast.ingest.layouts.period_columns import dated_headers
from tallycast.ingest.layouts.row_dates import interval_named, numbered
from tallycast.ingest.layouts.unpivot import (
    Unpivoted,
    date_pivot,
    holds_numbers,
    is_summary,
    part_headers,
    row_grain,
    year_end_of,
)
from tallycast.tables.cells import as_text, encode, from_numpy
from tallycast.tables.date_forms import DateStyle, is_marked_fiscal
from tallycast.tables.dates import UNDATED, DateReader
from tallycast.tables.period_labels import FISCAL_NAME
from tallycast.tables.reading import AmbiguityError, folded, quoted
from tallycast.tables.source import Chunk, Source

_FEWEST_PARTS = {"hour": 20, "day": 28}
_LONG_RUN = 12
_SOME_MONDAY = "2024-01-01"


@dataclass(frozen=True)
class TableShape:
    """The first rows of a table, or the `whole` of it."""

    keys: dict[str, Any]
    """The layout and the time, as keys of the `data` section."""
    columns: list[Column]
    """Those that hold neither the time nor, in a wide table, the values."""
    times: Ints
    """Numbers the rows' distinct times from 0. They are all 0 where only the headers are dated."""
    seconds: Ints
    """The time of each row, or of each period of a wide table."""
    whole: bool
    other_dates: list[str] = field(default_factory=list)
    fiscal: bool = False
    """Whether the dates are named by a fiscal year."""
    year_end: int | None = None


def guess_shape(source: Source, first_period: str | None) -> TableShape:
    head = source.head(source.columns)
    dates = survey.date_columns(head)
    time = survey.time_columns(head, dates)
    if survey.looks_wide(source, bool(time) and len(encode(head[time[0]])[1]) == len(head[time[0]])):
        return _wide(source)
    if not time:
        return _numbered(source, head, first_period)
    if is_date(time[0]):
        raise TallycastError(f"{source.name} has no header. Add a first row that names its columns.")
    part, headers = part_headers(row_grain(source, time), [column for column in head if column not in time])
    if len(headers) >= _FEWEST_PARTS.get(part, 3):
        return _crossed(source, head, time, list(headers))
    chunk, whole = sample(source, list(head))
    seconds = _row_times(source, time, chunk)
    if not (seconds != UNDATED).any():
        raise _undated(source, head)
    shape = _long(chunk, seconds, time, whole)
    return replace(shape, other_dates=[c for c in dates if c not in time], fiscal=_is_fiscal(time, head))


def _is_fiscal(time: list[str], head: dict[str, pa.Array]) -> bool:
    texts = as_text(encode(head[time[0]])[1])[:100].to_pylist()
    style = DateStyle(two_years=survey.names_years(head[time[0]]))
    named = any(FISCAL_NAME.search(folded(name)) and "date" not in folded(name) for name in time)
    return named or 2 * sum(is_marked_fiscal(text.lower(), style) for text in texts) > len(texts)


def _long(chunk: Chunk, seconds: Ints, time: list[str], whole: bool) -> TableShape:
    dated = seconds != UNDATED
    columns = [Column.of(name, cells) for name, cells in chunk.where(dated).cells.items() if name not in time]
    times = encode(from_numpy(seconds[dated]))[0].astype(np.int64)
    return TableShape({"time": time[0] if len(time) == 1 else time}, columns, times, seconds[dated], whole)


def _row_times(source: Source, time: list[str], chunk: Chunk) -> Ints:
    """Of several frequencies only the finest counts, and the other rows are as if they had no date."""
    coarse = np.zeros(len(chunk), bool)

    def read(interval: Interval | None) -> Ints:
        reader = DateReader(source, time, interval, mixed=True)
        codes, seconds = reader.read(chunk)
        ranks = np.array([max(INTERVALS.index(g or "year"), INTERVALS.index("day")) for g in reader.grains])
        coarse[:] = (ranks > ranks.min())[codes] & (seconds != UNDATED)[codes]
        return seconds[codes]

    seconds = at_own_interval(read, by_weeks=any(re.search(r"week|wk|kw|yyyyww", folded(c)) for c in time))
    return np.where(coarse, UNDATED, seconds)


def _labelled(source: Source, periods: list[str], keys: dict[str, Any], seconds: Ints) -> TableShape:
    """A wide table's shape."""
    others = [column for column in source.columns if column not in periods and not is_summary(column)]
    prefix, run = numbered(others)
    # A second run of numbered columns holds another measure, and describes no series.
    labels = list(
        source.head([c for c in others if c not in run or len(run) < _LONG_RUN or prefix == "column"])
    )
    chunk, whole = sample(source, [*labels, *source.head(periods[-1:])] or source.columns[:1])
    time = [name for name in np.atleast_1d(keys.get("time", [])).tolist() if name in labels]
    columns = [Column.of(name, chunk.cells[name]) for name in labels]
    times = np.zeros(len(chunk), np.int64)
    for column in (column for column in columns if column.name in time):
        times = encode(from_numpy(times << 32 | column.codes))[0].astype(np.int64)
    return TableShape(
        {"layout": "wide", **keys}, [c for c in columns if c.name not in time], times, seconds, whole
    )


def _wide(source: Source) -> TableShape:
    headers = [column for column in source.columns if is_date(column)]

    def read(interval: Interval | None) -> Ints:
        dates = dated_headers(source, headers, interval).values()
        grains = [date.grain for date in dates]
        usual = max(set(grains), key=lambda grain: (grains.count(grain), -INTERVALS.index(grain)))
        fine = max(INTERVALS.index(usual), INTERVALS.index("day"))
        return np.array([date.seconds for date in dates if INTERVALS.index(date.grain) <= fine])

    shape = _labelled(source, headers, {}, at_own_interval(read, by_weeks=False))
    return replace(shape, fiscal=all(is_marked_fiscal(header.lower()) for header in headers[1:]))


def _crossed(source: Source, head: dict[str, pa.Array], time: list[str], headers: list[str]) -> TableShape:
    """A row per year and a column per month, or the like."""
    year_end = year_end_of(headers)
    source.reading = replace(source.reading, calendar=Calendar("month", year_end=year_end or 12))
    pivot = date_pivot(source, time, headers, Calendar("month", year_end=year_end or 12))
    assert pivot is not None
    cells = Unpivoted(source, pivot)
    seconds = _row_times(cells, [*time, pivot.name], sample(cells, [*time, pivot.name])[0])
    if not (seconds != UNDATED).any():
        raise _undated(source, head)
    shape = _labelled(
        source, headers, {"time": time[0] if len(time) == 1 else time}, seconds[seconds != UNDATED]
    )
    return replace(shape, year_end=year_end, fiscal=year_end is None and _is_fiscal(time, head))


def _numbered(source: Source, head: dict[str, pa.Array], first_period: str | None) -> TableShape:
    column = survey.numbered_column(head)
    prefix, numbers = numbered(
        [name for name in source.columns if name not in head or holds_numbers(head[name])]
    )
    if len(numbers) > 2 and len(set(numbers.values())) > np.ptp(list(numbers.values())) / 2:
        column = None
    elif column is None:
        raise _undated(source, head)
    else:
        chunk, whole = sample(source, list(head))
        texts = Column.of(column, chunk.cells[column])
        prefix, numbers = numbered(texts.texts.to_pylist())
    interval = interval_named(prefix) or interval_named(folded(column or "").split(" ")[0])
    if first_period is None:
        unsure = "" if interval else ", and data.interval to their length"
        raise AmbiguityError(
            f"{source.name} has numbered periods, from {quoted(min(numbers, key=numbers.__getitem__))} on. "
            f"Set data.first_period to the date of the first{unsure}.",
            "first_period",
            [_SOME_MONDAY],
        )
    calendar = Calendar(interval or "month")
    steps = np.array(list(numbers.values())) - min(numbers.values())
    times = seconds_of(calendar, calendar.periods(np.datetime64(first_period)) + steps)
    if column is None:
        return _labelled(source, list(numbers), {}, times)
    by_text = dict(zip(numbers, times.tolist(), strict=True))
    seconds = np.array([by_text.get(text, UNDATED) for text in texts.texts.to_pylist()])[texts.codes]
    return _long(chunk, seconds, [column], whole)


def _undated(source: Source, head: dict[str, Any]) -> TallycastError:
    if not head:
        return TallycastError(f"{source.name} has no rows of data under its header. Check the export.")
    if len(part_headers("year", source.columns)[1]) > 2:
        return TallycastError(
            f"{source.name} has columns headed by months without a year. Head them like Jan-21, "
            "or add a column of years."
        )
    return TallycastError(
        f"{source.name} has no column of dates, and no columns headed by periods. If it describes the series "
        "of another file, run init on that file and name this one in data.lookups. If it does have dates, "
        "write them like 2021-01-31."
    )
