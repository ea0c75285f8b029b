"""Opens the data, and finds the columns that the `data` section names."""

from collections.abc import Sequence
from dataclasses import dataclass

from tallycast.errors import TallycastError, suggest
from tallycast.ingest.layouts.period_columns import period_columns
from tallycast.ingest.layouts.row_dates import numbered
from tallycast.ingest.layouts.unpivot import VALUE, Pivot, date_pivot, series_pivot
from tallycast.ingest.total_rows import columns_with_totals
from tallycast.settings.data import DataSettings
from tallycast.tables.date_forms import DateStyle, parse_date
from tallycast.tables.dates import calendar_part
from tallycast.tables.formats.header import is_unnamed
from tallycast.tables.reading import Reading, folded, listing, quoted
from tallycast.tables.side_table import Table
from tallycast.tables.source import Source


def reading_of(data: DataSettings) -> Reading:
    expected = {
        "long": (*data.by, *data.time_columns, *filter(None, [data.value])),
        "wide": data.by,
        "columns": data.time_columns,
    }
    return Reading(
        expected=expected[data.layout],
        query=data.query,
        calendar=data.calendar,
        configured=True,
        sheet=data.sheet,
        table=data.table,
        encoding=data.encoding,
        delimiter=data.delimiter,
        decimal=data.decimal,
        date_format=data.date_format,
    )


@dataclass(frozen=True)
class Columns:
    """The file's column for each name of the config, and for each numeric field."""

    keys: dict[str, str]
    attributes: dict[str, str]
    numbers: dict[str, str]
    time: list[str]
    periods: dict[str, int]
    """A wide table's period columns, with their times."""
    watched: list[str]
    """Unused columns that mark rows of totals."""
    unused: list[str]
    pivot: Pivot | None
    """The columns of a table with a column per series, or a row per year."""

    @property
    def labels(self) -> list[str]:
        return [*self.keys.values(), *self.attributes.values(), *self.watched]

    @classmethod
    def find(cls, source: Source, data: DataSettings, lookups: Sequence[Table]) -> "Columns":
        time = [] if data.layout == "wide" else _time(source, data)
        numbers = _numbers(source, data)
        header_key = _header_key(source, data) if data.layout == "columns" else None
        keys = {name: name if name == header_key else source.find(name, "data.by") for name in data.by}
        attributes = {
            name: source.find(name, "data.attributes")
            for name in data.attributes
            if source.has(name) or not any(lookup.has(name) for lookup in lookups)
        }
        used = {*keys.values(), *attributes.values(), *numbers.values(), *time}
        # Any other column that a lookup shares with the data is joined on, which makes it an attribute.
        for column in source.columns:
            if column not in used and not is_unnamed(column) and any(table.has(column) for table in lookups):
                attributes[column] = column
                used.add(column)
        others = [column for column in source.columns if column not in used]
        pivot = series_pivot(source, header_key, others) if header_key else None
        if data.layout == "wide" and (time := _row_time(source, data, others)):
            pivot = date_pivot(source, time, [c for c in others if c not in time], data.calendar)
            time = [*time, pivot.name] if pivot else []
        periods = period_columns(source, used, data) if data.layout == "wide" and not pivot else {}
        read = {*time, *periods, *(pivot.headers if pivot else ())}
        unused = [column for column in others if column not in read]
        watched = columns_with_totals(source, unused) if data.totals != "keep" else []
        return cls(keys, attributes, numbers, time, periods, watched, unused, pivot)


def _header_key(source: Source, data: DataSettings) -> str:
    absent = [name for name in data.by if not source.has(name)]
    if len(absent) != 1:
        raise TallycastError(
            f"data.by must have one name that {source.name} lacks, which is the key that the headers become. "
            + (f"It lacks {listing(absent)}." if absent else "Add a name such as product.")
        )
    return absent[0]


def _row_time(source: Source, data: DataSettings, others: Sequence[str]) -> list[str]:
    """The columns that date the rows of a wide table whose headers give only a part of the date."""
    if data.first_period is not None:
        return []
    if "time" in data.model_fields_set and data.time != "date":
        stated = all(map(source.has, data.time_columns))
        return [source.find(name) for name in data.time_columns] if stated else []
    years = [column for column in others if calendar_part(column) == "year"]
    return years[:1] or [column for column in others if folded(column) == "date"]


def _time(source: Source, data: DataSettings) -> list[str]:
    if not source.has(data.time_columns[0]):
        parts = [column for column in source.columns if calendar_part(column)]
        hint = None
        if len(parts) > 1:
            hint = f"For a date in several columns, set data.time to [{', '.join(parts)}]."
        elif sum(parse_date(column, DateStyle()) is not None for column in source.columns) > 1:
            hint = "If it has a column for each period, set data.layout to wide."
        elif len(numbered(source.columns)[1]) > 2:
            hint = (
                "If it has a column for each numbered period, set data.layout to wide and data.first_period."
            )
        if hint:
            raise TallycastError(f"{source.name} has no column {quoted(data.time_columns[0])}. {hint}")
    return [source.find(name, "data.time") for name in data.time_columns]


def _numbers(source: Source, data: DataSettings) -> dict[str, str]:
    inputs = {f"input{i}": source.find(name, "data.inputs") for i, name in enumerate(data.inputs)}
    if data.layout != "long":
        if data.value is not None:
            source.notice(
                f"data.value does not apply to the layout {data.layout}, whose values have many columns."
            )
        return {"value": VALUE} | inputs
    if data.value is None:
        named = set(map(folded, (*data.by, *data.attributes, *data.time_columns)))
        others = [column for column in source.columns if folded(column) not in named]
        raise TallycastError(f"data.value is missing. Name the column to forecast. {suggest('', others)}")
    fields = {"value": data.value, "predict": data.predict, "std": data.std}
    numbers = {
        field: source.find(name, f"data.{field}") for field, name in fields.items() if name is not None
    }
    return numbers | inputs
