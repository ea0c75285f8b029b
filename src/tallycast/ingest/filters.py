"""The series that the filters in a side table stand for."""

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Ints
from tallycast.errors import TallycastError
from tallycast.ingest.series_table import SeriesTable

_EQUALS = re.compile(r"""\s*(\w+|"[^"]+")\s*=\s*(?:'([^']*)'|(0|[1-9]\d*))\s*(?:\band\b(?=.)|$)""", re.I)
_FEW = 50


class Filters:
    """DuckDB takes milliseconds over a filter, so where there are many, plain equalities are looked up."""

    def __init__(self, series: SeriesTable) -> None:
        self._series, self._table = series, series.table()
        self._found: dict[str, Ints] = {}
        self._indexes: dict[tuple[str, ...], dict[tuple[str, ...], list[int]]] = {}

    def meeting(self, where: str, place: str) -> Ints:
        """The series that meet a filter, in rising order. An empty filter takes them all."""
        # A config without filters need not wait for the queries to load.
        from tallycast.aggregate.selection import select

        if where not in self._found:
            plain = self._equalities(where) if len(self._found) >= _FEW else {}
            found = self.having(plain) if plain else np.empty(0, np.int64)
            try:
                self._found[where] = found if len(found) else select(self._table, where or None).series
            except TallycastError as error:
                raise TallycastError(f"{place}: {error}") from error
        return self._found[where]

    def having(self, cells: dict[str, str]) -> Ints:
        """The series that have these texts in these columns."""
        if (names := tuple(cells)) not in self._indexes:
            index = self._indexes[names] = defaultdict(list)
            for i, texts in enumerate(zip(*(self._series.texts[n].to_pylist() for n in names), strict=True)):
                index[texts].append(i)
        return np.array(self._indexes[names].get(tuple(cells.values()), []), np.int64)

    def _equalities(self, where: str) -> dict[str, str]:
        """The keys and their texts, if the filter is no more than `key = 'text' AND key = 12`."""
        cells, at = {}, 0
        while term := _EQUALS.match(where, at):
            name, at = term[1].strip('"'), term.end()
            kind = pa.string() if term[3] is None else pa.int64()
            if name in cells or name not in self._series.keys or self._series.columns[name].type != kind:
                return {}
            cells[name] = term[3] or term[2]
        return cells if at == len(where) else {}
