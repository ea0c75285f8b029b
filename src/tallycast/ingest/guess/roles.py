"""Guesses which columns identify a series, which describe it, and which is the value."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.ingest.doubts import words_of
from tallycast.ingest.guess.survey import ID_NAME, Column
from tallycast.tables.cells import encode, from_numpy, is_blank
from tallycast.tables.dates import calendar_part
from tallycast.tables.formats.header import is_unnamed

_VALUE_NAMES = (
    r"^(actuals?|y|(obs )?values?)$",
    r"\b(sales?|demand|qty|quantity|units|sold|volume|menge|absatz|ventas|ventes)\b",
    r"\b(count|orders|usage|consumption|shipments|transactions|turnover|revenue|amount|umsatz|value|load)\b",
)
_NOT_VALUE_NAME = (
    r"\b(price|cost|discount|promo|promotion|rate|lead|weight|temp|temperature|holiday|flag|weekday|is)\b"
)
_RECORD = r"(order|inv(oice)?|trans(action)?|txn|receipt|ticket|doc(ument)?|booking|bill|po|so|row|line)"
_NUMBER = r"( ?(id|no|nr|nbr|num|number|code|key|ref))?"
_RECORD_NAME = rf"^(\w+ )?{_RECORD}( ?(line|item))?{_NUMBER}$|^(id|pos|position)$"
_LINE_NAME = rf"(line|pos|position)( ?item)?{_NUMBER}$"
_SLOT_NAME = (
    r"^(year|quarter|qtr|month|week|weekday|day|day of week|dow|(settlement|trading) period|half hour|slot)"
    r"( id| name)?$"
)
_KEY_NAMES = (
    r"\b(sku|item|part|product|material|article|stock code|category|family|group|brand|dept|department)\b",
    r"\b(store|shop|branch|depot|warehouse|plant|site|location|region|country|market|channel)\b",
)
_FEW_REPEATS = 0.01
_MANY_ROWS = 100
_FEWEST_TIMES = 1.5
"""A name that occurs at fewer times than this, on average, belongs to a record and not to a series."""


@dataclass(frozen=True)
class Roles:
    by: list[str]
    attributes: list[str]
    numbers: list[str]
    """Numeric columns that vary in a series, the likeliest value first."""
    unused: list[str]
    series: Ints
    """The number of each row's series."""
    transactions: bool
    """Whether the rows are single orders or events, several of which may fall at one time."""


def _groups(columns: Sequence[Column], start: Ints) -> Ints:
    """Numbers from 0 for the distinct combinations of `start` and the columns."""
    groups = start
    for column in columns:
        groups = encode(from_numpy(groups << 32 | column.codes))[0].astype(np.int64)
    return groups


def _count(columns: Sequence[Column], start: Ints) -> int:
    return int(_groups(columns, start).max()) + 1


def _repeats(keys: Sequence[Column], times: Ints) -> int:
    """How many rows have the keys and the time of an earlier row."""
    return len(times) - _count(keys, times)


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
        fewer, series = _repeats([*keys, column], times), _count([*keys, column], np.zeros_like(times))
        if fewer < repeats and (wide or not times.any() or len(times) >= _FEWEST_TIMES * series):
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


def _keys_of_transactions(labels: list[Column], times: Ints, months: float) -> list[Column]:
    """What was sold, then where, then anything else, as long as a series keeps a row every other month."""

    def kind(column: Column) -> int:
        return next((k for k, pattern in enumerate(_KEY_NAMES) if column.is_named(pattern)), len(_KEY_NAMES))

    keys, none = list[Column](), np.zeros_like(times)
    for column in sorted(labels, key=lambda c: (kind(c), c.is_named("name|desc"), -len(c.texts))):
        known = kind(column) < len(_KEY_NAMES)
        fewest = max(4, months / 2) if known or not keys else max(_MANY_ROWS, 4 * months)
        if len(times) >= fewest * _count([*keys, column], none) and not _is_constant(
            column, _groups(keys, none)
        ):
            keys.append(column)
    return [column for column in labels if any(column is key for key in keys)]


def _records(columns: Sequence[Column], times: Ints) -> list[Column]:
    """The columns that number orders, invoices or rows: each of their values belongs to about one time."""
    if times.max() < 2:
        return []

    def is_record(column: Column) -> bool:
        spread = _count([column], times) / len(column.texts)
        if column.is_named(_RECORD_NAME):
            return spread < _FEWEST_TIMES and len(column.texts) > 1
        described = column.is_numeric or column.is_named(_KEY_NAMES[0])
        return not described and spread < 1.1 and len(column.texts) > max(10, times.max() + 1)

    records = [column for column in columns if is_record(column)]
    lines = [c for c in columns if c.is_whole and c.is_named(_LINE_NAME) and not any(c is r for r in records)]
    return records + lines if records else []


def _likelihood_as_value(column: Column, place: int) -> tuple[object, ...]:
    plain = not column.is_named(f"{ID_NAME}|{_NOT_VALUE_NAME}") and not is_unnamed(column.name)
    named = [column.is_named(pattern) for pattern in _VALUE_NAMES]
    return plain, named, len(column.texts) > 1, not column.is_whole, place if column.is_whole else 0


def are_series(columns: Sequence[Column]) -> bool:
    """Whether these numeric columns are the same measure of several things, and not several measures."""
    if len(columns) < 2 or any(column.is_named(_NOT_VALUE_NAME) for column in columns):
        return False
    named = [column for column in columns if any(map(column.is_named, _VALUE_NAMES))]
    shared = set.intersection(*(set(words_of(column.name).split()) for column in columns))
    return not named or (len(named) == len(columns) and bool(shared))


def guess_roles(
    columns: Sequence[Column], times: Ints, wide: bool, dates: Collection[str] = (), months: float = 0
) -> Roles:
    """`times` numbers the distinct times of the rows from 0, over so many `months`. `dates` are no keys."""
    filled = sorted((c for c in columns if not c.is_empty), key=lambda column: is_unnamed(column.name))
    records = [] if wide else _records(filled, times)
    timed = [] if wide else [c.name for c in filled if calendar_part(c.name) or c.is_named(_SLOT_NAME)]
    barred = {*dates, *timed, *(column.name for column in records)}
    free = [column for column in filled if column.name not in barred]
    ranked = sorted(enumerate(free), key=lambda entry: _likelihood_as_value(entry[1], entry[0]), reverse=True)
    numeric = [column for _, column in ranked if column.is_numeric]
    spare = {column.name for column in (numeric if wide else numeric[1:]) if column.is_whole}
    labels = [
        c
        for c in free
        if not c.is_numeric or (c.name in spare and c.is_named("|".join([ID_NAME, *_KEY_NAMES])))
    ]
    keys = _keys(labels, [column for column in free if column.name in spare], times, wide)
    if wide and not keys and not times.any():
        keys = free[:1]
    if not keys:
        keys = [c for c in labels if len(c.texts) == 1 and c.is_named("|".join(_KEY_NAMES))][:1]

    transactions = not wide and _repeats(keys, times) > _FEW_REPEATS * len(times)
    # A column that merely numbers the rows of a full panel makes no transactions of them.
    cells = _count(keys, np.zeros_like(times)) * (times.max() + 1)
    if records and (transactions or len(times) < cells / 2):
        keys, transactions = _keys_of_transactions(labels, times, months), True

    by, series = [key.name for key in keys], _groups(keys, np.zeros_like(times))
    rest = [column for column in filled if column.name not in by]
    constant = [
        column.name
        for column in rest
        if _is_constant(column, series) and (wide or not is_unnamed(column.name))
    ]
    numbers = [c.name for c in numeric if c.name not in (*by, *constant) and not is_unnamed(c.name)]
    if not wide and numeric and (not numbers or any(map(numeric[0].is_named, _VALUE_NAMES))):
        numbers = list(dict.fromkeys([numeric[0].name, *numbers]))
    numbers[1:] = [c.name for c in numeric if c.name in numbers[1:] and not c.is_named(ID_NAME)]
    attributes = [name for name in constant if name not in numbers and (keys or not wide)]
    unused = [column.name for column in rest if column.name not in (*attributes, *numbers)]
    return Roles(by, attributes, numbers, unused, series, transactions)
