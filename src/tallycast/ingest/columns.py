"""Opens the data, and finds the columns that the `data` section names."""

from collections.abc import Sequence
from dataclasses import dataclass

from tallycast.errors import TallycastError, suggest
from tallycast.ingest.period_columns import period_columns
from tallycast.ingest.total_rows import columns_with_totals
from tallycast.settings.data import DataSettings
from tallycast.tables.date_forms import DateStyle, parse_date
from tallycast.tables.dates import calendar_part
from tallycast.tables.formats.header import UNNAMED
from tallycast.tables.reading import Reading, folded, quoted
from tallycast.tables.side_table import Table
from tallycast.tables.source import Source


def reading_of(data: DataSettings) -> Reading:
    long = (*data.time_columns, *filter(None, [data.value])) if data.layout == "long" else ()
    return Reading(
        expected=(*data.by, *long),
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

    @property
    def labels(self) -> list[str]:
        return [*self.keys.values(), *self.attributes.values(), *self.watched]

    @classmethod
    def find(cls, source: Source, data: DataSettings, lookups: Sequence[Table]) -> "Columns":
        wide = data.layout == "wide"
        time = [] if wide else _time(source, data)
        numbers = {} if wide else _numbers(source, data)
        keys = {name: source.find(name, "data.by") for name in data.by}
        attributes = {
            name: source.find(name, "data.attributes")
            for name in data.attributes
            if source.has(name) or not any(lookup.has(name) for lookup in lookups)
        }
        used = {*keys.values(), *attributes.values(), *numbers.values(), *time}
        # Any other column that a lookup shares with the data is joined on, which makes it an attribute.
        for column in source.columns:
            if column not in used and column != UNNAMED and any(lookup.has(column) for lookup in lookups):
                attributes[column] = column
                used.add(column)
        periods = period_columns(source, used, data.interval) if wide else {}
        if wide and data.value is not None:
            source.notice("data.value does not apply to a wide table, whose values lie under its periods.")
        unused = [column for column in source.columns if column not in used and column not in periods]
        watched = columns_with_totals(source, unused) if data.totals != "keep" else []
        return cls(keys, attributes, numbers, time, periods, watched)


def _time(source: Source, data: DataSettings) -> list[str]:
    if not source.has(data.time_columns[0]):
        parts = [column for column in source.columns if calendar_part(column)]
        hint = None
        if len(parts) > 1:
            hint = f"For a date in several columns, set data.time to [{', '.join(parts)}]."
        elif sum(parse_date(column, DateStyle()) is not None for column in source.columns) > 1:
            hint = "If it has a column for each period, set data.layout to wide."
        if hint:
            raise TallycastError(f"{source.name} has no column {quoted(data.time_columns[0])}. {hint}")
    return [source.find(name, "data.time") for name in data.time_columns]


def _numbers(source: Source, data: DataSettings) -> dict[str, str]:
    if data.value is None:
        named = set(map(folded, (*data.by, *data.attributes, *data.time_columns)))
        others = [column for column in source.columns if folded(column) not in named]
        raise TallycastError(f"data.value is missing. Name the column to forecast. {suggest('', others)}")
    fields = {"value": data.value, "predict": data.predict, "std": data.std}
    numbers = {
        field: source.find(name, f"data.{field}") for field, name in fields.items() if name is not None
    }
    return numbers | {f"input{i}": source.find(name, "data.inputs") for i, name in enumerate(data.inputs)}
