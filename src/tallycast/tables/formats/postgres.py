"""Tables and queries of PostgreSQL, read and written through ADBC.

A table is asked for once, and streamed into a temporary file. Its fingerprint and every pass over its
cells then see the same rows, whatever is written to the database meanwhile.
"""

import hashlib
import re
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import MappingProxyType
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from tallycast import sql
from tallycast.core.location import Url
from tallycast.errors import TallycastError, suggest
from tallycast.tables.cells import plain
from tallycast.tables.formats.table_part import TablePart, subquery
from tallycast.tables.reading import folded, quoted

# What each type is read as. The driver would give money in cents, and an instant by the clock of UTC.
_CASTS = {
    **{kind: kind for kind in ("smallint", "integer", "bigint", "real", "double precision", "numeric")},
    **{kind: kind for kind in ("boolean", "date")},
    "money": "numeric",
    "timestamp without time zone": "timestamp",
    "timestamp with time zone": "timestamp",
}
_MARK = "Delivered by tallycast."
"""The comment on a table whose columns a delivery may change."""
_LOCK_SECONDS = 300

_held: ContextVar[Mapping[Url, "Snapshot"]] = ContextVar("snapshots", default=MappingProxyType({}))


class Snapshot:
    """The rows of a table or a query at one moment. The file goes when this does, or the process."""

    def __init__(self, url: Url) -> None:
        self.url, self._lock = url, threading.Lock()
        self._file: IO[bytes] | None = tempfile.TemporaryFile()  # noqa: SIM115
        with _connected(url, "read") as cursor:
            cursor.execute("SET TRANSACTION READ ONLY")
            rows = _rows_of(cursor, url)
            self.names, self.kinds = _described(cursor, rows)
            self.zone: str = _all(cursor, "SELECT current_setting('TimeZone')")[0][0]
            casts = ", ".join(f"c{i}::{_CASTS.get(kind, 'text')}" for i, kind in enumerate(self.kinds))
            cursor.execute(f"SELECT {casts} FROM {_numbered(rows, len(self.names))}")
            self.digest = self._keep(cursor.fetch_record_batch())

    def __del__(self) -> None:
        if file := getattr(self, "_file", None):
            file.close()

    def __getstate__(self) -> dict[str, Any]:
        """Another process gets the digest without the rows."""
        return {"url": self.url, "digest": self.digest, "_file": None}

    def _keep(self, batches: pa.RecordBatchReader) -> str:
        """Store the rows. Their digest does not depend on their order, which a database is free to change."""
        kinds = [getattr(kind, "storage_type", kind) for kind in batches.schema.types]
        schema = pa.schema(zip(batches.schema.names, kinds, strict=True))
        hashes = f"sum(1 + hash(hash({', '.join(schema.names)}))::HUGEINT)"
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with (
            sql.connect() as duck,
            pa.ipc.new_file(self._file, schema, options=options) as writer,
            ThreadPoolExecutor(1) as pool,
        ):

            def keep(batch: pa.RecordBatch) -> int:
                table = pa.table([plain(cells) for cells in batch.columns], schema=schema)
                writer.write_table(table)
                return int(duck.from_arrow(table).aggregate(hashes).fetchall()[0][0] or 0)

            # One batch is stored while the next arrives, so that the server is not kept waiting.
            total, pending = 0, pool.submit(int)
            for batch in batches:
                total += pending.result()
                pending = pool.submit(keep, batch)
            total += pending.result()
        return hashlib.sha256(repr((self.names, self.kinds, total)).encode()).hexdigest()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Meanwhile, whoever opens the URL gets these rows."""
        token = _held.set({**_held.get(), self.url: self})
        try:
            yield
        finally:
            _held.reset(token)

    @classmethod
    def of(cls, url: Url) -> "Snapshot":
        held = _held.get().get(url)
        if held and held._file:
            return held
        taken = cls(url)
        if held and held.digest != taken.digest:
            raise TallycastError(f"{url} changed while it was being read. Run again once it is complete.")
        return taken

    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        options = pa.ipc.IpcReadOptions(included_fields=sorted(set(columns)), use_threads=False)
        with self._lock:
            reader = pa.ipc.open_file(pa.PythonFile(self._file, "r"), options=options)
        for k in range(reader.num_record_batches):
            with self._lock:
                batch = reader.get_batch(k)
            yield [batch[f"c{i}"] for i in columns]


class PostgresPart(TablePart):
    def __init__(self, url: Url) -> None:
        super().__init__(f"table {quoted(url.name)}" if url.member else url.name)
        self._snapshot = Snapshot.of(url)
        self._name_columns(self._snapshot.names)

    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        kinds = self._snapshot.kinds
        for i in columns:
            if kinds[i] == "timestamp with time zone":
                place = f"{self.name}, column {quoted(self.columns[i])}"
                self._notice(f"{place}: times count by the clock of {self._snapshot.zone}.")
        for batch in self._snapshot.batches(columns):
            yield [
                _from_numeric(cells) if _CASTS.get(kinds[i]) == "numeric" else cells
                for i, cells in zip(columns, batch, strict=True)
            ]


def _from_numeric(texts: pa.Array) -> pa.Array:
    """The driver gives `numeric` as text. It stays text only where it holds ids too long for a float."""
    if (pc.max(pc.binary_length(texts)).as_py() or 0) > 15:
        whole = pc.replace_substring_regex(texts, r"\.0+$", "")
        if not pc.any(pc.match_substring(whole, ".")).as_py():
            return whole
    return texts.cast(pa.float64())


def replace_rows(url: Url, batches: pa.RecordBatchReader) -> None:
    """Replace a table's rows in one transaction. The table stays, with its grants, indexes and views."""
    if not url.member:
        raise TallycastError(f"{url} names no table. End the URL with one, as in #planning.forecasts.")
    failures: list[BaseException] = []

    def watched() -> Iterator[pa.RecordBatch]:
        try:
            yield from batches
        except BaseException as failure:
            failures.append(failure)  # The driver would turn it into text, with its traceback.
            raise

    with _connected(url, "written") as cursor:
        cursor.execute(f"SET LOCAL lock_timeout = '{_LOCK_SECONDS}s'")
        try:
            reader = pa.RecordBatchReader.from_batches(batches.schema, watched())
            cursor.adbc_ingest("delivery", reader, mode="create", temporary=True)
        finally:
            if failures:
                raise failures[0]
        # Two deliveries to one table take turns, even while it does not exist.
        _all(cursor, f"SELECT pg_advisory_xact_lock(hashtext({_literal(folded(url.member))}))::text")
        if table := _find(_tables(cursor), url.member):
            cursor.execute(f"DELETE FROM {table}")
            _fit_columns(cursor, table, url)
        else:
            table = _create(cursor, url.member)
        names = ", ".join(map(sql.identifier, _columns(cursor, "pg_temp.delivery")))
        cursor.execute(f"INSERT INTO {table} ({names}) SELECT {names} FROM pg_temp.delivery")
        cursor.connection.commit()


def _create(cursor: Any, name: str) -> str:
    schema, _, table = name.replace('"', "").rpartition(".")
    if schema:
        known = [row[0] for row in _all(cursor, "SELECT nspname::text FROM pg_namespace")]
        if schema not in known and schema.lower() not in known:
            cursor.execute(f"CREATE SCHEMA {sql.identifier(schema)}")
        elif schema not in known:
            schema = schema.lower()
    created = ".".join(map(sql.identifier, filter(None, [schema, table])))
    cursor.execute(f"CREATE TABLE {created} (LIKE pg_temp.delivery)")
    cursor.execute(f"COMMENT ON TABLE {created} IS '{_MARK}'")
    return created


def _fit_columns(cursor: Any, table: str, url: Url) -> None:
    """A table that a delivery made gains the run's columns. Anyone else's must have them already."""
    has, needs = _columns(cursor, table), _columns(cursor, "pg_temp.delivery")
    if _all(cursor, f"SELECT obj_description({_literal(table)}::regclass, 'pg_class')")[0][0] == _MARK:
        for name, kind in needs.items():
            if name not in has:
                cursor.execute(f"ALTER TABLE {table} ADD COLUMN {sql.identifier(name)} {kind}")
            elif has[name] != kind:
                cursor.execute(f"ALTER TABLE {table} ALTER {sql.identifier(name)} TYPE {kind} USING NULL")
        return
    for name in needs.keys() - has.keys():
        # A name that was not quoted when the table was made is in lower case.
        if name.lower() not in has:
            lacking = ", ".join(f"{quoted(n)} {needs[n]}" for n in needs if not {n, n.lower()} & has.keys())
            raise TallycastError(
                f"{url} cannot be written: the table lacks the columns {lacking}. "
                "Add them, drop the table, or name another."
            )
        old, new = sql.identifier(name), sql.identifier(name.lower())
        cursor.execute(f"ALTER TABLE pg_temp.delivery RENAME COLUMN {old} TO {new}")


def _columns(cursor: Any, table: str) -> dict[str, str]:
    return dict(_all(cursor, sql.query("postgres_columns", table=_literal(table))))


def _tables(cursor: Any) -> dict[str, str]:
    """Each name that users may give a table, with its name in SQL."""
    tables = {}
    for schema, table, visible in _all(cursor, sql.query("postgres_tables")):
        for name in [table] * visible + [f"{schema}.{table}"]:
            tables[name] = f"{sql.identifier(schema)}.{sql.identifier(table)}"
    return tables


def _find(tables: dict[str, str], name: str) -> str | None:
    name = name.replace('"', "")
    return tables.get(name) or next(
        (tables[other] for other in tables if folded(other) == folded(name)), None
    )


def _rows_of(cursor: Any, url: Url) -> str:
    """What to select from."""
    if url.query is not None:
        return subquery(url.query)
    tables = _tables(cursor)
    if url.member is None:
        raise TallycastError(
            f"{url} names no table. End the URL with one, as in #sales, or for the data set data.table or "
            f"data.query. {suggest('', tables)}"
        )
    if table := _find(tables, url.member):
        return table
    raise TallycastError(f"{url}: there is no table {quoted(url.member)}. {suggest(url.member, tables)}")


def _numbered(rows: str, count: int) -> str:
    return f"{rows} AS source ({', '.join(f'c{i}' for i in range(count))})"


def _described(cursor: Any, rows: str) -> tuple[list[str], list[str]]:
    """The names and the types of the columns. COALESCE takes a domain for the type beneath it."""
    names = cursor.adbc_execute_schema(f"SELECT * FROM {rows} AS source").names
    kinds = ", ".join(f"pg_typeof(COALESCE(c{i}, NULL))::text" for i in range(len(names)))
    none = f"(SELECT * FROM {_numbered(rows, len(names))} LIMIT 0) AS no_rows"
    return names, list(_all(cursor, f"SELECT {kinds} FROM (SELECT 1) AS one LEFT JOIN {none} ON true")[0])


def _all(cursor: Any, query: str) -> list[Any]:
    cursor.execute(query)
    return list(zip(*(column.to_pylist() for column in cursor.fetch_arrow_table().columns), strict=True))


def _literal(text: str) -> str:
    return "E" + sql.literal(text.replace("\\", "\\\\"))


@contextmanager
def _connected(url: Url, verb: str) -> Iterator[Any]:
    """A cursor in a transaction, which is rolled back unless it is committed."""
    try:
        from adbc_driver_postgresql import dbapi
    except ImportError:
        raise TallycastError(
            f"{url} needs the driver for PostgreSQL. Install it with: pip install adbc-driver-postgresql"
        ) from None
    # Of two values for a parameter the later counts, so the URL's own come last.
    server, _, parameters = url.address.partition("?")
    defaults = "connect_timeout=20&keepalives_idle=60&fallback_application_name=tallycast"
    opened: list[Any] = []
    fix = "Check the URL, the password, and that the server is running."
    try:
        opened.append(dbapi.connect(f"{server}?{defaults}&{parameters}".rstrip("&")))
        opened.append(opened[0].cursor())
        fix = "Check the query, the permissions and the connection, and try again."
        yield opened[1]
    except (dbapi.Error, OSError, pa.ArrowException) as error:
        raise TallycastError(f"{url} cannot be {verb}: {_cause(error)}. {fix}") from None
    finally:
        for resource in reversed(opened):
            with suppress(dbapi.Error):
                resource.close()


def _cause(error: Exception) -> str:
    """The server's own words, without the driver's around them."""
    text = str(error).strip()
    said = re.search(r"(?:ERROR|FATAL): +(.+)", text) or re.search(r"\[libpq\] (.+)", text)
    return (said[1] if said else text.partition("\n")[0]).rstrip(". ")
