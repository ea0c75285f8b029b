"""Guesses which columns identify a series, which describe it, and which is the value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.ingest.guess.survey import Column
from tallycast.tables.cells import encode, from_numpy, is_blank
from tallycast.tables.formats.header import UNNAMED

_VALUE_NAMES = (
    r"^(actuals?|y|values?)$",
    r"\b(sales?|demand|qty|quantity|units|sold|volume|menge|absatz|ventas|ventes)\b",
    r"\b(count|orders|usage|consumption|shipments|transactions|turnover|revenue|amount|umsatz|value)\b",
)
_ID_NAME = r"\b(id|no|nr|nbr|num|number|code|key|ref|sku|ean|item|part|product|store|shop|depot|site|dept)\b"
_NOT_VALUE_NAME = r"\b(price|cost|discount|promo|rate|lead|weight)\b"
_FEW_REPEATS = 0.01


@dataclass(frozen=True)
class Roles:
    by: list[str]
    attributes: list[str]
    numbers: list[str]
    """Numeric columns that vary in a series, the likeliest value first."""
    unused: list[str]


def _is_named(column: Column, pattern: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", column.name).strip().lower()
    return re.search(pattern, words) is not None


def _groups(columns: Sequence[Column], start: Ints) -> Ints:
    """Numbers from 0 for the distinct combinations of `start` and the columns."""
    groups = start
    for column in columns:
        groups = encode(from_numpy(groups << 32 | column.codes))[0].astype(np.int64)
    return groups


def _repeats(keys: Sequence[Column], times: Ints) -> int:
    """How many rows have the keys and the time of an earlier row."""
    return len(times) - int(_groups(keys, times).max()) - 1


def _is_constant(column: Column, series: Ints) -> bool:
    stated = ~is_blank(column.texts)[column.codes]
    pairs = np.unique(series[stated] << 32 | column.codes[stated])
    return not (np.diff(pairs >> 32) == 0).any()


def _extended(keys: list[Column], candidates: Sequence[Column], times: Ints, wide: bool) -> list[Column]:
    """Add each column that tells more rows of one time apart, and still leaves series of several rows."""
    repeats = _repeats(keys, times)
    for column in candidates:
        if not repeats:
            break
        fewer = _repeats([*keys, column], times)
        series = int(_groups([*keys, column], np.zeros_like(times)).max()) + 1
        if fewer < repeats and (wide or not times.any() or len(times) >= 1.5 * series):
            keys, repeats = [*keys, column], fewer
    return keys


def _keys(labels: list[Column], wholes: list[Column], times: Ints, wide: bool) -> list[Column]:
    keys = _extended([], labels, times, wide)
    # A column of plain whole numbers is a key only if it leaves next to no rows that repeat.
    if _repeats(keys, times) > _FEW_REPEATS * len(times):
        more = _extended(keys, wholes, times, wide)
        keys = more if _repeats(more, times) <= _FEW_REPEATS * len(times) else keys
    # A flag that changes over time tells some rows apart too, until the true key is added.
    repeats = _repeats(keys, times)
    for key in keys:
        others = [other for other in keys if other is not key]
        if _repeats(others, times) == repeats and not _is_constant(
            key, _groups(others, np.zeros_like(times))
        ):
            keys = others
    return keys


def guess_roles(columns: Sequence[Column], times: Ints, wide: bool) -> Roles:
    """`times` numbers the distinct times of the rows from 0. A wide table's are all 0."""
    filled = sorted((c for c in columns if not c.is_empty), key=lambda column: column.name == UNNAMED)
    numeric = [column for column in filled if column.is_numeric]
    is_numeric = {column.name for column in numeric}

    def likelihood(column: Column) -> tuple[object, ...]:
        plain = not _is_named(column, f"{_ID_NAME}|{_NOT_VALUE_NAME}") and column.name != UNNAMED
        named = [_is_named(column, pattern) for pattern in _VALUE_NAMES]
        return (
            plain,
            named,
            len(column.texts) > 1,
            not column.is_whole,
            filled.index(column) if column.is_whole else 0,
        )

    numeric.sort(key=likelihood, reverse=True)
    spare = {column.name for column in (numeric if wide else numeric[1:]) if column.is_whole}
    labels = [c for c in filled if c.name not in is_numeric or (c.name in spare and _is_named(c, _ID_NAME))]
    keys = _keys(labels, [column for column in filled if column.name in spare], times, wide)
    if wide and not keys:
        keys = filled[:1]

    by, series = [key.name for key in keys], _groups(keys, np.zeros_like(times))
    rest = [column for column in filled if column.name not in by]
    constant = [column.name for column in rest if _is_constant(column, series) and column.name != UNNAMED]
    numbers = [column.name for column in numeric if column.name not in (*by, *constant, UNNAMED)]
    if not wide and numeric and (not numbers or any(_is_named(numeric[0], name) for name in _VALUE_NAMES)):
        numbers = list(dict.fromkeys([numeric[0].name, *numbers]))
    attributes = [name for name in constant if name not in numbers]
    return Roles(by, attributes, numbers, [c.name for c in rest if c.name not in (*attributes, *numbers)])
