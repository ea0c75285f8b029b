"""`data.exclude`: the periods of some series that the models take as missing."""

from typing import NamedTuple

import numpy as np

from tallycast.core.arrays import Bools, Ints, offsets_of, ranges
from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.errors import TallycastError
from tallycast.ingest.filters import Filters
from tallycast.ingest.series_table import SeriesTable, describe
from tallycast.tables.reading import folded, listing, quoted
from tallycast.tables.side_table import Table

ALWAYS = 1 << 40
"""Further from 1970 than any period, so it stands for an open end."""


class Stretches(NamedTuple):
    """For each row of a table, the periods from `first` up to `stop`."""

    first: Ints
    stop: Ints


def stretches(table: Table, opening: str, closing: str, calendar: Calendar) -> Stretches:
    """Both dates are included, with the whole of their periods. An empty cell leaves that end open."""
    never = np.full(len(table), np.datetime64("NaT", "s"))
    opens = table.spans(opening, calendar)[0] if table.has(opening) else never
    closes = table.spans(closing, calendar)[1] - np.timedelta64(1, "s") if table.has(closing) else never
    if (backward := closes < opens).any():
        row = int(backward.argmax())
        raise TallycastError(
            f"{table.place(row)}: {quoted(closing)} is {quoted(table.text(closing)[row])}, which is before "
            f"{quoted(opening)} ({table.text(opening)[row]}). Correct one of the dates."
        )
    table.tell_of_firsts(opening, calendar, closes=False)
    table.tell_of_firsts(closing, calendar, closes=True)
    first, stop = np.full(len(table), -ALWAYS), np.full(len(table), ALWAYS)
    first[~np.isnat(opens)] = calendar.periods(opens[~np.isnat(opens)])
    stop[~np.isnat(closes)] = calendar.periods(closes[~np.isnat(closes)]) + 1
    return Stretches(first, stop)


def covered(panel: Panel, series: Ints, first: Ints, stop: Ints) -> Bools:
    """Marks the values of `series[i]` from `first[i]` up to `stop[i]`, for each i."""
    zero, starts, size = panel.offsets[1:][series] - panel.end, panel.starts[series], len(panel.values) + 1
    opens, closes = (np.bincount(zero + np.clip(p, starts, panel.end), minlength=size) for p in (first, stop))
    return np.asarray(np.cumsum(opens - closes)[:-1] > 0)


class Exclusions:
    """Rows that choose the same series share a choice, so that the series are listed once for all of them."""

    def __init__(self, table: Table, series: SeriesTable, calendar: Calendar) -> None:
        labels = [name for name in series.texts if table.has(name) and folded(name) not in ("from", "to")]
        _check_columns(table, labels)
        self._calendar, self._stretches = calendar, stretches(table, "from", "to", calendar)
        if (undated := (self._stretches.first == -ALWAYS) & (self._stretches.stop == ALWAYS)).any():
            raise TallycastError(
                f'{table.place(int(undated.argmax()))}: both "from" and "to" are empty, which would exclude '
                "the whole history. Fill in one of them, or remove the row."
            )
        choice, chosen = _choices(table, series, labels)
        self._rows = np.argsort(choice, kind="stable")
        self._offsets = offsets_of(np.bincount(choice, minlength=len(chosen)))
        members = np.concatenate([np.empty(0, np.int64), *chosen])
        order = np.argsort(members, kind="stable")
        self._series = members[order]
        self._choice = np.repeat(np.arange(len(chosen)), [len(ids) for ids in chosen])[order]

    def marks(self, first: int, actual: Panel) -> Bools:
        """For each value of the shard that begins with the series `first`, whether it is excluded."""
        here = slice(*np.searchsorted(self._series, [first, first + len(actual)]))
        counts = np.diff(self._offsets)[self._choice[here]]
        rows = self._rows[ranges(self._offsets[self._choice[here]], counts)]
        series = np.repeat(self._series[here] - first, counts)
        opens, stops = self._stretches.first[rows], self._stretches.stop[rows]
        if actual.calendar != self._calendar:
            opens, stops = (
                self._windows(opens, actual.calendar),
                self._windows(stops - 1, actual.calendar) + 1,
            )
        return covered(actual, series, opens, stops)

    def _windows(self, periods: Ints, coarse: Calendar) -> Ints:
        dated = np.abs(periods) < ALWAYS - 1
        return np.where(dated, coarse.periods(self._calendar.times(periods * dated)), periods)


def _check_columns(table: Table, labels: list[str]) -> None:
    for name in ("from", "to", *([] if labels else ["where"])):
        if not table.has(name):
            raise TallycastError(
                f'{table.name} has no column "{name}". The table of data.exclude has the columns where, from '
                f"and to, and this one has {listing(table.columns)}."
            )
    table.tell_of_unused(["where", "from", "to", *labels])


def _choices(table: Table, series: SeriesTable, labels: list[str]) -> tuple[Ints, list[Ints]]:
    """Each row's choice, and the series of each choice: those that meet its filter and have its labels."""
    filters, numbers, chosen = Filters(series), dict[tuple[str, ...], int](), list[Ints]()
    wheres = table.text("where").to_pylist() if table.has("where") else [""] * len(table)
    texts = {name: table.text(name) for name in labels}
    rows = list(zip(wheres, *(cells.to_pylist() for cells in texts.values()), strict=True))
    for row, cells in enumerate(rows):
        if cells in numbers:
            continue
        numbers[cells], place = len(chosen), table.place(row)
        stated = {name: cell for name, cell in zip(labels, cells[1:], strict=True) if cell}
        found = filters.having(stated) if stated else filters.meeting(cells[0], place)
        if stated and cells[0]:
            found = np.intersect1d(found, filters.meeting(cells[0], place))
        if not len(found):
            named = describe({name: texts[name] for name in stated}, row)
            reason = "does not meet the filter" if len(filters.having(stated)) else "is not in the data"
            raise TallycastError(f"{place}: {named} {reason}. Correct the row, or remove it.")
        chosen.append(found)
    return np.array([numbers[cells] for cells in rows], np.int64), chosen
