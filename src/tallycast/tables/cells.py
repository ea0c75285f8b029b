"""Columns of cells as Arrow arrays.

`pa.array`, `to_numpy` and Python scalars in Arrow's kernels all import pandas, which takes longer than
reading most files. These conversions go through buffers instead.
"""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tallycast.core.arrays import Bools, Ints, offsets_of

Codes = NDArray[np.int32]

_LARGEST_WHOLE = 2.0**63
_MISSING_SIGNS = r". .. ... … : - -- – — ? \n ._ [x] [c] [z] [u]"
_MISSING_WORDS = "na n/a n.a. n.a #n/a #na #nv <na> nan null (null) none missing (blank)"
MISSING = (
    "",
    *_MISSING_SIGNS.split(),
    *_MISSING_WORDS.split(),
    *(f".{letter}" for letter in ascii_lowercase),
)
"""In lower case. A point with a letter is one of SAS's special missing values."""


def from_numpy(values: NDArray[Any], missing: Bools | None = None) -> pa.Array:
    present = None if missing is None else pa.py_buffer(np.packbits(~missing, bitorder="little"))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else np.ascontiguousarray(values)
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(values.dtype), len(values), [present, pa.py_buffer(data)]
    )


def to_numpy(cells: pa.Array, dtype: type[np.generic], missing: float = 0) -> NDArray[Any]:
    """Numbers or booleans, with `missing` for null. The result may be read-only."""
    if not len(cells):
        return np.empty(0, dtype)
    stored = np.uint8 if dtype is np.bool_ else dtype
    cells = cells.cast(pa.from_numpy_dtype(stored), safe=False)
    values = np.frombuffer(cells.buffers()[1], stored, cells.offset + len(cells))[cells.offset :].view(dtype)
    return np.where(marks(cells.is_null()), dtype(missing), values) if cells.null_count else values


def marks(cells: pa.Array) -> Bools:
    return to_numpy(cells, np.bool_)


def from_texts(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = offsets_of(np.fromiter(map(len, encoded), np.int64, len(encoded))).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def scalar(text: str) -> pa.Scalar:
    return from_texts([text])[0]


def take(cells: pa.Array, indices: NDArray[np.integer[Any]]) -> pa.Array:
    return cells.take(from_numpy(indices))


def joined(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(cells, pa.Array):
        return cells
    return pa.concat_arrays(cells.chunks) if cells.num_chunks else pa.nulls(0, cells.type)


def matches(texts: pa.Array, pattern: str) -> Bools:
    """Whether each whole text matches a regular expression, in any case."""
    return marks(pc.match_substring_regex(texts, f"^(?:{pattern})$", ignore_case=True))


def is_blank(texts: pa.Array) -> Bools:
    blank: Bools = to_numpy(pc.binary_length(texts), np.int32) == 0
    return blank


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def plain(cells: pa.Array) -> pa.Array:
    """The cells in a type that Arrow's kernels all take."""
    if isinstance(cells, pa.ExtensionArray):
        if cells.type.extension_name == "arrow.uuid":
            codes, distinct = encode(cells.storage)
            return take(
                from_texts([str(UUID(bytes=raw)) if raw else "" for raw in distinct.to_pylist()]), codes
            )
        cells = cells.storage
    return cells.cast("string") if pa.types.is_string_view(cells.type) else cells


def is_simple(cells: pa.Array) -> bool:
    """Whether each cell is one value that has a text."""
    if pa.types.is_nested(cells.type):
        return False
    try:
        (cells if "binary" in str(cells.type) else cells[:1]).cast("string")
    except pa.ArrowException:
        return False
    return True


def as_text(cells: pa.Array) -> pa.Array:
    """Cells as a person would type them: no spaces around, no ".0" on a whole number, and "" for null."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_floating(cells.type):
        numbers = to_numpy(cells, np.float64, np.nan)
        whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < _LARGEST_WHOLE)
        wholes = from_numpy(np.where(whole, numbers, 0).astype(np.int64), np.isnan(numbers))
        cells = pc.if_else(from_numpy(whole | np.isnan(numbers)), wholes.cast("string"), cells.cast("string"))
    elif pa.types.is_decimal(cells.type):
        cells = pc.replace_substring_regex(cells.cast("string"), r"\.0+$", "")
    elif pa.types.is_timestamp(cells.type):
        cells = pc.replace_substring_regex(cells.cast("string"), r"( 00:00:00)?(\.0+)?$", "")
    return pc.utf8_trim_whitespace(pc.coalesce(cells.cast("string"), scalar("")))


def encode(cells: pa.Array) -> tuple[Codes, pa.Array]:
    """The distinct cells, and for each row the number of its own."""
    if not pa.types.is_dictionary(cells.type) or cells.null_count:
        cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
        cells = cells.cast("string") if pa.types.is_null(cells.type) else cells
        cells = pc.dictionary_encode(cells, null_encoding="encode")
    return to_numpy(cells.indices, np.int32), cells.dictionary


def first_rows(codes: NDArray[np.integer[Any]], count: int) -> Ints:
    """Where each code first occurs, or `len(codes)` if nowhere."""
    first = np.full(count, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first
