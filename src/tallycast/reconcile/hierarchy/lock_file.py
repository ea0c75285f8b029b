"""Reads a file of planners' locks: which leaves each covers, over which periods, and what it asks."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from scipy import sparse

from tallycast.aggregate.selection import select
from tallycast.core.arrays import Bools, Floats, Ints, Times, offsets_of
from tallycast.core.calendar import Calendar
from tallycast.core.location import Location
from tallycast.core.shard import Profile
from tallycast.errors import TallycastError
from tallycast.tables.output import dates
from tallycast.tables.reading import listed_places
from tallycast.tables.side_table import Table, read_table

_COLUMNS = (
    "A file of locks has the columns where; date, or from and to; value, or change; and optionally note."
)
_PERCENT = re.compile(r"([+-]?) ?(\d+(?:\.\d*|,\d\d?)?|\.\d+)\s?%")
_FRACTION = re.compile(r"-?(0(\.\d+)?|1)")
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Cells:
    """Leaves that meet the same filters and have the same floor form a cell, which locks treat as one."""

    of_leaf: Ints
    nonnegative: Bools
    offsets: Ints
    held: Ints
    """Filter `k` holds the cells `held[offsets[k]:offsets[k + 1]]`."""

    def __len__(self) -> int:
        return len(self.nonnegative)

    @cached_property
    def members(self) -> sparse.csr_array:
        """A row for each filter, and a column for each cell."""
        shape = len(self.offsets) - 1, len(self)
        return sparse.csr_array((np.ones(len(self.held)), self.held, self.offsets), shape=shape)


@dataclass(frozen=True)
class Locks:
    """The locks that reach into the lead. Each has a `value` or a `change`, and NaN for the other."""

    calendar: Calendar
    origin: int
    places: list[str]
    wheres: list[str]
    notes: list[str]
    filter: Ints
    first: Floats
    stop: Floats
    """With `first`, each lock's span in periods from the origin. A month may begin or end inside a week."""
    value: Floats
    change: Floats
    """In percent."""
    averages: bool
    """Whether a value is the mean over its periods, as a query's is for such data, and not their total."""
    cells: Cells
    notices: list[str]

    @property
    def total(self) -> Floats:
        return self.value * (self.stop - self.first) if self.averages else self.value

    def steps(self, rows: Ints) -> Ints:
        """The periods from the first that some of these locks cover to the last, counted from the origin."""
        return np.arange(np.floor(self.first[rows].min()), np.ceil(self.stop[rows].max())).astype(np.int64)

    def shares(self, rows: Ints, steps: Ints) -> Floats:
        """How much of each period each of these locks covers."""
        covered = np.minimum(self.stop[rows, None], steps + 1) - np.maximum(self.first[rows, None], steps)
        return np.asarray(np.maximum(covered, 0))

    def overlapping(self, rows: Ints) -> Iterator[Ints]:
        """Splits `rows` into sets that share no period, and so can be met one by one."""
        rows = rows[np.argsort(self.first[rows], kind="stable")]
        reach = np.maximum.accumulate(np.ceil(self.stop[rows]))
        sets = np.split(rows, np.flatnonzero(self.first[rows][1:] >= reach[:-1]) + 1)
        return (np.sort(found) for found in sets if len(found))

    def named(self, rows: Ints) -> str:
        return listed_places([self.places[row] for row in rows])

    def dated(self, rows: Ints) -> str:
        first, last = map(self.calendar.label, self.origin + self.steps(rows)[[0, -1]])
        return first if first == last else f"{first} to {last}"

    def table(self, rows: Ints) -> pa.Table:
        """These locks as a run keeps them. `from` and `to` are the first and the last period covered."""
        periods = self.origin + np.array([np.floor(self.first), np.ceil(self.stop) - 1], np.int64)
        first, last = (dates(self.calendar.times(edge), self.calendar.interval) for edge in periods)
        columns = {
            "where": pa.array(self.wheres, pa.string()),
            "from": first,
            "to": last,
            "value": pa.array(self.value, from_pandas=True),
            "change": pa.array([None if np.isnan(c) else f"{c:+g}%" for c in self.change], pa.string()),
            "note": pa.array(self.notes, pa.string()),
        }
        return pa.table(columns).take(rows)


def read_locks(
    path: Location, series: pa.Table, profile: Profile, nonnegative: Bools, averages: bool
) -> Locks:
    table = read_table(path, expected=["where"])
    for choices in (["where"], ["date", "from"], ["value", "change"]):
        if not any(map(table.has, choices)):
            raise TallycastError(f'{table.name} has no column "{choices[0]}". {_COLUMNS}')
    table.tell_of_unused(["where", "date", "from", "to", "value", "change"])
    value, change = _amounts(table)
    first, stop = _spans(table, profile, open_ended=np.isnan(value))
    rows = _in_the_lead(table, profile, first, stop, ~np.isnan(value))
    for column in ("date", "from", "to"):
        table.tell_of_firsts(column, profile.calendar, closes=column != "from", rows=rows)
    wheres, notes = _texts(table, "where"), _texts(table, "note")
    which, chosen = _filters(table, series, {row: wheres[row] for row in rows.tolist()})
    return Locks(
        calendar=profile.calendar,
        origin=profile.end,
        places=[table.place(row) for row in rows],
        wheres=[wheres[row] for row in rows],
        notes=[notes[row] for row in rows],
        filter=which,
        # A change is one of the forecast, so it leaves alone what is past or not yet forecast.
        first=np.where(np.isnan(value), np.maximum(first, 0), first)[rows],
        stop=np.minimum(stop, profile.horizon)[rows],
        value=value[rows],
        change=change[rows],
        averages=averages,
        cells=_cells(chosen, nonnegative),
        notices=table.notices,
    )


def _texts(table: Table, column: str) -> list[str]:
    return (
        [text.strip() for text in table.text(column).to_pylist()] if table.has(column) else [""] * len(table)
    )


def _refuse(table: Table, wrong: Bools, message: str) -> None:
    if wrong.any():
        raise TallycastError(f"{table.place(int(wrong.argmax()))}: {message}")


def _amounts(table: Table) -> tuple[Floats, Floats]:
    percents = np.array(["%" in text for text in _texts(table, "value")], bool)
    _refuse(table, percents, 'a value is a total, not a percentage. Put it in a column "change".')
    value = table.numbers("value") if table.has("value") else np.full(len(table), np.nan)
    texts = enumerate(_texts(table, "change"))
    change = np.array([_percent(table, row, text) if text else np.nan for row, text in texts])
    given = np.sum(~np.isnan([value, change]), axis=0)
    _refuse(table, given == 0, "the lock has no value. Give the total or a change, or remove the row.")
    _refuse(table, given == 2, "the lock has both a value and a change. Leave one of them empty.")
    _refuse(
        table, change < -100, "a change cannot take away more than 100%. For a negative total, give a value."
    )
    return value, change


def _percent(table: Table, row: int, text: str) -> float:
    if found := _PERCENT.fullmatch(text.removeprefix("'").replace("−", "-")):
        return float(found[1] + found[2].replace(",", "."))
    if table.is_workbook and _FRACTION.fullmatch(text):
        table.notice(f'{table.name}: numbers under "change" are read as percent cells, so 0.1 is +10%.')
        return round(100 * float(text), 12)
    raise TallycastError(
        f'{table.place(row)}, column "change": "{text}" is not a percentage. Write it as text, such as +10% '
        'or -2.5%, or give the new total under "value".'
    )


def _spans(table: Table, profile: Profile, open_ended: Bools) -> tuple[Floats, Floats]:
    date, since, until = (_edges(table, name, profile) for name in ("date", "from", "to"))
    dated, begins, ends = (~np.isnan(edges[0]) for edges in (date, since, until))
    _refuse(
        table,
        dated & (begins | ends),
        'the lock has both a date and a range. Keep "date", or "from" and "to".',
    )
    _refuse(table, ~dated & ~begins, 'the lock has no date. Give "date", or "from" and "to".')
    _refuse(table, begins & ~ends & ~open_ended, 'a value needs an end to its range. Give "to".')
    first, stop = np.fmin(date[0], since[0]), np.nan_to_num(np.fmin(date[1], until[1]), nan=np.inf)
    _refuse(table, stop <= first, '"to" is before "from". Swap them.')
    return first, stop


def _edges(table: Table, column: str, profile: Profile) -> Floats:
    """Where each cell's time begins and stops, in periods from the origin. NaN for an empty cell."""
    edges, calendar = np.full((2, len(table)), np.nan), profile.calendar
    if not table.has(column):
        return edges
    starts, stops = table.spans(column, calendar)
    given = ~np.isnat(starts)
    starts, stops = starts[given], stops[given]
    exact = np.array([_position(calendar, starts), _position(calendar, stops)])
    inside = exact[1] - exact[0] < 1 - 1e-9
    too_fine = given.copy()
    too_fine[given] = inside & (stops - starts > _DAY)
    name = calendar.interval.replace("_", " ")
    _refuse(
        table,
        too_fine,
        f'"{column}" is only part of a {name}, which is the interval of the data. Lock a whole {name}.',
    )
    # A day or a clock time stands for the period that holds it.
    edges[:, given] = np.where(inside, np.floor(exact[0]) + np.array([[0], [1]]), exact) - profile.end
    return edges


def _position(calendar: Calendar, times: Times) -> Floats:
    period = calendar.periods(times)
    opens, closes = calendar.times(period), calendar.times(period + 1)
    return np.asarray(period + (times - opens) / (closes - opens))


def _in_the_lead(table: Table, profile: Profile, first: Floats, stop: Floats, valued: Bools) -> Ints:
    """The rows that bind. A total cannot be met unless all of its periods are known or forecast."""
    label = profile.calendar.label
    lead = f"the lead, which runs from {label(profile.end)} to {label(profile.end + profile.horizon - 1)}"
    if (beyond := valued & (stop > profile.horizon)).any():
        row = int(beyond.argmax())
        needed = int(np.ceil(stop[row]))
        raise TallycastError(
            f"{table.place(row)}: {label(profile.end + needed - 1)} is not in {lead}. Correct the date, or "
            f"raise forecast.horizon to {needed}."
        )
    start = f"the data, which starts on {label(profile.start)}"
    early = valued & (stop > 0) & (first < profile.start - profile.end)
    _refuse(
        table, early, f"the lock begins before {start}, so its total so far is not known. Begin it later."
    )
    passed, waiting = stop <= 0, first >= profile.horizon
    for rows, why in ((passed, "the period has passed"), (waiting, f"the change begins after {lead}")):
        table.tell_of_rows(np.flatnonzero(rows), f"skipped, because {why}.")
    return np.flatnonzero(~passed & ~waiting)


def _filters(table: Table, series: pa.Table, wheres: dict[int, str]) -> tuple[Ints, list[Ints]]:
    """Each lock's filter, and each filter's leaves. An empty filter takes every series."""
    numbers: dict[str, int] = {}
    chosen: list[Ints] = []
    for row, where in wheres.items():
        if where not in numbers:
            numbers[where] = len(chosen)
            try:
                chosen.append(select(series, where or None).series)
            except TallycastError as error:
                raise TallycastError(f"{table.place(row)}: {error}") from error
    return np.array([numbers[where] for where in wheres.values()], np.int64), chosen


def _cells(chosen: list[Ints], nonnegative: Bools) -> Cells:
    cell, unused = nonnegative.astype(np.int64), 2
    for leaves in chosen:
        old, inverse = np.unique(cell[leaves], return_inverse=True)
        cell[leaves], unused = unused + inverse, unused + len(old)
    _, example, cell = np.unique(cell, return_index=True, return_inverse=True)
    held = [np.unique(cell[leaves]) for leaves in chosen]
    offsets = offsets_of(np.array([len(cells) for cells in held], np.int64))
    return Cells(cell, nonnegative[example], offsets, np.concatenate([np.empty(0, np.int64), *held]))
