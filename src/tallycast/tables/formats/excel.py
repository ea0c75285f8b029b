"""A sheet of an Excel workbook. Calamine reads the cells, but tells neither of size nor of errors."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import reduce
from typing import Any, BinaryIO
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tallycast.errors import TallycastError, suggest
from tallycast.tables.cells import from_numpy, from_texts
from tallycast.tables.formats.header import HEAD_ROWS, Header, find_header
from tallycast.tables.formats.table_part import File, TablePart
from tallycast.tables.reading import Reading, folded, listing, quoted

MOST_SHEET_CELLS = 100_000_000
MOST_UNPACKED_BYTES = 1 << 30

_CELL = rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"'
_FILLED_CELL = re.compile(_CELL + rb"[^>]*(?<!/)>")
_ERROR_CELL = re.compile(_CELL + rb'[^>]* t="e"[^>]*(?<!/)>(?:<[^v][^>]*>[^<]*){0,2}<v>(#[^<]*)')
_DIMENSION = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"')


def refuse_oversize(book: BinaryIO, name: str) -> None:
    """A sheet is read as one rectangle, so a small file with one far cell could take all memory."""
    with zipfile.ZipFile(book) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise TallycastError(
                f"{name} unpacks to more than {MOST_UNPACKED_BYTES >> 30} GB, which is the limit for a "
                "workbook. Save the table as CSV."
            )
        for member in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
            with archive.open(member) as file:
                stated = _DIMENSION.search(head := file.read(2_000))
                if stated and _area([stated.groups()]) <= MOST_SHEET_CELLS:
                    continue
                area = _area(_FILLED_CELL.findall(head + file.read()))
            if area > MOST_SHEET_CELLS:
                raise TallycastError(
                    f"{name} has a sheet that spans {area:,} cells, and the limit is {MOST_SHEET_CELLS:,}. "
                    "Delete any stray cell far from the table, or save the table as CSV."
                )


def error_cells(book: BinaryIO, sheet: str) -> dict[tuple[int, int], str]:
    """Texts such as #DIV/0!, by row and column from 0. Calamine gives these cells as empty."""
    with zipfile.ZipFile(book) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        sheets, links = (
            ElementTree.fromstring(archive.read(member)).iter()
            for member in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
        entry = next(item for item in sheets if item.tag.endswith("sheet") and item.get("name") == sheet)
        link = next(value for key, value in entry.attrib.items() if key.endswith("}id"))
        target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    found = _ERROR_CELL.findall(xml) if b't="e"' in xml else []
    return {(int(row) - 1, _number(letters) - 1): text.decode() for letters, row, text in found}


def _number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("@"), letters, 0)


def _area(cells: Sequence[Sequence[bytes]]) -> int:
    """The size of the rectangle from A1 that holds the cells, which are given as letters and a number."""
    columns = max(map(_number, {cell[0] for cell in cells}), default=0)
    return columns * max((int(cell[1]) for cell in cells), default=0)


@dataclass(frozen=True)
class _Sheet:
    cells: CalamineSheet
    header: Header

    @classmethod
    def of(cls, workbook: CalamineWorkbook, name: str, reading: Reading) -> "_Sheet":
        cells = workbook.get_sheet_by_name(name)
        head = cells.to_python(skip_empty_area=False, nrows=HEAD_ROWS)
        return cls(cells, find_header([[_text(cell) for cell in row] for row in head], reading.expected))

    @property
    def fitness(self) -> tuple[int, bool, bool]:
        width = sum(bool(name.strip()) for name in self.header.names)
        return self.header.hits, width > 1 and self.cells.height > 1, width > 0


class SheetPart(TablePart):
    def __init__(self, path: File, name: str, reading: Reading) -> None:
        super().__init__(name)
        try:
            with path.open("rb") as file:
                if zipped := zipfile.is_zipfile(file):
                    refuse_oversize(file, name)
                file.seek(0)
                with CalamineWorkbook.from_filelike(file) as workbook:
                    sheet = self._choose(workbook, reading)
                    several = len(workbook.sheet_names) > 1
                errors = error_cells(file, sheet.cells.name) if zipped else {}
        except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, KeyError, ParseError):
            raise TallycastError(
                f"{name} is not a whole Excel workbook, or it has a password. "
                "Save it again without one. If it is a zip archive, unpack it."
            ) from None
        self._where = f"{name}, sheet {quoted(sheet.cells.name)}" if several else name
        self._header_row, self._body_row = sheet.header.row, sheet.header.body
        self._name_columns(sheet.header.names)
        self.notices += sheet.header.notices(self._where)
        rows = _unmerged(sheet.cells, self._header_row)
        for (row, column), text in errors.items():
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = text
        self._cells = list(zip(*rows[self._body_row :], strict=True))

    def _choose(self, workbook: CalamineWorkbook, reading: Reading) -> _Sheet:
        sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if not sheets:
            raise TallycastError(f"{self.name} has no worksheet. Check the export.")
        if reading.sheet is not None:
            return _Sheet.of(workbook, self._named([sheet.name for sheet in sheets], reading.sheet), reading)
        visible = [sheet for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or sheets
        read = [_Sheet.of(workbook, sheet.name, reading) for sheet in visible]
        fittest = max(sheet.fitness for sheet in read)
        fitting = [sheet for sheet in read if sheet.fitness == fittest]
        if len(fitting) > 1 and any(fittest):
            fitting.sort(key=lambda sheet: -sheet.cells.height * sheet.cells.width)
            names = [sheet.cells.name for sheet in fitting]
            raise reading.ask(
                f"{self.name} has several sheets that could hold the table.",
                "sheet",
                names,
                f'Name one of {listing(names)} after the path, as in "{self.name}#{names[0]}".',
            )
        if len(sheets) > 1:
            self._notice(
                f"{self.name}: of its {len(sheets)} sheets, {quoted(fitting[0].cells.name)} was read."
            )
        return fitting[0]

    def _named(self, names: list[str], wanted: str) -> str:
        for name in names:
            if folded(name) == folded(wanted):
                return name
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        raise TallycastError(f"{self.name} has no sheet {quoted(wanted)}. {suggest(wanted, names)}")

    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        if self._cells:
            yield [_column(self._cells[i]) for i in columns]

    def place(self, row: int) -> str:
        return f"{self._where}, row {(self._body_row + row if row >= 0 else self._header_row) + 1}"


def _unmerged(sheet: CalamineSheet, header: int) -> list[list[Any]]:
    """The rows, with a label that is merged down over several of them repeated in each.

    A merged number is repeated only in the first column, since elsewhere it may be an amount.
    """
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if header < top < len(rows) and left < len(rows[top]):
            cell = rows[top][left]
            if not isinstance(cell, int | float) or not any(rows[header][:left]):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = cell
    return rows


def _column(cells: Sequence[object]) -> pa.Array:
    if set(map(type, cells)) <= {int, float}:
        return from_numpy(np.array(cells, np.float64))
    texts = [_text(cell) for cell in cells]
    if any(isinstance(cell, str) and re.search(r"\d,\d", cell) for cell in cells):
        # Beside text with decimal commas, the number 1.234 must not pass for a thousand and more.
        texts = [
            text + "0" if isinstance(cell, float) and re.search(r"\.\d{3}$", text) else text
            for cell, text in zip(cells, texts, strict=True)
        ]
    return from_texts(texts)


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime):
        # Excel keeps times as fractions of a day, so a full hour may come out a hair early.
        return str((cell + timedelta(milliseconds=500)).replace(microsecond=0)).removesuffix(" 00:00:00")
    return str(cell).lower() if isinstance(cell, bool) else str(cell)
