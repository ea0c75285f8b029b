"""Labels, which are a row's keys and attributes: numbered as the rows stream by, sorted and matched."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast import sql
from tallycast.core.arrays import Ints
from tallycast.tables.cells import (
    Codes,
    as_text,
    encode,
    first_rows,
    from_numpy,
    joined,
    marks,
    scalar,
    take,
    to_numpy,
)
from tallycast.tables.keys import as_label
from tallycast.tables.source import Chunk

_MOST_GATHERED_BYTES = 256 << 20


class _Dictionary:
    """Gives each value a number that it keeps from one call to the next."""

    def __init__(self, kind: pa.DataType) -> None:
        self.values = pa.nulls(0, kind)

    def add(self, values: pa.Array) -> Codes:
        known = len(self.values)
        if len(values) < known // 4:
            return self._add_few(values)
        codes, self.values = encode(pa.concat_arrays([self.values, values]))
        return codes[known:]

    def _add_few(self, values: pa.Array) -> Codes:
        """Hashes the few and probes with the many, so that the hash table stays in the cache."""
        codes, distinct = encode(values)
        places = to_numpy(pc.index_in(self.values, distinct), np.int32, -1)
        numbers = np.full(len(distinct), -1, np.int32)
        numbers[places[places >= 0]] = np.flatnonzero(places >= 0)
        new = np.flatnonzero(numbers < 0)
        numbers[new] = len(self.values) + np.arange(len(new))
        self.values = pa.concat_arrays([self.values, take(distinct, new)])
        return numbers[codes]


class Labels:
    """Text is tidied only at the end, so several labels may turn out to be the same."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = list(dict.fromkeys(columns))
        self.rows: Ints = np.empty(0, np.int64)
        """The row in which each label first occurs."""
        self._scattered = False
        self._texts = [_Dictionary(pa.string()) for _ in self.columns]
        # Step k numbers the pairs of a label over the columns before k and a text of column k.
        self._steps = [_Dictionary(pa.int64()) for _ in self.columns]

    def __len__(self) -> int:
        return len(self.rows)

    def gathered(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """The chunks, joined while their labels are scattered.

        Arrow's hash tables cannot be kept, so each chunk pays for all labels known. Chunks of several times
        as many rows keep the time linear.
        """
        waiting: list[Chunk] = []
        for chunk in chunks:
            if waiting and chunk.types != waiting[0].types:
                yield _drained(waiting)
            waiting.append(chunk)
            size = sum(cells.nbytes for part in waiting for cells in part.cells.values())
            if not self._scattered or sum(map(len, waiting)) >= 3 * len(self) or size > _MOST_GATHERED_BYTES:
                yield _drained(waiting)
        if waiting:
            yield _drained(waiting)

    def add(self, chunk: Chunk) -> Codes:
        """The number of each row's label."""
        columns = [_strings(chunk.cells[column]) for column in self.columns]
        # Sorted files repeat a label many times over, so only the first row of each run is looked up.
        changes = np.arange(len(chunk)) == 0
        for cells in columns:
            changes[1:] |= marks(pc.not_equal(cells[1:], cells[:-1]))
        heads = np.flatnonzero(changes)
        self._scattered = len(heads) > len(chunk) // 2
        labels = np.zeros(len(heads), np.int32)
        for cells, texts, step in zip(columns, self._texts, self._steps, strict=True):
            codes = texts.add(cells if len(heads) == len(cells) else take(cells, heads))
            labels = step.add(from_numpy(labels.astype(np.int64) << 32 | codes))
        new = np.flatnonzero(labels >= len(self))
        if len(new):
            first = first_rows(labels[new] - len(self), labels.max() + 1 - len(self))
            self.rows = np.concatenate([self.rows, chunk.rows[heads[new[first]]]])
        return np.repeat(labels, np.diff(heads, append=len(chunk)))

    def texts(self) -> dict[str, pa.Array]:
        """Each column's text, for each label."""
        labels, found = np.arange(len(self)), {}
        for k in reversed(range(len(self.columns))):
            pairs = to_numpy(self._steps[k].values, np.int64)[labels]
            found[self.columns[k]] = take(as_label(self._texts[k].values), pairs & 0xFFFFFFFF)
            labels = pairs >> 32
        return {column: found[column] for column in self.columns}

    def padded(self) -> list[str]:
        """The columns that have spaces around some text."""
        return [
            column
            for column, texts in zip(self.columns, self._texts, strict=True)
            if pc.not_equal(texts.values, pc.utf8_trim_whitespace(texts.values)).true_count
        ]


def _drained(chunks: list[Chunk]) -> Chunk:
    """The chunks as one. The list is emptied, so that their memory is freed."""
    whole = chunks[0]
    if len(chunks) > 1:
        cells = {name: pa.concat_arrays([chunk.cells[name] for chunk in chunks]) for name in whole.cells}
        whole = Chunk(np.concatenate([chunk.rows for chunk in chunks]), cells)
    chunks.clear()
    return whole


def _strings(cells: pa.Array) -> pa.Array:
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        return pc.coalesce(cells.cast(pa.string()), scalar(""))
    codes, distinct = encode(cells)
    return take(as_text(distinct), codes)


def _numbered(columns: Sequence[pa.Array]) -> pa.Table:
    """The columns as `c0`, `c1`… beside `position`, so that no name of the user's enters the SQL."""
    positions = from_numpy(np.arange(len(columns[0])))
    return pa.Table.from_arrays([positions, *columns], ["position", *(f"c{i}" for i in range(len(columns)))])


def rank(columns: Sequence[pa.Array]) -> Ints:
    """For each row, its place among the distinct rows in sorted order."""
    with sql.connect() as connection:
        connection.register("labels", _numbered(columns))
        query = sql.query("ingest_rank", keys=", ".join(f"c{i}" for i in range(len(columns))))
        return to_numpy(joined(connection.sql(query).to_arrow_table()["place"]), np.int64)


def match(wanted: Sequence[pa.Array], offered: Sequence[pa.Array]) -> Ints:
    """For each wanted row, the first offered row that equals it, or −1."""
    with sql.connect() as connection:
        connection.register("wanted", _numbered(wanted))
        connection.register("offered", _numbered(offered))
        query = sql.query("ingest_match", keys=", ".join(f"c{i}" for i in range(len(wanted))))
        return to_numpy(joined(connection.sql(query).to_arrow_table()["found"]), np.int64)
