"""Finds the series of a subset, and the groups that they fall into."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tallycast import sql
from tallycast.aggregate import guard
from tallycast.core.arrays import Ints
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError, suggest


@dataclass(frozen=True)
class Selection:
    """The chosen series in rising order, the group of each, and a row of `by` values for each group."""

    series: Ints
    group: Ints
    labels: pa.Table

    @property
    def groups(self) -> int:
        return self.labels.num_rows if self.labels.num_columns else 1


def select(series: pa.Table, where: str | None = None, by: Sequence[str] = ()) -> Selection:
    """The rows of the `series` table that meet `where`, of which there must be one at least."""
    columns = [name for name in series.column_names if name != SERIES_ID]
    by = list(dict.fromkeys(column_named(name, columns) for name in by))
    if where is None and not by:
        ids = series[SERIES_ID].to_numpy().astype(np.int64)
        return Selection(ids, np.zeros_like(ids), pa.table({}))

    condition = "true" if where is None else where
    ids, group = meeting(series, condition, by)
    if not len(ids):
        raise guard.refusal(
            condition,
            "matches no series. Check its spelling and case against `tallycast export STORE series`.",
        )
    if not by:
        return Selection(ids, group, pa.table({}))
    examples = ids[np.unique(group, return_index=True)[1]]
    return Selection(
        ids, group, series.select(by).take(np.searchsorted(series[SERIES_ID].to_numpy(), examples))
    )


def meeting(series: pa.Table, condition: str, by: Sequence[str] = ()) -> tuple[Ints, Ints]:
    """The series that meet `condition`, which may be none, and the group of each."""
    guard.check(condition, [name for name in series.column_names if name != SERIES_ID])
    rank = f"dense_rank() OVER (ORDER BY {', '.join(map(sql.identifier, by))}) - 1" if by else "0"
    with guard.sandbox(condition) as cursor:
        cursor.register("series", series)
        found = cursor.execute(sql.query("select_series", group=rank, condition=condition)).fetchnumpy()
    return np.asarray(found[SERIES_ID], np.int64), np.asarray(found["__group"], np.int64)


def column_named(name: str, columns: Sequence[str]) -> str:
    """As in SQL, the case of a name does not matter."""
    for column in sorted(columns, key=lambda column: column != name):
        if column.casefold() == name.casefold():
            return column
    raise TallycastError(f'Cannot group by "{name}", which is no key or attribute. {suggest(name, columns)}')
