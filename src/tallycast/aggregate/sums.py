"""Sums the forecasts and the past errors of a selection's leaves, by group and period."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import duckdb
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tallycast import sql
from tallycast.aggregate.selection import Selection
from tallycast.core.arrays import Floats
from tallycast.core.calendar import Calendar
from tallycast.core.kernels import kernel
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError
from tallycast.store.run import Run, shard_name
from tallycast.store.tables import unpacked

Sums = dict[str, Floats]
"""By name, a matrix with a row per group and a column per period. It is NaN where nothing was summed."""


@cache
def _database() -> duckdb.DuckDBPyConnection:
    return sql.connect()


def sum_leaves(run: Run, selection: Selection, leaf_variance: bool) -> Sums:
    """The columns of `sum_leaves.sql`, over all of the run's periods."""
    profile = run.profile
    everything = len(selection.series) == profile.series and selection.groups == 1
    with scanning(run, selection, "forecasts") as (cursor, files):
        statement = sql.query(
            "sum_leaves",
            files=files,
            join_members="" if everything else f"JOIN members USING ({SERIES_ID})",
            group="__group" if selection.groups > 1 else "0::INTEGER",
            more=", sum(std * std) AS variance" if leaf_variance else "",
        )
        rows = cursor.sql(statement).to_arrow_table()
    return matrices(
        rows, selection.groups, profile.calendar, range(profile.start, profile.end + profile.horizon)
    )


@contextmanager
def scanning(run: Run, selection: Selection, table: str) -> Iterator[tuple[duckdb.DuckDBPyConnection, str]]:
    """A connection that knows the selection as `members`, and an SQL list of the files that hold it."""
    shards = np.flatnonzero(np.diff(np.searchsorted(selection.series, run.profile.bounds))).tolist()
    members = {SERIES_ID: selection.series.astype(np.int32), "__group": selection.group.astype(np.int32)}
    with _database().cursor() as cursor:
        cursor.register("members", pa.table(members))
        try:
            yield cursor, f"[{', '.join(map(sql.file_literal, run.paths(table, shards)))}]"
        except (duckdb.Error, OSError) as error:
            for file in (run.files[shard_name(table, shard)] for shard in shards):
                if file.fault(thorough=True):
                    raise TallycastError(
                        f"{file.path} cannot be read. Restore it from a backup, or run the config again."
                    ) from error
            raise


def matrices(rows: pa.Table, groups: int, calendar: Calendar, periods: range) -> Sums:
    """Spread rows that are keyed by `__group` and `date` into a matrix for each other column."""
    cells = rows["__group"].to_numpy(), calendar.periods(rows["date"].to_numpy()) - periods.start
    sums = {}
    for name in rows.drop_columns(["__group", "date"]).column_names:
        sums[name] = np.full((groups, len(periods)), np.nan)
        sums[name][cells] = rows[name].to_numpy()
    return sums


_BATCH_VALUES = 1_000_000


def sum_errors(run: Run, selection: Selection) -> Sums:
    """Over all of the run's periods: each group's `residual` and `backtest` errors, which hold the leaves'
    correlation, and its variance without that, at one step (`independent`) and in the lead (`grown`).
    """
    past = run.profile.end - run.profile.start
    periods = past + run.profile.horizon
    # For each sum: the stored column, where its periods end, and whether it is squared.
    sources = {
        "residual": ("residual", past, False),
        "backtest": ("backtest", past, False),
        "independent": ("scale", periods, True),
        "grown": ("growth", periods, True),
    }
    sums = {name: np.full((selection.groups, periods), np.nan) for name in sources}
    with scanning(run, selection, "errors") as (cursor, files):
        chosen = cursor.sql(sql.query("select_errors", files=files))
        for batch in chosen.to_arrow_reader(max(_BATCH_VALUES // periods, 1)):
            group = batch["__group"].to_numpy()
            for name, (column, end, squared) in sources.items():
                rows = unpacked(batch[column])
                _add_rows(sums[name], group, rows, end - rows.shape[1], squared)
    return sums


@kernel
def _add_rows(
    sums: Floats, group: NDArray[np.int32], rows: NDArray[np.float32], first: int, squared: bool
) -> None:
    """A sum stays NaN until a value that is not NaN joins it."""
    for i in range(len(rows)):
        total = sums[group[i], first:]
        for t in range(rows.shape[1]):
            value = np.float64(rows[i, t])
            value = value * value if squared else value
            if not np.isnan(value):
                total[t] = value if np.isnan(total[t]) else total[t] + value
