"""The text and the types of key and attribute columns, chosen so that nothing typed is lost."""

import unicodedata
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Ints
from tallycast.tables.cells import (
    as_text,
    encode,
    first_rows,
    from_numpy,
    from_texts,
    is_blank,
    matches,
    take,
)
from tallycast.tables.numbers import MARKS, NumberReader, parse_number
from tallycast.tables.reading import quoted
from tallycast.tables.source import Chunk, Source

# Longer ids stay text, since spreadsheets and JSON keep only 15 digits of a number.
_WHOLE = r"0|-?[1-9]\d{0,14}"
_DECIMAL = r"-?(0|[1-9]\d{0,14})\.\d+"
CODE = r"-?0\d.*|-?\d{16,}|\d+e\d+|\+\d{7,}"
_MOSTLY = 0.5


def as_label(cells: pa.Array) -> pa.Array:
    """Text with one spelling for each accent and space, and with ="007", made for Excel, as 007."""
    texts = as_text(cells)
    if not matches(texts, r'(?s).*[\p{Mn}\x{a0}].*|="\d+"').any():
        return texts
    texts = pc.replace_substring_regex(pc.replace_substring(texts, "\u00a0", " "), r'^="(\d+)"$', r"\1")
    return from_texts([unicodedata.normalize("NFC", text) for text in texts.to_pylist()])


def doubts_about(texts: pa.Array) -> Iterator[tuple[int, str]]:
    """Names that are kept as typed but may be slips: for each kind, the first one's index and the doubt."""
    codes, names = encode(texts)
    first = first_rows(codes, len(names))
    if (blank := is_blank(names)).any():
        yield first[blank.argmax()], "the cell is empty, which counts as a name like any other."
    if (rounded := matches(names, r"\d[.,]\d+e\+\d\d")).any():
        i = int(rounded.argmax())
        yield first[i], f"{quoted(names[i])} looks like a long id that a spreadsheet has rounded."
    plain, kinds = encode(pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(names, "NFKD")), "."))
    if len(kinds) < len(names):
        earliest = first_rows(plain, len(kinds))[plain]
        i = int((earliest != np.arange(len(names))).argmax())
        yield (
            first[i],
            f"{quoted(names[i])} is much like {quoted(names[earliest[i]])}, but counts as another name.",
        )


def typed_keys(texts: pa.Array) -> pa.Array:
    """Numbers if each would be written back just as it was typed, and otherwise the text."""
    if matches(texts, _WHOLE).all():
        return texts.cast(pa.int64())
    if matches(texts, _DECIMAL).all() and all(repr(float(text)) == text for text in texts.to_pylist()):
        return texts.cast(pa.float64())
    return texts


def typed_attributes(texts: pa.Array, source: Source, column: str, rows: Ints) -> pa.Array:
    """Numbers if all are and none is a code such as 007, and otherwise the text. Empty cells are null."""
    blank = is_blank(texts)
    present = texts.take(from_numpy(np.arange(len(texts)), blank))
    if blank.all() or matches(texts, CODE).any():
        return present
    if (matches(texts, _WHOLE) | blank).all():
        return present.cast(pa.int64())
    codes, distinct = encode(texts)
    numeric = matches(distinct, r".*\d.*") & ~matches(distinct, r".*\p{L}{4}.*")
    if not numeric.any():
        return present
    odd = _first_that_is_no_number(distinct)
    if odd is not None:
        if matches(texts, f"{_WHOLE}|{_DECIMAL}|").mean() > _MOSTLY:
            place = source.place(rows[int((codes == odd).argmax())], column)
            source.notice(
                f"{place}: {quoted(distinct[odd])} is not a number, so the column compares as text."
            )
        return present
    chunk = Chunk(rows[first_rows(codes, len(distinct))], {column: distinct})
    numbers = NumberReader(source, [column]).read(chunk, column)
    missing = np.isnan(numbers)
    if (missing | ((numbers == np.round(numbers)) & (np.abs(numbers) < 1e15))).all():
        return take(from_numpy(np.nan_to_num(numbers).astype(np.int64), missing), codes)
    return take(from_numpy(numbers, missing), codes)


def _first_that_is_no_number(texts: pa.Array) -> int | None:
    """Under the decimal mark that gets furthest."""
    spelled, furthest = texts.to_pylist(), 0
    for mark in MARKS:
        odd = next((i for i, text in enumerate(spelled) if parse_number(text, mark) is None), None)
        if odd is None:
            return None
        furthest = max(furthest, odd)
    return furthest
