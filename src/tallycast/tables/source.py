"""A table in a database or in one or more files, read in chunks whose rows can be traced to their lines."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Bools, Ints
from tallycast.core.location import Url, located
from tallycast.core.secrets import shown
from tallycast.errors import TallycastError, suggest
from tallycast.tables.cells import from_numpy, is_simple
from tallycast.tables.formats.postgres import PostgresPart
from tallycast.tables.formats.table_part import TablePart
from tallycast.tables.opening import open_parts
from tallycast.tables.reading import Reading, folded, quoted


@dataclass(frozen=True)
class Chunk:
    rows: Ints
    """The number of each row in the whole table."""
    cells: dict[str, pa.Array]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def types(self) -> list[pa.DataType]:
        return [cells.type for cells in self.cells.values()]

    def where(self, kept: Bools) -> "Chunk":
        if kept.all():
            return self
        mask = from_numpy(kept)
        return Chunk(self.rows[kept], {name: cells.filter(mask) for name, cells in self.cells.items()})


class Source:
    def __init__(self, name: str, parts: Sequence[TablePart], reading: Reading) -> None:
        self.name, self.parts, self.reading = name, parts, reading
        self._notices: dict[str, None] = {}
        self._starts: dict[int, int] = {}
        self.decimal_shown: str | None = None
        """The decimal mark that some column has shown, for those that leave it open."""
        for part in parts:
            if not any(part.columns):
                raise TallycastError(f"{part.name} is empty. It needs a header and at least one row.")
        self.columns = [column for column in parts[0].columns if column]
        self._by_folded = {folded(column): column for column in reversed(self.columns)}
        for column in (column for part in parts[1:] for column in part.columns):
            if column and folded(column) not in self._by_folded:
                self._by_folded[folded(column)] = column
                self.columns.append(column)

    @classmethod
    def open(cls, location: Path | Url, reading: Reading) -> "Source":
        location = located(location)
        parts = open_parts(location, reading)
        return cls(
            parts[0].name if isinstance(parts[0], PostgresPart) else shown(location.name), parts, reading
        )

    @property
    def notices(self) -> list[str]:
        return list(
            dict.fromkeys([*(notice for part in self.parts for notice in part.notices), *self._notices])
        )

    def notice(self, text: str) -> None:
        self._notices[text] = None

    def has(self, name: str) -> bool:
        return folded(name) in self._by_folded

    def find(self, name: str, key: str | None = None) -> str:
        """The column that `name` stands for. `key` is the setting that gave the name."""
        if self.has(name):
            return name if name in self.columns else self._by_folded[folded(name)]
        advice = suggest(name, self.columns)
        if "," in name and all(map(self.has, name.split(","))):
            advice = f"Write a list in brackets: [{name}]."
        elif len(self.columns) == 1 and self.parts[0].delimiter and self.reading.configured:
            advice = f"Its header is one cell, {quoted(self.columns[0])}. Set data.delimiter."
        asker = f", which {key} names" if key else ""
        raise TallycastError(f"{self.name} has no column {quoted(name)}{asker}. {advice}")

    def chunks(self, columns: Sequence[str], optional: Collection[str] = ()) -> Iterator[Chunk]:
        """All rows of `columns`. A file's chunks lack the `optional` columns that the file lacks."""
        row = 0
        for index, part in enumerate(self.parts):
            self._starts[index] = row
            positions = _positions(part, columns, set(optional))
            for batch in part.batches(list(positions.values()) or [0]):
                cells = dict(zip(positions, batch, strict=False))
                for column in cells:
                    if not is_simple(cells[column]):
                        raise TallycastError(
                            f"{part.name}, column {quoted(column)}: it holds {cells[column].type}. "
                            "Export it as text, numbers or dates."
                        )
                if size := len(batch[0]):
                    yield Chunk(np.arange(row, row + size), cells)
                    row += size

    def head(self, columns: Sequence[str]) -> dict[str, pa.Array]:
        """The first rows of those of `columns` that can be read in every file."""
        counts = [Counter(map(folded, part.columns)) for part in self.parts]
        columns = [column for column in columns if all(count[folded(column)] == 1 for count in counts)]
        positions = _positions(self.parts[0], columns, ())
        batch = self.parts[0].head(list(positions.values())) if positions else []
        return {column: cells for column, cells in zip(positions, batch, strict=False) if is_simple(cells)}

    def place(self, row: int, column: str | None = None) -> str:
        """Where a user finds a row that has been read, or a cell of it."""
        index = bisect_right(list(self._starts.values()), row) - 1
        place = self.parts[index].place(int(row) - self._starts[index])
        return place if column is None else f"{place}, column {quoted(column)}"


def _positions(part: TablePart, columns: Sequence[str], optional: Collection[str]) -> dict[str, int]:
    alike: dict[str, list[int]] = {}
    for i, column in enumerate(part.columns):
        alike.setdefault(folded(column), []).append(i)
    positions = {}
    for name in columns:
        found = alike.get(folded(name), [])
        found = [i for i in found if part.columns[i] == name] or found
        if len(found) > 1:
            raise TallycastError(
                f"{part.place(-1)}: columns {found[0] + 1} and {found[1] + 1} are both named {quoted(name)}. "
                "Rename or remove one."
            )
        if found:
            positions[name] = found[0]
        elif name not in optional:
            raise TallycastError(
                f"{part.name} has no column {quoted(name)}, which the other files have. "
                "Add it, or narrow the glob to leave the file out."
            )
    return positions
