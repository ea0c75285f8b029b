"""Rows that are no part of the data: empty ones, notes, repeated headers and undated totals."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from tallycast.core.arrays import Bools
from tallycast.core.phrases import counted
from tallycast.tables.cells import as_text, is_blank, take
from tallycast.tables.reading import folded, quoted
from tallycast.tables.source import Chunk, Source
from tallycast.tables.total_words import says_total

_DIGIT, _WORD = re.compile(r"\d"), re.compile(r"[^\W\d]{4}")


def empty_rows(chunk: Chunk) -> Bools:
    rows = np.arange(len(chunk))
    for cells in chunk.cells.values():
        rows = rows[is_blank(as_text(take(cells, rows)))]
    empty = np.zeros(len(chunk), bool)
    empty[rows] = True
    return empty


class SkippedRows:
    """Counts what is left out, and keeps the first of each kind to show."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._kinds: dict[str, tuple[int, str]] = {}

    def add(self, kind: str, row: int, text: str, count: int = 1) -> None:
        before, example = self._kinds.get(kind) or (0, f"{quoted(text)} in {self._source.place(row)}")
        self._kinds[kind] = before + count, example

    def unexplained(self, chunk: Chunk, time: Sequence[str], numbers: Collection[str]) -> Chunk:
        """Of rows that have no date, the first two that hold data nonetheless."""
        left = np.zeros(len(chunk), bool)
        filled = np.flatnonzero(~empty_rows(chunk))
        texts = {column: as_text(take(cells, filled)) for column, cells in chunk.cells.items()}
        for k, i in enumerate(filled.tolist()):
            cells = {column: text for column in texts if (text := texts[column][k].as_py())}
            date = " ".join(cells.get(column, "") for column in time)
            total = next(filter(says_total, cells.values()), None)
            if total and (total in date or not _DIGIT.search(date)):
                self.add("totals row", chunk.rows[i], total)
            elif folded(cells.get(time[0], "")) == folded(time[0]):
                self.add("repeated header", chunk.rows[i], cells[time[0]])
            elif _is_note(cells, date, numbers):
                self.add("note", chunk.rows[i], " ".join(cells.values()))
            else:
                left[i] = True
                if left.sum() > 1:
                    break
        return chunk.where(left)

    def tell(self) -> None:
        for kind, (count, example) in self._kinds.items():
            self._source.notice(
                f"Left out {counted(count, kind)}{', such as' if count > 1 else ':'} {example}."
            )


def _is_note(cells: dict[str, str], date: str, numbers: Collection[str]) -> bool:
    """Whether a row has no number, and no attempt at a date."""
    if any(_DIGIT.search(cells.get(column, "")) for column in numbers):
        return False
    return not _DIGIT.search(date) or (len(cells) == 1 and _WORD.search(date) is not None)
