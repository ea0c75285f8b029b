"""Finds the header among the first rows of a sheet or a text file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from tallycast.core.phrases import counted
from tallycast.tables.reading import folded, quoted

HEAD_ROWS = 200
UNNAMED = "column 1"
"""The name of a first column that has values but no header, as in a pivot table's corner."""


@dataclass(frozen=True)
class Header:
    row: int
    names: list[str]
    hits: int
    """How many of the expected columns it holds."""
    titles: list[str]

    def notice(self, name: str) -> str:
        rows = counted(len(self.titles), "title row")
        return f"{name}: left out {rows} above the header, from {quoted(self.titles[0])} on."


def find_header(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> Header:
    """The row that holds most of the expected names, or else the first that is as wide as the table."""
    filled = [[i for i, cell in enumerate(row) if cell.strip()] for row in rows]
    if not any(filled):
        return Header(0, [], 0, [])
    widths = Counter(map(len, filled))
    width = max(widths, key=lambda width: (width * widths[width], width))
    left = min(cells[0] for cells in filled if len(cells) == width)
    row = next(
        i
        for i, cells in enumerate(filled)
        if len(cells) >= width or (cells and cells == list(range(left + 1, left + width)))
    )
    wanted = set(map(folded, expected))
    hits = [len(wanted.intersection(map(folded, cells))) if wanted else 0 for cells in rows]
    best = max(range(len(rows)), key=lambda i: (hits[i], len(filled[i])))
    if hits[best] > hits[row] and (hits[best] == len(wanted) or 2 * len(filled[best]) > width):
        row = best
    names = list(rows[row])
    if left < len(names) and not names[left].strip():
        names[left] = UNNAMED
    titles = [rows[i][filled[i][0]].strip() for i in range(row) if filled[i]]
    return Header(row, names, hits[row], titles)
