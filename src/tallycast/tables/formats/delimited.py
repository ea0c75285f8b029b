"""CSV and its kin: finds the delimiter and the header, and reads the rows.

Arrow parses each block on all cores while every line is one full row. From the first block with a ragged
row or a line break in a cell, Python's slower and more forgiving reader takes over.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import pyarrow as pa
import pyarrow.csv

from tallycast.core.phrases import counted
from tallycast.errors import TallycastError
from tallycast.tables.cells import from_texts, joined
from tallycast.tables.formats.decoding import LONGEST_LINE, Decoder, count_lines
from tallycast.tables.formats.header import HEAD_ROWS, Header, find_header
from tallycast.tables.formats.table_part import File, TablePart
from tallycast.tables.reading import Reading
from tallycast.tables.total_words import says_total

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}

_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t| ]*\n', re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: Header
    lines: int
    """The number of the header's last line."""
    above: int
    """The number of lines above the data."""
    fitting: int
    """How many rows of the sample have several cells, and no more than the header."""


def find_dialect(head: str, reading: Reading) -> Dialect:
    stated = _SEP_LINE.match(head)
    delimiter = reading.delimiter or (stated[1] if stated else None)
    text = "\n" + head[stated.end() :] if stated else head
    dialects = [_try(text, candidate, reading) for candidate in ([delimiter] if delimiter else DELIMITERS)]
    return max(dialects, key=lambda d: (d.header.hits, d.fitting, len(d.header.names)))


def _try(text: str, delimiter: str, reading: Reading) -> Dialect:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    # A quote that is never closed ends the sample. Reading the rows names its line.
    with suppress(csv.Error):
        for row in islice(reader, HEAD_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    header = find_header(rows, reading.expected)
    width = len(header.names)
    fitting = sum(len(row) > 1 and not "".join(row[width:]).strip() for row in rows[header.row :])
    lines, above = (ends[row] if ends else 0 for row in (header.row, header.body - 1))
    return Dialect(delimiter, header, lines, above, fitting)


_COPIED_BYTES = 4 << 20
_CAREFUL_CELLS = 1_000_000
_WORD = re.compile(r"[^\W\d_]{2}|^\D*$")


class DelimitedPart(TablePart):
    delimiter: str

    def __init__(self, path: File, name: str, reading: Reading) -> None:
        super().__init__(name)
        self._decoder = Decoder(path, name, reading, self._notice)
        blocks = self._decoder.blocks()
        head = next(blocks, b"")
        # A last line without a line end comes as a block of its own.
        with path.open("rb") as file:
            if file.seek(0, io.SEEK_END) < 1 << 20:
                head += next(blocks, b"")[: 1 << 20]
        # The module's own limit is far lower, and a cell past it would pass for an open quote.
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
        dialect = find_dialect(head.decode(errors="ignore"), reading)
        self.delimiter, self._lines_above = dialect.delimiter, dialect.above
        self._name_columns(dialect.header.names)
        self._lines = {-1: dialect.lines, 0: dialect.above + 1}
        """The line of each row that does not lie just below the row before it."""
        self._told_of_short_rows = False
        if self.delimiter != "," and reading.delimiter is None and path.suffix.lower() != ".tsv":
            self._notice(f"{name}: cells are separated by {DELIMITERS.get(self.delimiter, self.delimiter)}.")
        self.notices += dialect.header.notices(name)

    def place(self, row: int) -> str:
        known = max(other for other in self._lines if other <= row)
        return f"{self.name}, line {self._lines[known] + row - known}"

    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        blocks, row = self._body(), 0
        for block in blocks:
            batch = self._quickly(block, columns)
            if batch is None:
                yield from self._carefully(chain([block], blocks), row, columns)
                return
            row += len(batch[0])
            yield batch

    def _body(self) -> Iterator[bytes]:
        above = self._lines_above
        for block in self._decoder.blocks():
            if above:
                pieces = block.split(b"\n", above)
                block = pieces[-1] if len(pieces) > above else b""
                above -= len(pieces) - 1
            if block:
                yield block

    def _quickly(self, block: bytes, columns: Sequence[int]) -> list[pa.Array] | None:
        if b'"' in block:
            last_line = block[block.rfind(b"\n", 0, -1) + 1 :]
            if last_line.count(b'"') % 2 or block.startswith(b' "') or (b' "' in block and self._pads(block)):
                return None
        names = [str(i) for i in range(len(self.columns))]
        wanted = [names[i] for i in columns]
        try:
            table = pa.csv.read_csv(
                _buffer(block),
                pa.csv.ReadOptions(column_names=names, block_size=2 << 20),
                pa.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pa.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != count_lines(block) + (not block.endswith(b"\n")):
            return None
        return [joined(cells) for cells in table.columns]

    def _pads(self, block: bytes) -> bool:
        """Whether spaces come before an opening quote, which Arrow would take for part of the text."""
        return re.search(b"[\n" + re.escape(self.delimiter.encode()) + b'] +"', block) is not None

    def _carefully(
        self, blocks: Iterable[bytes], row: int, columns: Sequence[int]
    ) -> Iterator[list[pa.Array]]:
        records = self._records(blocks, row)
        while batch := list(islice(records, _CAREFUL_CELLS // len(self.columns))):
            yield [from_texts([record[i] for record in batch]) for i in columns]

    def _records(self, blocks: Iterable[bytes], row: int) -> Iterator[list[str]]:
        """Rows that are all as wide as the header."""
        taken: list[str] = []

        def lines() -> Iterator[str]:
            for block in blocks:
                for text in io.StringIO(block.decode()):
                    taken.append(text)
                    yield text

        line, full = self._lines_above + 1 + row, None
        try:
            for record in csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True):
                if len(taken) > 1 or taken[0].count('"') % 2:
                    self._check_quotes(taken)
                    self._lines[row + 1] = line + len(taken)
                if len(record) == len(self.columns):
                    full = record if record[0] else full
                else:
                    record = self._fitted(record, line, full, taken[-1].endswith("\n"))
                yield record
                row, line = row + 1, line + len(taken)
                taken.clear()
        except csv.Error:
            raise TallycastError(
                f'{self.name}, line {line}: a quote (") opens a cell and does not close it. '
                "Close it, and double any quote inside the cell."
            ) from None

    def _check_quotes(self, lines: list[str]) -> None:
        """A stray quote swallows the rows after it, so a row over several lines must be quoted strictly."""
        list(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True))

    def _fitted(self, record: list[str], line: int, full: list[str] | None, ended: bool) -> list[str]:
        width = len(self.columns)
        cause = (
            f"{self.name}, line {line}: the row has {counted(len(record), 'cell')}, and the header {width}."
        )
        if len(record) > width:
            if "".join(record[width:]).strip():
                raise TallycastError(f'{cause} Put quotes around any cell that holds "{self.delimiter}".')
            return record[:width]
        filled = [cell for cell in record if cell.strip()]
        is_note = not filled or says_total(filled[0]) or (len(record) == 1 and _WORD.search(filled[0]))
        if not is_note and any(self.columns[len(record) :]):
            if not ended and not self._told_of_short_rows:
                raise TallycastError(f"{cause} The file seems to be cut short: export or copy it again.")
            if full and not all(map(_alike, record, full)):
                raise TallycastError(f"{cause} Add the cells that it lacks, even if they are empty.")
            if not self._told_of_short_rows:
                self._told_of_short_rows = True
                self._notice(f"{cause} In such rows, the last cells count as empty.")
        return record + [""] * (width - len(record))


def _buffer(block: bytes) -> pa.Buffer:
    """Arrow's threads may let go of their input as Python exits, which aborts it if the memory is Python's.

    So a block that is read in no time is copied.
    """
    if len(block) > _COPIED_BYTES:
        return pa.py_buffer(block)
    copy = pa.allocate_buffer(len(block))
    pa.FixedSizeBufferWriter(copy).write(block)
    return copy


def _alike(cell: str, other: str) -> bool:
    """Whether two cells may be of one column: a number is unlike a name, and unlike a date."""
    kinds = {(any(map(str.isalpha, c)), bool(re.search(r"\d[-/]\d", c))) for c in (cell, other) if c.strip()}
    return len(kinds) < 2
