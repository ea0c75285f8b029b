"""The table of series: a row for each distinct key, with its attributes from the data and the lookups."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Bools, Ints
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError
from tallycast.ingest.labels import match, rank
from tallycast.ingest.layouts.columns import Columns
from tallycast.ingest.scan import Scan
from tallycast.tables.cells import first_rows, from_numpy, from_texts, marks, scalar, take
from tallycast.tables.keys import doubts_about, typed_attributes, typed_keys
from tallycast.tables.reading import folded, listing, quoted
from tallycast.tables.side_table import Table


@dataclass
class SeriesTable:
    count: int
    keys: list[str]
    texts: dict[str, pa.Array]
    """Keys and attributes as they were typed."""
    columns: dict[str, pa.Array]
    """Keys and attributes as they are filtered on."""

    def describe(self, series: int) -> str:
        return describe({key: self.texts[key] for key in self.keys}, series)

    def table(self) -> pa.Table:
        ids = from_numpy(np.arange(self.count, dtype=np.int32))
        return pa.Table.from_arrays([ids, *self.columns.values()], [SERIES_ID, *self.columns])

    def add(self, column: str, table: Table, rows: pa.Array) -> None:
        """Make an attribute of a table's column. `rows` has each series' row, or null."""
        self.texts[column] = table.text(column).take(rows).fill_null(scalar(""))
        self.columns[column] = table.attributes(column).take(rows)

    def insert(self, keys: Mapping[str, pa.Array]) -> Ints:
        """Add series with no attributes, keeping the order of the keys. Returns the old series' numbers."""
        old, added = self.count, len(keys[self.keys[0]])
        for name, cells in self.columns.items():
            more = keys[name] if name in keys else from_texts([""] * added)
            self.texts[name] = texts = pa.concat_arrays([self.texts[name], more])
            self.columns[name] = (
                typed_keys(texts) if name in keys else pa.concat_arrays([cells, pa.nulls(added, cells.type)])
            )
        numbers = rank([self.columns[key] for key in self.keys])
        self.count, order = old + added, np.argsort(numbers)
        self.texts = {name: take(cells, order) for name, cells in self.texts.items()}
        self.columns = {name: take(cells, order) for name, cells in self.columns.items()}
        return numbers[:old]


def describe(keys: Mapping[str, pa.Array], row: int) -> str:
    pairs = ", ".join(f"{key} = {quoted(texts[int(row)])}" for key, texts in keys.items())
    return f"the series {pairs}" if keys else "the series"


def number_series(scan: Scan, columns: Columns) -> tuple[SeriesTable, Ints]:
    """The series in key order, and the series of each label: −1 for a total."""
    source, kept = scan.source, np.flatnonzero(scan.kept)
    texts, rows = {column: take(cells, kept) for column, cells in scan.texts.items()}, scan.first_rows[kept]
    typed = {name: typed_keys(texts[column]) for name, column in columns.keys.items()}
    series = rank(list(typed.values())) if typed else np.zeros(len(kept), np.int64)
    first = first_rows(series, int(series.max()) + 1)
    table = SeriesTable(
        len(first),
        list(typed),
        {name: take(texts[column], first) for name, column in columns.keys.items()},
        {name: take(cells, first) for name, cells in typed.items()},
    )
    for column in columns.keys.values():
        for label, doubt in doubts_about(texts[column]):
            source.notice(f"{source.place(rows[label], column)}: {doubt}")
    for name, column in columns.attributes.items():
        cells = typed_attributes(texts[column], source, column, rows)
        # A cell left empty states nothing, so it changes nothing.
        stated = np.flatnonzero(marks(cells.is_valid()))
        chosen = np.append(stated, -1)[first_rows(series[stated], table.count)]
        chosen = np.where(chosen < 0, first, chosen)
        if (differs := marks(pc.not_equal(cells, take(cells, chosen[series])))).any():
            label = int(differs.argmax())
            earlier = int(chosen[series[label]])
            raise TallycastError(
                f"{source.place(rows[label], column)}: {table.describe(series[label])} has "
                f"{quoted(texts[column][label])} here but {quoted(texts[column][earlier])} in "
                f"{source.place(rows[earlier])}. An attribute must be constant in a series: "
                f"correct it, or move {name} to data.by or data.inputs."
            )
        table.texts[name], table.columns[name] = take(texts[column], chosen), take(cells, chosen)
    series_of_label = np.full(len(scan.kept), -1)
    series_of_label[kept] = series
    return table, series_of_label


def refuse_duplicates(table: Table, keys: Mapping[str, pa.Array]) -> None:
    firsts = match(list(keys.values()), list(keys.values()))
    if (repeated := firsts != np.arange(len(table))).any():
        row = int(repeated.argmax())
        raise TallycastError(
            f"{table.place(row)}: a duplicate row for {describe(keys, row)}, which is also in "
            f"{table.place(firsts[row])}. Keep one row for each key."
        )


def join_lookup(series: SeriesTable, lookup: Table, excused: Bools | None = None) -> None:
    """Add the lookup's other columns to the series, matched on the columns that both have.

    It is no matter if the lookup lacks the `excused` series.
    """
    shared = {name: lookup.text(name) for name in series.texts if lookup.has(name)}
    if not shared:
        raise TallycastError(
            f"{lookup.name} shares no column with the data's keys and attributes "
            f"({', '.join(series.texts) or 'there are none'}). "
            f"It has {listing(lookup.columns)}. Give the column to join on the same name in both."
        )
    refuse_duplicates(lookup, shared)
    found = match([series.texts[name] for name in shared], list(shared.values()))
    absent = found < 0 if excused is None else (found < 0) & ~excused
    if absent.any():
        example = describe({name: series.texts[name] for name in shared}, int(absent.argmax()))
        if (found < 0).all():
            raise TallycastError(
                f"{lookup.name} matches no series: it has no row for {example}, for one. "
                f"Spell {' and '.join(shared)} the same way in both files."
            )
        lookup.notice(
            f"{lookup.name} has no row for {absent.sum():,} of {series.count:,} series, such as {example}. "
            "Their attributes from it are empty."
        )
    rows, joined_on = from_numpy(found, found < 0), set(map(folded, shared))
    for column in lookup.columns:
        if folded(column) not in {*joined_on, SERIES_ID}:
            series.add(column, lookup, rows)
