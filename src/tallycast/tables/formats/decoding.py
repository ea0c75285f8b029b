"""A text file of any encoding, line ends and compression, as blocks of whole lines in UTF-8."""

import codecs
import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from tallycast.core.codepage import WESTERN, first_foreign, is_partly_utf8
from tallycast.errors import TallycastError
from tallycast.tables.formats.table_part import File
from tallycast.tables.reading import Reading, quoted

FIRST_BLOCK_BYTES = 1 << 20
BLOCK_BYTES = 32 << 20
LONGEST_LINE = 16 << 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")


class Decoder:
    def __init__(self, path: File, name: str, reading: Reading, notice: Callable[[str], None]) -> None:
        self._path, self._name, self._reading, self._notice = path, name, reading, notice
        self._has_utf8 = self._guessed = False

    def blocks(self) -> Iterator[bytes]:
        """Lines end in a line feed, except perhaps the very last."""
        line = 1
        for block in self._whole_lines(self._narrowed(self._bytes())):
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            self._refuse_long_lines(block, line)
            if b"\0" in block:
                block = block.replace(b"\0", b"")
            if not block.isascii():
                block = self._as_utf8(block.replace(codecs.BOM_UTF8, b""), line)
            # DOS programs end a file with Ctrl-Z.
            yield block.removesuffix(b"\x1a")
            line += count_lines(block)

    def _refuse_long_lines(self, block: bytes, line: int) -> None:
        start = 0
        while len(block) - start > LONGEST_LINE:
            if (end := block.rfind(b"\n", start, start + LONGEST_LINE + 1)) < 0:
                raise TallycastError(
                    f"{self._name}, line {line + count_lines(block[:start])}: the line is longer than "
                    f"{LONGEST_LINE >> 20} MB, which is the limit. Check that the file has one row to a line."
                )
            start = end + 1

    def _bytes(self) -> Iterator[bytes]:
        try:
            with self._path.open("rb") as raw:
                file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
                yield file.read(FIRST_BLOCK_BYTES)
                yield from iter(lambda: file.read(BLOCK_BYTES), b"")
        except (OSError, EOFError, zlib.error) as error:
            raise TallycastError(f"{self._name} is damaged ({error}). Export or copy it again.") from None

    def _narrowed(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """UTF-16 and UTF-32 as UTF-8, and all other encodings as they are."""
        first = next(blocks)
        encoding = _wide_encoding(first[:1000], self._reading.encoding)
        if encoding is None:
            if len(_BINARY.findall(first[:1000])) > 10 or first.lstrip().startswith(
                (b"<?xml", b"<html", b"<!")
            ):
                raise TallycastError(
                    f"{self._name} is not a kind of table that can be read. Save it as CSV, Parquet or xlsx."
                )
            yield from chain([first], blocks)
            return
        try:
            yield from (text.encode() for text in codecs.iterdecode(chain([first], blocks), encoding))
        except UnicodeError:
            raise TallycastError(
                f"{self._name} is damaged {encoding.upper()} text. Export it again."
            ) from None

    def _whole_lines(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        rest = b""
        for block in blocks:
            block = rest + block
            # A carriage return at the very end may be half of a Windows line end.
            cut = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
            rest = block[cut:]
            if cut:
                yield block[:cut]
            if len(rest) > LONGEST_LINE:
                break
        if rest:
            yield rest

    def _as_utf8(self, block: bytes, line: int) -> bytes:
        try:
            block.decode()
        except UnicodeDecodeError as error:
            at = error.start
        else:
            self._has_utf8 |= not block.isascii()
            return block
        if encoding := self._reading.encoding:
            try:
                return block.decode(encoding).encode()
            except UnicodeDecodeError as error:
                raise self._unreadable(block, line, error.start, f"is not {encoding} text") from None
        if self._has_utf8 or is_partly_utf8(block):
            raise self._unreadable(block, line, at, "is not UTF-8, though other text in the file seems to be")
        if (foreign := first_foreign(block)) is not None:
            raise self._unreadable(block, line, foreign, "is neither UTF-8 nor Western European text")
        text = block.decode(WESTERN)
        if not self._guessed:
            self._guessed = True
            fix = "set data.encoding" if self._reading.configured else "save it as UTF-8"
            example = quoted(text[max(at - 15, text.rfind("\n", 0, at) + 1) : at + 15].partition("\n")[0])
            self._notice(
                f"{self._name} is not UTF-8, and was read as cp1252. If {example} looks wrong, {fix}."
            )
        return text.encode()

    def _unreadable(self, block: bytes, line: int, at: int, cause: str) -> TallycastError:
        text = block[max(at - 15, block.rfind(b"\n", 0, at) + 1) : at + 15].partition(b"\n")[0]
        return self._reading.ask(
            f"{self._name}, line {line + count_lines(block[:at])}: {quoted(text.decode(errors='replace'))} "
            f"{cause}, so the file's encoding is unknown.",
            "encoding",
            _CODE_PAGES,
            "Save the file as UTF-8.",
        )


def count_lines(block: bytes) -> int:
    # Piece by piece, the comparison stays in the cache, and is several times as fast as bytes.count.
    pieces = np.array_split(np.frombuffer(block, np.uint8), 1 + (len(block) >> 18))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def _wide_encoding(head: bytes, stated: str | None) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if stated and stated.startswith(("utf-16-", "utf-32-")) and even + odd:
        return stated
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
