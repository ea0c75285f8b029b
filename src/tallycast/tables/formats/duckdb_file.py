"""A table, a view or a query in a DuckDB database file."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pyarrow as pa

from tallycast import sql
from tallycast.errors import TallycastError, suggest
from tallycast.tables.cells import plain
from tallycast.tables.formats.table_part import BATCH_CELLS, TablePart, subquery
from tallycast.tables.reading import Reading, folded, listing, quoted

_VOLATILE = re.compile(r"\b(current_(date|time\w*)|localtime\w*|(now|today|random)(?= *\())\b", re.IGNORECASE)


class DuckDBPart(TablePart):
    def __init__(self, path: Path, name: str, reading: Reading) -> None:
        super().__init__(name)
        self._path = path
        self._fix = "Close any program that is writing to it, and keep the data in a table of the database."
        if reading.query is None:
            self._open_table(reading)
        elif volatile := _VOLATILE.search(reading.query):
            raise TallycastError(
                f"data.query uses {volatile[0]}, so its rows could change while {name} does not, "
                "unseen by the cache. Take the value from the environment, as in '${TODAY}'."
            )
        else:
            self._relation, self.name = subquery(reading.query), f"{name}, query"
            self._fix = "Check data.query, which can read only the database's own tables."
            with self._opened() as connection:
                self._names = connection.sql(f"FROM {self._relation}").columns
        self._name_columns(self._names)

    def _open_table(self, reading: Reading) -> None:
        with self._opened() as connection:
            tables = {row[0]: row[1:] for row in connection.sql(sql.query("ingest_tables")).fetchall()}
        chosen = self._choose({table: row[2] for table, row in tables.items()}, reading)
        schema, table, self._names = tables[chosen]
        self._relation = f"source.{sql.identifier(schema)}.{sql.identifier(table)}"
        self.name = f"{self.name}, table {quoted(chosen)}"

    @contextmanager
    def _opened(self) -> Iterator[duckdb.DuckDBPyConnection]:
        try:
            with sql.connect() as connection:
                connection.execute(f"ATTACH {sql.literal(str(self._path))} AS source (READ_ONLY)")
                # A view over other files would hide their changes from the cache.
                connection.execute("SET enable_external_access = false")
                connection.execute("USE source")
                yield connection
        except (duckdb.Error, OSError) as error:
            raise TallycastError(
                f"{self.name} cannot be read: {str(error).splitlines()[0].rstrip('.')}. {self._fix}"
            ) from None

    def _choose(self, tables: dict[str, list[str]], reading: Reading) -> str:
        if reading.table is not None:
            for table in tables:
                if folded(reading.table) in (folded(table), f"main.{folded(table)}"):
                    return table
            raise TallycastError(
                f"{self.name} has no table {quoted(reading.table)}. {suggest(reading.table, tables)}"
            )
        if not tables:
            raise TallycastError(f"{self.name} has no tables. Check the export.")
        wanted = set(map(folded, reading.expected))
        hits = {table: len(wanted.intersection(map(folded, names))) for table, names in tables.items()}
        fitting = [table for table in tables if hits[table] == max(hits.values())]
        if len(fitting) > 1:
            raise reading.ask(
                f"{self.name} has several tables that could hold the data.",
                "table",
                fitting,
                f'Name one of {listing(fitting)} after the path, as in "{self.name}#{fitting[0]}".',
            )
        if len(tables) > 1:
            self._notice(f"{self.name}: of its {len(tables)} tables, {quoted(fitting[0])} was read.")
        return fitting[0]

    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        names = ", ".join(sql.identifier(self._names[i]) for i in columns)
        with self._opened() as connection:
            rows = connection.sql(f"SELECT {names} FROM {self._relation}")
            for batch in rows.to_arrow_reader(BATCH_CELLS // max(len(columns), 3)):
                yield [_in_utc(plain(cells)) for cells in batch.columns]


def _in_utc(cells: pa.Array) -> pa.Array:
    """DuckDB keeps no zone with an instant, and would lend it this machine's."""
    return cells.cast(pa.timestamp(cells.type.unit, "UTC")) if getattr(cells.type, "tz", None) else cells
