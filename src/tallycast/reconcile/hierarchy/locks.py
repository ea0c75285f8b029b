"""Moves the leaves until the planners' locks hold, and refuses locks that cannot.

Each lock is one total over some cells and periods. Raking moves everything under it by the same percentage,
so a lock on a month is spread over its days and its leaves in the shape that the forecast had.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy import sparse

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.errors import TallycastError
from tallycast.reconcile.hierarchy.lock_file import Locks
from tallycast.reconcile.hierarchy.nodes import ReadShards, ShardForecast
from tallycast.reconcile.hierarchy.raking import TOLERANCE, RequiredTotals, contradiction, rake
from tallycast.store.tables import period_table


@dataclass(frozen=True)
class Moves:
    """A row for each period of the lead. A cell has a column for its leaves at zero, and one for the rest."""

    before: Floats
    size: Floats
    count: Floats
    after: Floats
    locked: Bools
    met: Bools
    """For each lock, whether it holds. If not, a notice says why it was skipped."""
    notices: list[str]


def check_values(locks: Locks) -> None:
    """Refuse values that cannot hold together, whatever the actuals and the forecasts are."""
    for rows in locks.overlapping(np.flatnonzero(~np.isnan(locks.value))):
        # Periods that lie under the same locks are alike, so those at the locks' edges stand for all.
        edges = np.floor(np.concatenate([locks.first[rows], locks.stop[rows]])).astype(np.int64)
        steps = np.union1d(edges, edges + 1)
        nonnegative = np.tile(locks.cells.nonnegative, len(steps))
        totals = RequiredTotals(_members(locks, rows, steps, 1), locks.total[rows], nonnegative)
        if not totals.feasible():
            raise _refusal(locks, rows, totals)


def solve_locks(leaves: ReadShards, locks: Locks) -> Moves:
    periods, every = int(np.ceil(locks.stop.max())), np.arange(len(locks.places))
    past = np.arange(min(int(np.floor(locks.first.min())), 0), 0)
    sums, so_far = np.zeros((3, periods, 2 * len(locks.cells))), np.zeros((len(locks.cells), len(past)))
    for shard in leaves():
        x, amount, movable = _amounts(shard, locks, periods)
        for into, term in zip(sums, (x, np.abs(x), 1.0 * movable), strict=True):
            np.add.at(into.ravel(), amount.ravel(), term.ravel())
        np.add.at(so_far, locks.cells.of_leaf[shard.series], _filled(shard, len(past)))

    known = ((locks.cells.members @ so_far)[locks.filter] * locks.shares(every, past)).sum(axis=1)
    rest = locks.total - known
    rest[np.abs(rest) < TOLERANCE * np.abs(known)] = 0
    before, size, count = sums
    moves = Moves(before, size, count, before.copy(), np.zeros(before.shape, bool), every >= 0, [])
    for rows in locks.overlapping(every):
        _meet(locks, rows, rest, moves)
    return moves


def apply_locks(shard: ShardForecast, locks: Locks, moves: Moves) -> tuple[Prediction, pa.Table]:
    """The new prediction, and the table of what each locked period was predicted at before."""
    periods = len(moves.before)
    x, amount, movable = _amounts(shard, locks, periods)
    before, size, count, after = (
        v.ravel()[amount] for v in (moves.before, moves.size, moves.count, moves.after)
    )
    locked = moves.locked.ravel()[amount] & movable
    share = np.where(x == 0, 1, np.abs(x)) / np.where(x == 0, np.maximum(count, 1), size)
    # For leaves of one sign both forms are the same, but this one loses no digits in a deep cut.
    moved = np.where(np.abs(before) == size, share * after, x + share * (after - before))
    lead = shard.lead()
    flags = np.zeros(lead.shape, np.uint32)
    lead[:, :periods] = np.where(locked, moved, x)
    flags[:, :periods] = locked * np.uint32(Flag.LOCKED)
    flags[:, :periods] |= (locked & (x == 0) & (after != 0)) * np.uint32(Flag.EQUAL_SPLIT)
    layout = Panel(locks.calendar, locks.origin + periods, np.arange(len(x) + 1) * periods, x.ravel())
    unlocked = period_table(shard.first, layout, {"predict": layout.values}).filter(locked.ravel())
    return shard.with_lead(lead, flags), unlocked


def _meet(locks: Locks, rows: Ints, rest: Floats, moves: Moves) -> None:
    """Meet one set of overlapping locks, whose values leave `rest` to the lead.

    A lock that has begun may have been overtaken by its actuals. That is no mistake in the file, so it is
    skipped, and the run goes on.
    """
    steps = (steps := locks.steps(rows))[steps >= 0]
    while len(rows):
        members = _members(locks, rows, steps, 2)
        used = (members.sum(axis=0) > 0).reshape(len(steps), -1) & (moves.count[steps] > 0)
        step, column = np.nonzero(used)
        members, at = members[:, used.ravel()], (steps[step], column)
        forecast = members @ moves.before[at]
        wanted = np.where(np.isnan(rest[rows]), forecast * (1 + locks.change[rows] / 100), rest[rows])
        totals = RequiredTotals(members, wanted, np.tile(locks.cells.nonnegative, 2)[column])
        if (met := rake(totals, moves.before[at], moves.size[at], moves.count[at])) is not None:
            moves.after[at], moves.locked[at] = met, True
            if len(idle := rows[np.isnan(rest[rows]) & (members @ moves.size[at] == 0)]):
                moves.notices.append(
                    f"{locks.named(idle)}: a change does nothing to a forecast of zero. Give a value."
                )
            return
        if totals.feasible():
            raise TallycastError(
                f"{locks.named(rows)}: these locks all but contradict each other, and cannot be met "
                "precisely. Remove any that follows from the others."
            )
        guilty = rows[contradiction(totals)]
        if not len(begun := guilty[locks.first[guilty] < 0]):
            raise _refusal(locks, rows, totals)
        longest = begun[np.argmax(locks.stop[begun] - locks.first[begun])]
        moves.met[longest], rows = False, rows[rows != longest]
        moves.notices.append(_overtaken(locks, longest, guilty[guilty != longest], rest[longest]))


def _members(locks: Locks, rows: Ints, steps: Ints, columns: int) -> sparse.csr_array:
    """A row for each lock. For each period there are `columns` columns for each cell."""
    cells = sparse.hstack([locks.cells.members[locks.filter[rows]]] * columns, format="csr")
    parts = [sparse.diags_array(share) @ cells for share in locks.shares(rows, steps).T]
    members = sparse.csr_array(sparse.hstack(parts))
    members.eliminate_zeros()
    return members


def _amounts(shard: ShardForecast, locks: Locks, periods: int) -> tuple[Floats, Ints, Bools]:
    """The leaves' first predictions, where in `Moves` each belongs, and whether it may move."""
    x, cells = shard.lead()[:, :periods], len(locks.cells)
    amount = locks.cells.of_leaf[shard.series, None] + cells * (x == 0) + 2 * cells * np.arange(periods)
    return x, amount, ~shard.inactive()[:, :periods]


def _filled(shard: ShardForecast, periods: int) -> Floats:
    """The last actuals. As in a query, a prediction stands in for one that is missing."""
    window = shard.actual.end - periods, shard.actual.end
    actual = shard.actual.matrix(*window)
    return np.nan_to_num(np.where(np.isnan(actual), shard.current.predict.matrix(*window), actual))


def _overtaken(locks: Locks, row: int, others: Ints, rest: float) -> str:
    place, total = locks.places[row], locks.total[row]
    if len(others):
        return f"{place}: skipped, because with the actuals so far it contradicts {locks.named(others)}."
    why = "already exceed" if rest < 0 else "fall short, and none of its series is still active to reach"
    return (
        f"{place}: skipped, because the actuals so far, {total - rest:,.10g} in all, {why} the lock's total "
        f"of {total:,.10g}. Correct the value, or remove the row."
    )


def _refusal(locks: Locks, rows: Ints, totals: RequiredTotals) -> TallycastError:
    signed = replace(totals, nonnegative=np.zeros_like(totals.nonnegative))
    only_by_sign = signed.feasible()
    rows = rows[contradiction(totals if only_by_sign else signed)]
    date = locks.dated(rows)
    if len(rows) > 1:
        cause = f"these locks contradict each other for {date}" + (
            ", unless some series is negative. Change or remove one of them, or set forecast.sign to any."
            if only_by_sign
            else ". Change or remove one of them."
        )
    elif only_by_sign:
        cause = (
            f"the lock for {date} is negative, and its series may not be. "
            "Correct it, or set forecast.sign to any."
        )
    else:
        cause = f"by data.lifecycle, none of the lock's series is active in {date}. Correct either file."
    return TallycastError(f"{locks.named(rows)}: {cause}")
