"""Reads numbers as people write them, with one decimal mark for the whole table."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Floats
from tallycast.errors import TallycastError
from tallycast.tables.cells import (
    MISSING,
    as_text,
    encode,
    from_numpy,
    from_texts,
    is_number,
    marks,
    matches,
    scalar,
    to_numpy,
)
from tallycast.tables.reading import listing, quoted
from tallycast.tables.source import Chunk, Source

MARKS = (".", ",")

CURRENCY = re.compile(
    r"[A-Z]{0,2}\$|[€£¥￥₹₩₽₺₪฿₫₴₦₱]|zł|Kč|\b[Kk]r\.?"
    r"|(?<![A-Z])(USD|EUR|GBP|CHF|JPY|CNY|INR|AUD|CAD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR)(?![A-Z])"
)
_TIDY = str.maketrans("−–\u00a0\u202f\u2009’．，", "--   '.,")
_SIGNED = re.compile(r"\( *(?P<owed>[^-+()].*?) *\)|(?P<after>[^-+].*?) *-|(?P<sign>[-+]?) *(?P<plain>.*)")


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}((?P=group)\d{{3}})*"
    indian = r"|[1-9]\d?(,\d\d)+,\d{3}" if group == "," else ""
    whole = rf"\d+|{grouped}{indian}"
    return re.compile(rf"(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def parse_number(text: str, mark: str) -> float | None:
    """The number if `mark` is the decimal mark, NaN for a spelling of missing, and None for anything else."""
    if text.lower() in MISSING:
        return float("nan")
    bare, currencies = CURRENCY.subn("_", text.translate(_TIDY), count=1)
    if currencies and re.search(r"\d.*_.*\d", bare):
        return None
    bare = bare.replace("_", "", currencies).strip()
    if currencies and bare == "-":
        return 0.0  # Excel's accounting format
    signed = _SIGNED.fullmatch(bare.removesuffix("%").strip())
    digits = signed and (signed["owed"] or signed["after"] or signed["plain"])
    if not signed or not digits or not _GRAMMARS[mark].fullmatch(digits):
        return None
    size = float(digits.translate(_TO_PLAIN[mark])) / (100 if bare.endswith("%") else 1)
    return size if signed["sign"] in ("", "+") else -size


LARGEST = 1e30
"""Errors are stored as 32-bit floats, and must have room to grow."""

_EITHER_WAY = r"[^\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\d.,]*"
_MISSING = from_texts(
    sorted({form for word in MISSING for form in (word, word.upper(), word.title(), "NaN")})
)
_FLAGGED = re.compile(r"(.*\d|:)(?: +[bcdefpruz]{1,3}| *\[[bcdefpruxz]{1,3}\])")
"""Statistical offices put letters after a value, such as p for provisional."""
_VOTERS = 2_000
_NAMES = {".": "point", ",": "comma"}


class NumberReader:
    def __init__(self, source: Source, columns: Sequence[str]) -> None:
        self._source, self._columns = source, columns
        self._mark = source.reading.decimal
        self._told: set[str] = set()

    def read(self, chunk: Chunk, column: str) -> Floats:
        """The column's numbers, with NaN for missing."""
        cells = chunk.cells[column]
        if is_number(cells.type):
            numbers: Floats = to_numpy(cells, np.float64, np.nan)
        else:
            numbers = self._from_text(chunk, column)
        if (beyond := np.abs(numbers) > LARGEST).any():
            i = int(beyond.argmax())
            cause = "is infinite" if np.isinf(numbers[i]) else f"is beyond the limit of {LARGEST:g}"
            raise self._refusal(chunk, column, i, f"{cause}. Correct it, or leave the cell empty.")
        return numbers

    def _from_text(self, chunk: Chunk, column: str) -> Floats:
        cells = chunk.cells[column]
        texts = cells if cells.type == pa.string() and not cells.null_count else as_text(cells)
        raw = (texts.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
        if self._mark is None and (b"." in raw or b"," in raw):
            self._mark = self._vote([texts[:_VOTERS]]) or self._settle()
        if self._mark == "," and b"." not in raw:
            texts = pc.replace_substring(texts, ",", ".")
        if self._mark != "," or b"." not in raw:
            plain = self._plain(texts, column)
            if plain is not None:
                return plain
        codes, distinct = encode(cells)
        spelled = as_text(distinct).to_pylist()
        if flagged := [text for text in spelled if _FLAGGED.fullmatch(text)]:
            self._tell(
                "flags", column, f"the letters in cells like {quoted(flagged[0])} were left out as flags."
            )
            spelled = [found[1] if (found := _FLAGGED.fullmatch(text)) else text for text in spelled]
        parsed = [parse_number(text, self._mark or ".") for text in spelled]
        if (unread := np.array([number is None for number in parsed])[codes]).any():
            i = int(unread.argmax())
            raise self._refusal(chunk, column, i, self._why_not(spelled[codes[i]]))
        numbers = np.array(parsed, np.float64)
        self._tell_missing(column, (spelled[i] for i in np.flatnonzero(np.isnan(numbers))))
        if len(signs := sorted({sign[0] for sign in CURRENCY.finditer(" ".join(spelled))})) > 1:
            self._tell("signs", column, f"it mixes {listing(signs)}. The amounts were not converted.")
        return numbers[codes]

    def _plain(self, texts: pa.Array, column: str) -> Floats | None:
        """The numbers if Arrow can parse them all, which is many times as fast."""
        missing = pc.is_in(texts, _MISSING)
        try:
            cells = pc.if_else(missing, scalar("nan"), texts) if missing.true_count else texts
            numbers: Floats = to_numpy(cells, np.float64)
        except pa.ArrowInvalid:
            return None
        self._tell_missing(column, texts.filter(missing).unique().to_pylist())
        return numbers

    def _tell_missing(self, column: str, spellings: Iterable[str]) -> None:
        if words := sorted(set(spellings) - {""}):
            self._tell("missing", column, f"{listing(words)} stands for a missing value.")

    def _tell(self, topic: str, column: str, text: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            self._source.notice(f"{self._source.name}, column {quoted(column)}: {text}")

    def _why_not(self, text: str) -> str:
        other = "." if self._mark == "," else ","
        if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
            return "is infinite. Correct it, or leave the cell empty."
        if self._mark is None or parse_number(text, other) is None:
            return "is not a number. Correct it, or leave the cell empty."
        reason = "data.decimal sets" if self._source.reading.decimal else "the other numbers have"
        return f"is not a number with the decimal {_NAMES[self._mark]} that {reason}. Write them all one way."

    def _refusal(self, chunk: Chunk, column: str, i: int, cause: str) -> TallycastError:
        cell = as_text(chunk.cells[column][i : i + 1])[0]
        return TallycastError(f"{self._source.place(chunk.rows[i], column)}: {quoted(cell)} {cause}")

    def _texts(self) -> Iterator[tuple[Chunk, str, pa.Array]]:
        for chunk in self._source.chunks(self._columns, optional=self._columns):
            for column, cells in chunk.cells.items():
                if not is_number(cells.type):
                    yield chunk, column, as_text(cells)

    def _vote(self, columns: Iterable[pa.Array]) -> str | None:
        """The mark that most numbers show, among the first that can be read in only one way."""
        votes: Counter[str] = Counter()
        for texts in columns:
            marked = texts.filter(from_numpy(matches(texts, r".*\d.*") & matches(texts, ".*[.,].*")))
            telling = marked.filter(from_numpy(~matches(marked, _EITHER_WAY)))[:_VOTERS].to_pylist()
            votes.update(m for text in telling for m in MARKS if parse_number(text.strip(), m) is not None)
            if votes["."] != votes[","]:
                break
        if not votes:
            return None
        mark = self._source.decimal_shown = max(MARKS, key=votes.__getitem__)
        if mark == ",":
            self._source.notice(f"{self._source.name}: numbers have a decimal comma.")
        return mark

    def _settle(self) -> str:
        """Decide on the whole table. Where every number is like 1.234 or 1,234, the delimiter may tell."""
        if mark := self._vote(texts for _, _, texts in self._texts()):
            return mark
        if self._source.parts[0].delimiter and self._source.decimal_shown:
            return self._source.decimal_shown
        examples: dict[str, str] = {}
        whole = padded = False
        for chunk, column, texts in self._texts():
            either = matches(texts, _EITHER_WAY)
            for mark in MARKS:
                if mark not in examples and (found := either & marks(pc.match_substring(texts, mark))).any():
                    i = int(found.argmax())
                    examples[mark] = f"{self._source.place(chunk.rows[i], column)}: {quoted(texts[i])}"
            whole |= bool(matches(texts, r"\D*[1-9]\d*\D*").any())
            padded |= bool((either & matches(texts, r".*0\D*")).any())
        if not examples:
            return "."
        delimiters = {part.delimiter for part in self._source.parts}
        # No program writes 1.230 beside a bare 987 unless the point separates thousands.
        if set(examples) == {"."} and ";" not in delimiters and not (whole and padded):
            reading = "has a decimal point"
        elif set(examples) == {","} and delimiters == {","}:
            reading = "has a thousands comma"
        else:
            raise self._source.reading.ask(
                f"{next(iter(examples.values()))} could have a decimal mark or a thousands separator, and no "
                "other number shows which.",
                "decimal",
                MARKS,
                "Write the numbers without thousands separators, or one of them with four decimals.",
            )
        fix = ' If not, set data.decimal to ",".' if self._source.reading.configured else ""
        self._source.notice(f"{next(iter(examples.values()))} was taken to be a number that {reading}.{fix}")
        return "."
