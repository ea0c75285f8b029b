"""`data.lifecycle`: when series start and end, which are new, and which others they are like."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from graphlib import TopologicalSorter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Bools, Floats, Ints, offsets_of
from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError
from tallycast.ingest.doubts import words_of
from tallycast.ingest.exclusions import ALWAYS, covered, stretches
from tallycast.ingest.filters import Filters
from tallycast.ingest.labels import match, rank
from tallycast.ingest.series_table import SeriesTable, describe, join_lookup, refuse_duplicates
from tallycast.tables.cells import first_rows, from_numpy, is_blank, is_number, marks, scalar, take
from tallycast.tables.reading import folded, listing, quoted
from tallycast.tables.side_table import Table

_COLUMNS = ("start", "end", "like", "scale")


@dataclass(frozen=True)
class Lifecycle:
    """The listed series, in rising order. Each sells in the periods from `start` up to `stop`."""

    series: Ints
    start: Ints
    stop: Ints
    scale: Floats
    group: Ints
    """The group of series that each is like, or −1."""
    offsets: Ints
    members: Ints
    """Group `k` holds `members[offsets[k]:offsets[k + 1]]`."""
    depth: Ints
    """For each group, 0 if none of its members is like others, and else one more than their groups have."""

    def among(self, first: int, count: int) -> slice:
        """The entries of the `count` series from `first` on."""
        return slice(*np.searchsorted(self.series, [first, first + count]))

    def inactive(self, first: int, panel: Panel) -> Bools:
        """Marks the values of a shard that lie before their series' start or after its end."""
        here = self.among(first, len(panel))
        series, always = self.series[here] - first, np.full(len(self.series[here]), ALWAYS)
        before = covered(panel, series, -always, self.start[here])
        return before | covered(panel, series, self.stop[here], always)

    def not_before_start(self, starts: Ints) -> Ints:
        """For all series, these periods or the series' own start, whichever is later."""
        starts = starts.copy()
        starts[self.series] = np.maximum(starts[self.series], self.start)
        return starts

    def unlaunched(self, first: int, actual: Panel) -> Bools:
        """Marks the zeros before the first sale of each series that is like others and has no start."""
        here = self.among(first, len(actual))
        series = self.series[here][(self.group[here] >= 0) & (self.start[here] == -ALWAYS)] - first
        sales = np.append(np.flatnonzero(np.nan_to_num(actual.values)), len(actual.values))
        waited = sales[np.searchsorted(sales, actual.offsets[series])] - actual.offsets[series]
        return covered(actual, series, actual.starts[series], actual.starts[series] + waited)


class LifecycleTable:
    """A row that lacks some keys stands for every series that has the others."""

    def __init__(self, table: Table, keys: Sequence[str], calendar: Calendar) -> None:
        self._table = table
        self._keys = {key: table.text(key) for key in keys if table.has(key)}
        self._omitted = [key for key in keys if key not in self._keys]
        if keys and not self._keys:
            raise TallycastError(
                f"{table.name} has none of the keys ({', '.join(keys)}). It has {listing(table.columns)}. "
                "Give the key columns the names that data.by has."
            )
        known = {*map(folded, keys), *_COLUMNS, "note", SERIES_ID}
        self._attributes = [column for column in table.columns if folded(column) not in known]
        self._stretches = stretches(table, "start", "end", calendar)
        self._likes: list[str] = table.text("like").to_pylist() if table.has("like") else [""] * len(table)
        self._scales = self._read_scales()
        if self._keys:
            refuse_duplicates(table, self._keys)
        elif len(table) > 1:
            raise TallycastError(f"{table.place(1)}: without data.by there is one series. Keep one row.")

    def _refuse_slips(self, known: Collection[str]) -> None:
        """A column such as "end_date" must not pass for an attribute, and leave the series without ends."""
        table = self._table
        absent = [name for name in (*_COLUMNS, *self._omitted) if not table.has(name)]
        for column in self._attributes:
            words = [word for word in words_of(column).split() if word in absent and word in _COLUMNS]
            near = words or get_close_matches(folded(column), absent, 1, 0.8)
            if near and folded(column) not in map(folded, known):
                raise TallycastError(
                    f'{table.name} has an unknown column {quoted(column)}. Did you mean "{near[0]}"?'
                )
        if not any(map(table.has, _COLUMNS)):
            raise TallycastError(f"{table.name} has none of the columns {listing(_COLUMNS)}. Add one.")

    def _read_scales(self) -> Floats:
        table = self._table
        scales = table.numbers("scale") if table.has("scale") else np.full(len(table), np.nan)
        unlike = np.array([not like for like in self._likes], bool)
        for wrong, cause in (
            (scales < 0, "the scale is negative. Correct it, or leave it empty for 1."),
            (unlike & (np.nan_to_num(scales, nan=1) != 1), 'a scale needs a filter under "like". Add one.'),
        ):
            if wrong.any():
                raise TallycastError(f"{table.place(int(wrong.argmax()))}: {cause}")
        return np.nan_to_num(scales, nan=1)

    def _rows(self, series: SeriesTable) -> Ints:
        """The row of each series, or −1."""
        if not self._keys or not len(self._table):
            return np.full(series.count, len(self._table) - 1)
        return match([series.texts[key] for key in self._keys], list(self._keys.values()))

    def complete(self, series: SeriesTable, lookups: Sequence[Table]) -> Ints:
        """Add the new series, and the attributes from the lookups and this table. Returns the old numbers."""
        self._refuse_slips([*series.texts, *(column for lookup in lookups for column in lookup.columns)])
        keys = self._new_keys(series, lookups)
        old = series.insert(keys) if keys else np.arange(series.count)
        new = ~np.isin(np.arange(series.count), old)
        self._fill_attributes(series)
        for lookup in lookups:
            join_lookup(series, lookup, excused=new)
            self._fill_attributes(series)
        self._add_attributes(series, new)
        return old

    def _new_keys(self, series: SeriesTable, lookups: Sequence[Table]) -> dict[str, pa.Array]:
        """The keys of the series that the data lacks.

        A row that lacks some keys gives one for each value of them among the series that it is like.
        """
        table, rows = self._table, np.setdiff1d(np.arange(len(self._table)), self._rows(series))
        for row in rows.tolist():
            if not self._likes[row]:
                raise TallycastError(
                    f"{table.place(row)}: {describe(self._keys, row)} is not in the data. Correct the key, "
                    'or if the series is new, say under "like" which series it resembles.'
                )
        others: dict[str, pa.Array] = {}
        if self._omitted and len(rows):
            known = SeriesTable(series.count, series.keys, dict(series.texts), dict(series.columns))
            for lookup in lookups:
                join_lookup(known, lookup, excused=np.ones(known.count, bool))
            filters, sites = Filters(known), self._sites(known)
            found = [filters.meeting(self._likes[row], table.place(row)) for row in rows.tolist()]
            found = [ids[np.unique(sites[ids], return_index=True)[1]] for ids in found]
            rows = np.repeat(rows, [len(ids) for ids in found])
            others = {key: take(series.texts[key], np.concatenate(found)) for key in self._omitted}
        if not len(rows):
            return {}
        keys = {key: others[key] if key in others else take(self._keys[key], rows) for key in series.keys}
        table.notice(
            f"{table.name} adds {len(rows):,} new series with no history, such as {describe(keys, 0)}."
        )
        return keys

    def _sites(self, series: SeriesTable) -> Ints:
        """Numbers the series by the keys that the table lacks."""
        omitted = [series.texts[key] for key in self._omitted]
        return rank(omitted) if omitted else np.zeros(series.count, np.int64)

    def _fill_attributes(self, series: SeriesTable) -> None:
        """Give the listed series the table's values for the attributes that they lack."""
        table, rows = self._table, self._rows(series)
        picks = from_numpy(rows, rows < 0)
        for name in [name for name in series.texts if folded(name) in map(folded, self._attributes)]:
            held, texts = series.columns[name], table.text(name).take(picks).fill_null(scalar(""))
            given = texts
            if is_number(held.type) or held.null_count == len(held):
                given = table.attributes(name).take(picks)
                if is_number(held.type) and not is_number(given.type):
                    numbers = table.numbers(name)
                    given = from_numpy(numbers, np.isnan(numbers)).take(picks)
                kind = given.type if held.null_count == len(held) or given.type == held.type else pa.float64()
                held, given = held.cast(kind), given.cast(kind)
            stated = ~is_blank(texts) & marks(given.is_valid())
            if (differs := stated & marks(pc.not_equal(held, given))).any():
                i = int(differs.argmax())
                table.notice(
                    f"{table.place(rows[i])}: {series.describe(i)} keeps the {name} that it has, "
                    f"{quoted(series.texts[name][i])}, and does not take {quoted(texts[i])}."
                )
            lacking = from_numpy(stated & marks(held.is_null()))
            series.columns[name] = pc.if_else(lacking, given, held)
            series.texts[name] = pc.if_else(lacking, texts, series.texts[name])

    def _add_attributes(self, series: SeriesTable, new: Bools) -> None:
        """Make attributes of the table's other columns, and tell of those that the `new` series lack."""
        table, rows = self._table, self._rows(series)
        for name, cells in series.columns.items():
            if (lacking := new & marks(cells.is_null())).any():
                table.notice(
                    f"{table.name}: {lacking.sum():,} new series have no {name}, such as "
                    f"{series.describe(int(lacking.argmax()))}, so filters on it miss them. Add it there."
                )
        for column in self._attributes:
            if folded(column) not in map(folded, series.texts):
                series.add(column, table, from_numpy(rows, rows < 0))
                table.notice(f"{table.name}: the column {quoted(column)} is taken as an attribute.")

    def resolved(self, series: SeriesTable, starts: Ints, end: int) -> Lifecycle:
        """The series have rows from their `starts` up to the lead, which begins at `end`."""
        rows = self._rows(series)
        listed = np.flatnonzero(rows >= 0)
        rows = rows[listed]
        wheres, which = np.unique(np.array(["", *self._likes]), return_inverse=True)
        filter_of = np.full(series.count, -1)
        filter_of[listed] = which[1:][rows] - 1
        has_history = starts < end
        first, stop = (periods[rows] for periods in self._stretches)
        has_history[listed] = np.maximum(starts[listed], first) < np.minimum(stop, end)
        if (blind := ~has_history[listed] & (filter_of[listed] < 0) & (stop > end)).any():
            self._table.notice(
                f"{self._table.place(rows[blind.argmax()])}: "
                f"{series.describe(listed[blind.argmax()])} has no "
                'history since its start, so its forecast rests on nothing. Give it a filter under "like".'
            )
        filters, examples = Filters(series), first_rows(which[1:], len(wheres))[1:].tolist()
        matched = [filters.meeting(self._likes[row], self._table.place(row)) for row in examples]
        sources, depths = _without_loops(matched, filter_of)

        sites, group = self._sites(series), np.full(series.count, -1)
        order = np.argsort(filter_of, kind="stable")
        followers = np.split(order, np.searchsorted(filter_of[order], np.arange(len(matched))))[1:]
        members, depth = [np.empty(0, np.int64)], list[int]()
        for k, row in enumerate(examples):
            if not len(ids := sources[k][(has_history | (filter_of >= 0))[sources[k]]]):
                raise TallycastError(
                    f"{self._table.place(row)}: the filter `{self._likes[row]}` matches only series with "
                    'no history, or whose own "like" leads back to it. Choose established series.'
                )
            # A series follows those at its own site, such as its depot, if there are any.
            own = np.where(np.isin(sites[followers[k]], sites[ids]), sites[followers[k]], -1)
            distinct, index = np.unique(own, return_inverse=True)
            group[followers[k]] = len(depth) + index
            members += [ids if site < 0 else ids[sites[ids] == site] for site in distinct]
            depth += [depths[k]] * len(distinct)
        return Lifecycle(
            series=listed,
            start=first,
            stop=stop,
            scale=self._scales[rows],
            group=group[listed],
            offsets=offsets_of(np.array([len(ids) for ids in members[1:]], np.int64)),
            members=np.concatenate(members),
            depth=np.array(depth, np.int64),
        )


def _without_loops(matched: list[Ints], filter_of: Ints) -> tuple[list[Ints], list[int]]:
    """Each filter's series, less those whose own filter leads back to it; and the filter's depth."""
    from scipy.sparse import csgraph, csr_array

    if not matched:
        return [], []
    needs = [np.setdiff1d(filter_of[ids], -1) for ids in matched]
    edges, offsets = np.concatenate(needs), offsets_of(np.array([len(need) for need in needs]))
    graph = csr_array((np.ones(len(edges)), edges, offsets), shape=(len(needs), len(needs)))
    loop = np.append(csgraph.connected_components(graph, connection="strong")[1], -1)
    earlier = {k: need[loop[need] != loop[k]].tolist() for k, need in enumerate(needs)}
    depths = [0] * len(matched)
    for k in TopologicalSorter(earlier).static_order():
        depths[k] = max((depths[j] + 1 for j in earlier[k]), default=0)
    return [ids[loop[filter_of[ids]] != loop[k]] for k, ids in enumerate(matched)], depths
