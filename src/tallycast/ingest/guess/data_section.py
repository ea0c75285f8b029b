"""Guesses the `data` section for a file."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.core.calendar import Interval
from tallycast.errors import TallycastError
from tallycast.ingest.guess.roles import guess_roles
from tallycast.ingest.guess.survey import (
    Column,
    is_date,
    long_times,
    looks_wide,
    sample,
    span_of,
    time_columns,
    wide_labels,
    wide_times,
    without_totals,
)
from tallycast.ingest.labels import match
from tallycast.ingest.stage import ingest
from tallycast.settings.data import DataSettings
from tallycast.settings.load import validated
from tallycast.tables.cells import encode, from_numpy
from tallycast.tables.date_forms import HOUR
from tallycast.tables.dates import UNDATED
from tallycast.tables.files import split_member
from tallycast.tables.reading import AmbiguityError, Reading, folded
from tallycast.tables.side_table import Table
from tallycast.tables.source import Source
from tallycast.tables.span import Span

_MOST_NEIGHBOURS = 30
_LARGEST_LOOKUP = 2 << 20
_LOOKUP_KINDS = (".csv", ".tsv", ".xlsx", ".xls", ".parquet")


@dataclass
class Guess:
    data: dict[str, Any]
    """Keys of the `data` section."""
    numbers: list[str] = field(default_factory=list)
    """Other columns that could be the value, or inputs."""
    unused: list[str] = field(default_factory=list)
    doubts: list[AmbiguityError] = field(default_factory=list)
    """What the file leaves open. The guess was made under the first option of each."""
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Rows:
    """The first rows of a table, or the `whole` of it. `times` numbers their distinct times from 0."""

    layout: dict[str, Any]
    columns: list[Column]
    times: Ints
    span: Span
    whole: bool


def guess_data(path: Path) -> Guess:
    doubts: list[AmbiguityError] = []
    while True:
        settled = {doubt.key: doubt.options[0] for doubt in doubts}
        try:
            guess = _guess(path, settled)
        except AmbiguityError as doubt:
            if not doubt.key or doubt.key in settled:
                raise
            doubts.append(doubt)
        else:
            guess.doubts = doubts
            return guess


def _guess(path: Path, settled: dict[str, str]) -> Guess:
    # Latin-1 reads any bytes, so the table's shape can be seen before its code page is known.
    stated: dict[str, Any] = settled | ({"encoding": "latin-1"} if "encoding" in settled else {})
    source = Source.open(path, Reading(configured=True, **{k: v for k, v in stated.items() if k != "totals"}))
    wide = looks_wide(source)
    rows = _wide_rows(source) if wide else _long_rows(source)
    columns, span, data = rows.columns, rows.span, {"path": path, **rows.layout}
    roles = guess_roles(columns, rows.times, wide)
    # In a sorted file, a column that is the same in all the first rows may be the outermost key.
    outer = (
        [] if rows.whole else [c.name for c in columns if len(c.texts) == 1 and c.name in roles.attributes]
    )
    attributes = [name for name in roles.attributes if name not in outer]
    data |= {"by": outer + roles.by, "attributes": attributes, "interval": _interval(span)}
    if data["interval"] == "week":
        data["week_start"] = span.weekday
    numbers = [] if wide else _name_numbers(source, roles.numbers, data)
    data["lookups"] = _lookups(path, source, [column for column in columns if column.name in roles.by])
    guess = Guess(data, numbers, roles.unused + (roles.numbers if wide else []))
    if rows.whole:
        guess.notices = _trial(data | stated)
    else:
        guess.notices = [
            f"The guesses rest on the first {len(rows.times):,} rows. `tallycast check` reads them all."
        ]
    return guess


def _wide_rows(source: Source) -> _Rows:
    periods = wide_times(source)
    labels = list(source.head(wide_labels(source)))
    chunk, whole = sample(source, [*labels, *source.head(list(periods)[-1:])] or source.columns[:1])
    chunk = without_totals(chunk)
    columns = [Column.of(name, chunk.cells[name]) for name in labels]
    span = span_of(np.array(list(periods.values())))
    return _Rows({"layout": "wide"}, columns, np.zeros(len(chunk), np.int64), span, whole)


def _long_rows(source: Source) -> _Rows:
    if sum(column.isalpha() and is_date(f"{column} 2021") for column in source.columns) > 2:
        raise TallycastError(
            f"{source.name} has columns headed by months without a year. Head them like Jan-21, "
            "or export one row per period."
        )
    head = source.head(source.columns)
    if not (time := time_columns(head)):
        raise _undated(source, head)
    if is_date(time[0]):
        raise TallycastError(f"{source.name} has no header. Add a first row that names its columns.")
    chunk, whole = sample(source, list(head))
    chunk = without_totals(chunk)
    seconds = long_times(source, time, chunk)
    if not (dated := seconds != UNDATED).any():
        raise _undated(source, head)
    columns = [Column.of(name, cells) for name, cells in chunk.where(dated).cells.items() if name not in time]
    times = encode(from_numpy(seconds[dated]))[0].astype(np.int64)
    return _Rows({"time": time[0] if len(time) == 1 else time}, columns, times, span_of(seconds), whole)


def _undated(source: Source, head: dict[str, Any]) -> TallycastError:
    if not head:
        return TallycastError(f"{source.name} has no rows of data under its header. Check the export.")
    return TallycastError(
        f"{source.name} has no column of dates, and no columns headed by periods. If it describes the series "
        "of another file, run init on that file and name this one in data.lookups. If it does have dates, "
        "write them like 2021-01-31."
    )


def _interval(span: Span) -> Interval:
    """The rows' own interval, unless they are too sparse at it to be anything but single transactions."""
    if len(span.seconds) < 2:
        return "month"
    if span.interval == "hour" and np.median(np.diff(span.seconds)) > 2 * HOUR:
        return "day"
    return span.interval


def _name_numbers(source: Source, numbers: list[str], data: dict[str, Any]) -> list[str]:
    """Set the value, and the forecasts of an OUTFOR table. Returns the numeric columns that are left."""
    if not numbers:
        raise TallycastError(
            f"{source.name} has no column of numbers to forecast. Add one, such as a count of 1."
        )
    data["value"] = numbers[0]
    if not (source.has("actual") and source.has("predict")):
        return numbers[1:]
    named = {key: source.find(key) for key in ("actual", "predict", "std") if source.has(key)}
    data |= {"value": named.pop("actual"), **named}
    taken = {"actual", "predict", "std", "lower", "upper", "error"}
    data["attributes"] = [name for name in data["attributes"] if folded(name) not in taken]
    return [name for name in numbers if folded(name) not in taken]


def _lookups(path: Path, source: Source, keys: list[Column]) -> list[Path]:
    """The first small file beside the data that has no dates, and one row for each value of some keys."""
    path, neighbours = split_member(path)[0], []
    with suppress(OSError):
        files = (file for file in path.parent.iterdir() if file.suffix.lower() in _LOOKUP_KINDS)
        neighbours = sorted(f for f in files if not f.match(path.name) and f.stat().st_size < _LARGEST_LOOKUP)
    for file in neighbours[:_MOST_NEIGHBOURS] if keys else []:
        with suppress(TallycastError):
            if _describes(Source.open(file, Reading()), source, keys):
                return [file]
    return []


def _describes(lookup: Source, source: Source, keys: list[Column]) -> bool:
    shared = [key for key in keys if lookup.has(key.name)]
    if not shared or not len(shared) == sum(map(source.has, lookup.columns)) < len(lookup.columns):
        return False
    if looks_wide(lookup):
        return False
    table = Table(lookup)
    offered = [table.text(key.name) for key in shared]
    covers = all((match([key.texts], [texts]) >= 0).all() for key, texts in zip(shared, offered, strict=True))
    return covers and bool((match(offered, offered) == np.arange(len(table))).all())


def _trial(data: dict[str, Any]) -> list[str]:
    """What reading the whole file under the guess has to say."""
    with TemporaryDirectory() as out:
        try:
            return ingest(validated(DataSettings, data), None if "predict" in data else 1, Path(out)).notices
        except TallycastError as error:
            if isinstance(error, AmbiguityError) and error.key:
                raise
            return [f"The config will not run until this is mended: {error}"]
