"""Reads the query string that holds a page's whole view, and writes its filters as an SQL condition."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import pyarrow as pa

from tallycast import sql
from tallycast.aggregate import guard
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError, suggest
from tallycast.settings.aggregate import Question
from tallycast.settings.validation import validated
from tallycast.tables.cells import is_number

_FILE_OPTIONS = ("series", "out", "plot")


class Address:
    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self._values: defaultdict[str, list[str]] = defaultdict(list)
        for name, value in pairs:
            self._values[name].append(value)

    def all(self, name: str) -> list[str]:
        return self._values.get(name, [])

    def one(self, name: str) -> str | None:
        """None for an option that is left out or blank."""
        values = self.all(name)
        if len(values) > 1:
            raise TallycastError(f'The option "{name}" is given {len(values)} times. Give it once.')
        return values[0] if values and values[0].strip() else None

    def columns(self, prefix: str) -> list[str]:
        """The columns that have an option such as `min.price`."""
        return [name.removeprefix(f"{prefix}.") for name in self._values if name.startswith(f"{prefix}.")]

    def page(self, name: str, items: int, size: int) -> range:
        """The items on the page that the option `name` numbers from 1, or on the nearest that there is."""
        text = self.one(name) or ""
        asked = int(text) if text.isdecimal() and len(text) < 10 else 1
        start = max(min(asked - 1, (items - 1) // size), 0) * size
        return range(start, min(start + size, items))

    def question(self, where: str | None) -> Question:
        options: dict[str, Any] = {name: self.one(name) for name in Question.model_fields if name != "by"}
        return validated(Question, options | {"by": self.all("by"), "where": where})

    def check_is_query(self) -> None:
        """Refuse whatever is not an option of `tallycast query`, or is one that names a file."""
        known = [*Question.model_fields, "run"]
        for name in self._values:
            if name in _FILE_OPTIONS:
                raise TallycastError(
                    f'The option "{name}" names a file, and the explorer reads and writes none. '
                    f"Use `tallycast query --{name}`."
                )
            if name not in known:
                raise TallycastError(f'There is no option "{name}". {suggest(name, known)}')


def paging(shown: range, items: int, size: int) -> dict[str, int]:
    """What the page's pager needs."""
    return {"page": shown.start // size + 1, "first": shown.start + 1, "last": shown.stop, "of": items}


_NUMBER = re.compile(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_BOUNDS = {"min": ">=", "max": "<="}


def condition(address: Address, schema: pa.Schema, ignoring: str | None = None) -> str | None:
    """Every filter at once, apart from the picks of the column `ignoring`. None when there is none."""
    terms = [
        one_of(field_named(name, schema), picks(address, name))
        for name in dict.fromkeys([*address.columns("is"), *address.all("missing")])
        if name != ignoring
    ]
    terms += [
        _bound(field_named(name, schema), operator, text)
        for end, operator in _BOUNDS.items()
        for name in address.columns(end)
        if (text := address.one(f"{end}.{name}"))
    ]
    if typed := address.one("where"):
        # Checked alone, so that a mistake is quoted as it was typed and no bracket reaches the other terms.
        guard.check(typed, [name for name in schema.names if name != SERIES_ID])
        closing = "\n)" if "--" in typed else ")"
        terms.append(f"({typed}{closing}" if terms else typed)
    return " AND ".join(terms) or None


def picks(address: Address, column: str) -> list[str | None]:
    return [*address.all(f"is.{column}"), *([None] if column in address.all("missing") else [])]


def one_of(field: pa.Field, values: Sequence[str | None]) -> str:
    name = _name(field.name)
    literals = [_literal(field, value) for value in values if value is not None]
    terms = [f"{name} = {literals[0]}"] if len(literals) == 1 else []
    terms += [f"{name} IN ({', '.join(literals)})"] if len(literals) > 1 else []
    terms += [f"{name} IS NULL"] if None in values else []
    return terms[0] if len(terms) == 1 else f"({' OR '.join(terms)})"


def field_named(name: str, schema: pa.Schema) -> pa.Field:
    names = [column for column in schema.names if column != SERIES_ID]
    if name not in names:
        raise TallycastError(f'This run has no key or attribute "{name}". {suggest(name, names)}')
    return schema.field(name)


def _bound(field: pa.Field, operator: str, text: str) -> str:
    if not _NUMBER.fullmatch(text):
        raise TallycastError(f'The range of "{field.name}" has "{text}" at one end. Give a number.')
    return f"{_name(field.name)} {operator} {_literal(field, text)}"


def _literal(field: pa.Field, text: str) -> str:
    """A float of many digits is quoted: bare, it would be read as a decimal, and might round another way."""
    exact = not pa.types.is_floating(field.type) or len(text) <= 15
    return text if is_number(field.type) and exact and _NUMBER.fullmatch(text) else sql.literal(text)


def _name(column: str) -> str:
    plain = _PLAIN_NAME.fullmatch(column) and column.lower() not in _keywords()
    return column if plain else sql.identifier(column)


@cache
def _keywords() -> frozenset[str]:
    with sql.connect() as connection:
        return frozenset(word for (word,) in connection.execute(sql.query("explorer_keywords")).fetchall())
