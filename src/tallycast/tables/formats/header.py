"""Finds the header among the first rows of a sheet or a text file, and the metadata under it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from tallycast.core.phrases import counted
from tallycast.tables.cells import MISSING
from tallycast.tables.date_forms import DateStyle, parse_date
from tallycast.tables.reading import folded, quoted

HEAD_ROWS = 200
UNNAMED = "column 1"
"""The name of a first column that has values but no header, as in a pivot table's corner."""

Rows = Sequence[Sequence[str]]

_STYLES = (DateStyle(), DateStyle("month-first"), DateStyle(unit="week"), DateStyle(two_years=True))
_CURRENCY = r"(?:[A-Z]{3}\b|[A-Z]{1,2}\$|[Kk]r\b|zł|Kč)?"
_NUMBER = re.compile(rf"\W*{_CURRENCY}\W*\d[\d.,' \u00a0]*([Ee][-+]?\d+)?\W*{_CURRENCY}( [a-z]{{1,3}})?")
_WORDED = re.compile(r"[%$€£]$|\W*[^\W\d]")
_ROWS_TRIED = 8


@dataclass(frozen=True)
class Header:
    row: int
    names: list[str]
    hits: int
    """How many of the expected columns it holds."""
    titles: list[str]
    body: int
    """The first row of data."""
    metadata: list[str]
    """The first cell of each row between the header and the data."""

    def notices(self, name: str) -> list[str]:
        kinds = {"title row": ("above", self.titles), "metadata row": ("under", self.metadata)}
        return [
            f"{name}: left out {counted(len(rows), kind)} {side} the header, from {quoted(rows[0])} on."
            for kind, (side, rows) in kinds.items()
            if rows
        ]


def is_unnamed(column: str) -> bool:
    return re.fullmatch(r"column \d+", column) is not None


def find_header(rows: Rows, expected: Sequence[str]) -> Header:
    """The row that holds most of the expected names, or else the first that heads all of the table."""
    filled = [[i for i, cell in enumerate(row) if cell.strip()] for row in rows]
    if not any(filled):
        return Header(0, [], 0, [], 1, [])
    widths = Counter(map(len, filled))
    width = max(widths, key=lambda width: (width * widths[width], width))
    left = min(cells[0] for cells in filled if len(cells) == width)
    row = next(
        i
        for i, cells in enumerate(filled)
        if len(cells) >= width or (cells and cells == list(range(left + 1, left + width)))
    )
    above = next((i for i in reversed(range(row)) if filled[i]), None)
    if above is not None and _heads_values(rows[above], rows[row], filled[row]):
        row = above
    wanted = set(map(folded, expected))
    hits = [len(wanted.intersection(map(folded, cells))) if wanted else 0 for cells in rows]
    best = max(range(len(rows)), key=lambda i: (hits[i], len(filled[i])))
    if hits[best] > hits[row] and (hits[best] == len(wanted) or 2 * len(filled[best]) > width):
        row = best
    names = _named(rows[row], left, {i for cells in filled[row + 1 :] for i in cells})
    body = row + 1 + _metadata_rows(rows[row + 1 :], names, left)
    titles, metadata = (
        [rows[i][filled[i][0]].strip() for i in some if filled[i]]
        for some in (range(row), range(row + 1, body))
    )
    hit = len(wanted.intersection(map(folded, names)))
    return Header(row, names, hit, titles, body, metadata)


def _heads_values(upper: Sequence[str], lower: Sequence[str], columns: list[int]) -> bool:
    """Whether a row with blanks over the keys is the header of the first full row, which then is data."""
    heads = [_cell(upper, i) for i in columns]
    last_blank = max((k for k, head in enumerate(heads) if not head), default=-1)
    names, cells = heads[last_blank + 1 :], [_cell(lower, i) for i in columns[last_blank + 1 :]]
    if len(names) == 1:
        return _is_number(cells[0]) and not _is_date(cells[0]) and any(map(_is_date, lower))
    if (
        not names
        or len(set(names)) < len(names)
        or (len(set(cells)) == len(cells) and all(map(_is_date, cells)))
    ):
        return False
    numbers = [float(cell) for cell in cells if cell.isdecimal()]
    # A row that counts 1, 2, 3 heads numbered periods.
    counts = len(numbers) == len(cells) and numbers == [numbers[0] + k for k in range(len(numbers))]
    values = sum(_is_number(cell) or cell.lower() in MISSING for cell in cells)
    return 2 * values > len(cells) and (not counts or all(map(_is_date, names)))


def _named(header: Sequence[str], left: int, used: set[int]) -> list[str]:
    """Blank headers over the first columns, or over any before the periods, become "column 1" and so on."""
    names = list(header)
    first_name = next((i for i, name in enumerate(names) if name.strip()), 0)
    blanks = [i for i in range(left, len(names)) if not names[i].strip() and (i == left or i in used)]
    stop = next((i for i, name in enumerate(names) if blanks and _is_date(name)), first_name)
    for i in blanks:
        if i < stop or i == left:
            names[i] = f"column {i - left + 1}"
    return names


def _metadata_rows(rows: Rows, names: list[str], left: int) -> int:
    """How many rows under the header describe its columns, as "Unit" and "Series ID" do."""
    if sum(map(_is_date, names[-_ROWS_TRIED:])) > 1:
        periods = [i for i, name in enumerate(names) if _is_date(name)]
        return len(list(takewhile(lambda row: _is_text(row, periods), rows)))
    left = next((i for i, name in enumerate(names) if folded(name) in ("date", "time", "period")), left)
    labelled = list(takewhile(lambda row: not _is_date(_cell(row, left)), rows))
    body = [row for row in rows[len(labelled) :][:_ROWS_TRIED] if _cell(row, left)]
    if not labelled or 2 * sum(_is_date(_cell(row, left)) for row in body) <= len(body):
        return 0
    numeric = [i for i in range(len(names)) if i != left and any(_is_number(_cell(row, i)) for row in body)]
    # A row of data whose date is lost or mistyped must stay, to be named by its line.
    described = list(
        takewhile(
            lambda row: _is_label(_cell(row, left)) or not any(_is_number(_cell(row, i)) for i in numeric),
            labelled,
        )
    )
    return len(described) if any(_is_text(row, numeric) for row in described) else 0


def _cell(row: Sequence[str], i: int) -> str:
    return row[i].strip() if i < len(row) else ""


def _is_date(text: str) -> bool:
    """Amounts and ids can pass for dates, so a bare number must be a year or a month of our times."""
    text = text.strip()[:60]
    if text.isdecimal() and not re.fullmatch(r"(1[89]|2[01])\d\d(\d\d){0,2}", text):
        return False
    return any(parse_date(text, style) for style in _STYLES)


def _is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text[:60]) is not None


def _is_label(text: str) -> bool:
    return re.fullmatch(r"\D*[^\W\d]{3}\D*", text[:200]) is not None and text.lower() not in MISSING


def _is_text(row: Sequence[str], columns: list[int]) -> bool:
    """Whether a row has words, and no number, where the data has numbers."""
    cells = [cell for i in columns if (cell := _cell(row, i)).lower() not in MISSING]
    return not any(map(_is_number, cells)) and any(_WORDED.match(cell) for cell in cells)
