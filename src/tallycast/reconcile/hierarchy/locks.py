"""Reads planners' locks, refuses those that cannot hold, and moves the leaves until the others do."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
from scipy import sparse

from tallycast.aggregate.selection import select
from tallycast.core.arrays import Bools, Floats, Ints, offsets_of
from tallycast.core.flags import Flag
from tallycast.core.prediction import Prediction
from tallycast.core.shard import Profile
from tallycast.errors import TallycastError
from tallycast.reconcile.hierarchy.nodes import ReadShards, ShardForecast
from tallycast.reconcile.hierarchy.raking import RequiredTotals, contradiction, rake
from tallycast.tables.side_table import Table, read_table

_COLUMNS = "where", "date", "value"


@dataclass(frozen=True)
class Locks:
    """Leaves that meet the same filters and have the same floor form a cell, which locks treat as one."""

    places: list[str]
    filter: Ints
    step: Ints
    """Each lock's period, counted from the start of the lead."""
    value: Floats
    cell: Ints
    """For each leaf."""
    nonnegative: Bools
    """For each cell."""
    offsets: Ints
    cells: Ints
    """Filter `k` holds `cells[offsets[k]:offsets[k + 1]]`."""
    notices: list[str]

    @cached_property
    def steps(self) -> Ints:
        return np.unique(self.step)

    @cached_property
    def members(self) -> sparse.csr_array:
        shape = len(self.offsets) - 1, len(self.nonnegative)
        return sparse.csr_array((np.ones(len(self.cells)), self.cells, self.offsets), shape=shape)

    def totals(self, step: int) -> RequiredTotals:
        rows = self.step == step
        return RequiredTotals(self.members[self.filter[rows]], self.value[rows], self.nonnegative)

    def named(self, rows: Ints) -> str:
        """Such as "locks.csv, line 2, line 3 and line 7"."""
        first, *others = (self.places[row] for row in rows)
        file = first.rpartition(", ")[0] + ", "
        *most, last = [first, *(place.removeprefix(file) for place in others)]
        return f"{', '.join(most)} and {last}" if most else last


def read_locks(path: Path, series: pa.Table, profile: Profile, nonnegative: Bools) -> Locks:
    table = read_table(path, expected=_COLUMNS)
    for name in _COLUMNS:
        if not table.has(name):
            raise TallycastError(
                f'{table.name} has no column "{name}". A file of locks has the columns {", ".join(_COLUMNS)}.'
            )
    step, value = _steps(table, profile), table.numbers("value")
    if np.isnan(value).any():
        place = table.place(int(np.isnan(value).argmax()))
        raise TallycastError(f"{place}: the lock has no value. Give the total, or remove the row.")
    which, chosen = _filters(table, series)

    cell, unused = nonnegative.astype(np.int64), 2
    for leaves in chosen:
        old, inverse = np.unique(cell[leaves], return_inverse=True)
        cell[leaves], unused = unused + inverse, unused + len(old)
    _, example, cell = np.unique(cell, return_index=True, return_inverse=True)
    cells = [np.unique(cell[leaves]) for leaves in chosen]
    locks = Locks(
        places=[table.place(row) for row in range(len(table))],
        filter=which,
        step=step,
        value=value,
        cell=cell,
        nonnegative=nonnegative[example],
        offsets=offsets_of(np.array([len(held) for held in cells], np.int64)),
        cells=np.concatenate([np.empty(0, np.int64), *cells]),
        notices=table.notices,
    )
    for locked in locks.steps.tolist():
        _check(locks, locked, profile.calendar.label(profile.end + locked))
    return locks


def _steps(table: Table, profile: Profile) -> Ints:
    step = profile.calendar.periods(table.times("date", profile.interval)) - profile.end
    if (outside := (step < 0) | (step >= profile.horizon)).any():
        row, label = int(outside.argmax()), profile.calendar.label
        fix = "remove the lock" if step[row] < 0 else f"raise forecast.horizon to {step[row] + 1}"
        raise TallycastError(
            f"{table.place(row)}: {label(profile.end + step[row])} is not in the lead, which runs from "
            f"{label(profile.end)} to {label(profile.end + profile.horizon - 1)}. Correct the date, or {fix}."
        )
    return step


def _filters(table: Table, series: pa.Table) -> tuple[Ints, list[Ints]]:
    """Each lock's filter, and each filter's leaves. An empty filter takes every series."""
    numbers: dict[str, int] = {}
    which: list[int] = []
    chosen: list[Ints] = []
    for row, text in enumerate(table.text("where").to_pylist()):
        if (where := text.strip()) not in numbers:
            numbers[where] = len(chosen)
            try:
                chosen.append(select(series, where or None).series)
            except TallycastError as error:
                raise TallycastError(f"{table.place(row)}: {error}") from error
        which.append(numbers[where])
    return np.array(which, np.int64), chosen


def _check(locks: Locks, step: int, date: str) -> None:
    totals = locks.totals(step)
    if totals.feasible():
        return
    signed = replace(totals, nonnegative=np.zeros_like(totals.nonnegative))
    only_by_sign = signed.feasible()
    rows = np.flatnonzero(locks.step == step)[contradiction(totals if only_by_sign else signed)]
    if not only_by_sign:
        cause = f"these locks contradict each other for {date}. Change or remove one of them."
    elif len(rows) == 1:
        cause = (
            f"the lock for {date} is negative, and its series may not be. "
            "Correct it, or set forecast.sign to any."
        )
    else:
        cause = (
            f"these locks contradict each other for {date}, unless some series is negative. "
            "Change or remove one of them, or set forecast.sign to any."
        )
    raise TallycastError(f"{locks.named(rows)}: {cause}")


@dataclass(frozen=True)
class Moves:
    """A row for each locked period. A cell has two columns: one for its leaves at zero, one for the rest."""

    before: Floats
    size: Floats
    count: Floats
    after: Floats
    locked: Bools


def solve_locks(leaves: ReadShards, locks: Locks) -> Moves:
    before, size, count = sums = np.zeros((3, len(locks.steps), 2 * len(locks.nonnegative)))
    for shard in leaves():
        x, amount = _amounts(shard, locks)
        for into, term in zip(sums, (x, np.abs(x), np.ones_like(x)), strict=True):
            np.add.at(into.ravel(), amount.ravel(), term.ravel())

    after, locked = before.copy(), np.zeros(before.shape, bool)
    for row, step in enumerate(locks.steps.tolist()):
        by_cell = locks.totals(step)
        members = sparse.csr_array(sparse.hstack([by_cell.members] * 2))
        locked[row] = used = (members.sum(axis=0) > 0) & (count[row] > 0)
        totals = RequiredTotals(members[:, used], by_cell.values, np.tile(by_cell.nonnegative, 2)[used])
        if (met := rake(totals, before[row, used], size[row, used], count[row, used])) is None:
            raise TallycastError(
                f"{locks.named(np.flatnonzero(locks.step == step))}: these locks all but contradict each "
                "other, and cannot be met precisely. Remove any that follows from the others."
            )
        after[row, used] = met
    return Moves(before, size, count, after, locked)


def apply_locks(shard: ShardForecast, locks: Locks, moves: Moves) -> Prediction:
    x, amount = _amounts(shard, locks)
    before, size, count, after, locked = (values.ravel()[amount] for values in vars(moves).values())
    share = np.where(x == 0, 1, np.abs(x)) / np.where(x == 0, count, size)
    # For leaves of one sign both forms are the same, but this one loses no digits in a deep cut.
    moved = np.where(np.abs(before) == size, share * after, x + share * (after - before))
    lead = shard.lead()
    flags = np.zeros(lead.shape, np.uint32)
    lead[:, locks.steps] = np.where(locked, moved, x)
    flags[:, locks.steps] = locked * np.uint32(Flag.LOCKED)
    flags[:, locks.steps] |= (locked & (x == 0) & (after != 0)) * np.uint32(Flag.EQUAL_SPLIT)
    return shard.with_lead(lead, flags)


def _amounts(shard: ShardForecast, locks: Locks) -> tuple[Floats, Ints]:
    """The leaves' predictions in the locked periods, and where in `Moves` each belongs."""
    x, cells = shard.lead()[:, locks.steps], len(locks.nonnegative)
    return x, locks.cell[shard.series, None] + cells * (x == 0) + 2 * cells * np.arange(len(locks.steps))
