"""Sums the forecasts and the past errors of a selection's leaves, by group and period."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import duckdb
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tallycast import sql
from tallycast.aggregate.selection import Selection
from tallycast.core.arrays import Floats, Ints, ratio
from tallycast.core.calendar import Calendar
from tallycast.core.kernels import kernel
from tallycast.core.shard import SERIES_ID, Profile
from tallycast.errors import TallycastError
from tallycast.store.run import Run, shard_name
from tallycast.store.tables import unpacked

Sums = dict[str, Floats]
"""By name, a matrix with a row per group and a column per period. It is NaN where nothing was summed."""


@cache
def _database() -> duckdb.DuckDBPyConnection:
    return sql.connect()


def sum_leaves(run: Run, selection: Selection, leaf_variance: bool = False) -> Sums:
    """The columns of `sum_leaves.sql`, over all of the run's periods."""
    profile = run.profile
    everything = (
        len(selection.series) == profile.series and selection.groups == 1 and selection.weight is None
    )
    weights = weighting(selection)
    more = ", sum({times}{times}std * std) AS variance" if leaf_variance else ""
    if follows_hierarchy(run):
        more += ", sum({times}(predict - base)) FILTER (NOT contains(flags, 'locked')) AS moved"
    with scanning(run, selection, "forecasts") as (cursor, files):
        statement = sql.query(
            "sum_leaves",
            files=files,
            join_members="" if everything else f"JOIN members USING ({SERIES_ID})",
            group="__group" if selection.groups > 1 else "0::INTEGER",
            more=more.format(**weights),
            **weights,
        )
        rows = cursor.sql(statement).to_arrow_table()
    return matrices(
        rows, selection.groups, profile.calendar, range(profile.start, profile.end + profile.horizon)
    )


def weighting(selection: Selection) -> dict[str, str]:
    """What the SQL files need to multiply each leaf by its weight."""
    if selection.weight is None:
        return {"times": "", "positive": ""}
    return {"times": "__weight * ", "positive": " AND __weight >= 0"}


def follows_hierarchy(run: Run) -> bool:
    return run.rules.errors is not None and run.rules.errors.reconciled


@contextmanager
def scanning(run: Run, selection: Selection, table: str) -> Iterator[tuple[duckdb.DuckDBPyConnection, str]]:
    """A connection that knows the selection as `members`, and an SQL list of the files that hold it."""
    shards = np.flatnonzero(np.diff(np.searchsorted(selection.series, run.profile.bounds))).tolist()
    members = {SERIES_ID: selection.series.astype(np.int32), "__group": selection.group.astype(np.int32)}
    weights = {} if selection.weight is None else {"__weight": selection.weight}
    with _database().cursor() as cursor:
        cursor.register("members", pa.table(members | weights))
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


class ErrorRows(NamedTuple):
    """Some leaves' rows of the `errors` table, with the group and the weight of each."""

    columns: dict[str, NDArray[np.float32]]
    group: Ints
    weight: Floats

    @classmethod
    def of(cls, stored: pa.Table, group: Ints, weight: Floats | None = None) -> "ErrorRows":
        names = [name for name in stored.column_names if not name.startswith("__")]
        columns = {name: unpacked(stored[name].combine_chunks()) for name in names}
        return cls(columns, group, np.ones(len(group)) if weight is None else weight)


def sum_errors(run: Run, selection: Selection) -> Sums:
    profile = run.profile
    with scanning(run, selection, "errors") as (cursor, files):
        chosen = cursor.sql(sql.query("select_errors", files=files))
        size = max(_BATCH_VALUES // (profile.end + profile.horizon - profile.start), 1)
        batches = (
            ErrorRows.of(
                pa.table(batch),
                batch["__group"].to_numpy().astype(np.int64),
                None if selection.weight is None else batch["__weight"].to_numpy().copy(),
            )
            for batch in chosen.to_arrow_reader(size)
        )
        return add_errors(batches, selection.groups, profile)


def add_errors(batches: Iterable[ErrorRows], groups: int, profile: Profile) -> Sums:
    """The sums of the leaves' errors, over all of the run's periods.

    residual, backtest   each group's own errors, which hold the leaves' correlation
    independent, grown   its variance without that correlation: at one step, and in the lead
    doubt                the standard errors of guessed levels, which add, since leaves may share a guess
    share                one column: 1 over the root of the number of equal leaves that it amounts to
    unit                 one column: what its outcomes are whole multiples of, or else 0
    """
    past = profile.end - profile.start
    periods = past + profile.horizon
    # For each sum: the stored column, where its periods end, and whether it is squared.
    sources = {
        "residual": ("residual", past, False),
        "backtest": ("backtest", past, False),
        "independent": ("scale", periods, True),
        "grown": ("growth", periods, True),
        "doubt": ("doubt", periods, False),
    }
    sums = {name: np.full((groups, periods), np.nan) for name in sources}
    second, fourth, least, most = (
        np.zeros(groups),
        np.zeros(groups),
        np.full(groups, np.inf),
        np.zeros(groups),
    )
    for columns, group, weight in batches:
        for name, (column, end, squared) in sources.items():
            if (rows := columns.get(column)) is not None:
                _add_rows(sums[name][:, end - rows.shape[1] : end], group, weight, rows, squared)
        variance = np.nan_to_num(weight * columns["scale"][:, -profile.horizon]) ** 2
        np.add.at(second, group, variance)
        np.add.at(fourth, group, np.sign(weight) * variance**2)
        unit = weight * (columns["whole"][:, 0] > 0.5 if "whole" in columns else 0)
        np.minimum.at(least, group, unit)
        np.maximum.at(most, group, unit)
    share = ratio(np.sqrt(np.maximum(fourth, 0)), second)
    return sums | {"share": share[:, None], "unit": np.where(least == most, most, 0)[:, None]}


@kernel
def _add_rows(sums: Floats, group: Ints, weight: Floats, rows: NDArray[np.float32], squared: bool) -> None:
    """A sum stays NaN until a value that is not NaN joins it."""
    for i in range(len(rows)):
        total = sums[group[i]]
        for t in range(rows.shape[1]):
            value = weight[i] * rows[i, t]
            value = value * value if squared else value
            if not np.isnan(value):
                total[t] = value if np.isnan(total[t]) else total[t] + value
