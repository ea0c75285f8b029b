"""What every kind of file offers: named columns, read in batches."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from tallycast.errors import TallycastError
from tallycast.tables.formats.s3 import S3Object

File = Path | S3Object

BATCH_CELLS = 6_000_000
"""About how many cells are in memory at a time."""
MOST_COLUMNS = 20_000


class TablePart(ABC):
    """One file of a table, or all of a table in a database."""

    delimiter: str | None = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.columns: list[str] = []
        self.notices: list[str] = []

    def _name_columns(self, columns: Sequence[str]) -> None:
        if len(columns) > MOST_COLUMNS:
            raise TallycastError(
                f"{self.name} has {len(columns):,} columns, and the limit is {MOST_COLUMNS:,}. "
                "Export it with one row per period."
            )
        self.columns = [" ".join(column.split()) for column in columns]

    def _notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)

    @abstractmethod
    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        """The cells of some columns, from the row under the header on."""

    def head(self, columns: Sequence[int]) -> list[pa.Array]:
        """As many of the first rows as come cheaply."""
        return next(self.batches(columns), [])

    def place(self, row: int) -> str:
        """Where a user finds a row that has been read, counted from 0. The header is row −1."""
        return f"{self.name}, row {row + 1}" if row >= 0 else self.name


def subquery(query: str) -> str:
    """A user's query, fit to select from whether it ends in a semicolon or in a comment."""
    return "(" + re.sub(r";\s*(--[^'\n]*\s*)*$", "", query) + "\n)"
