"""Finds the series of a subset, and the groups that they fall into."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tallycast import sql
from tallycast.aggregate import guard
from tallycast.core.arrays import Floats, Ints
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError, suggest
from tallycast.store.run import Run

_MOST_NAMED = 3


@dataclass(frozen=True)
class Selection:
    """The chosen series in rising order, the group of each, and a row of `by` values for each group."""

    series: Ints
    group: Ints
    labels: pa.Table
    weight: Floats | None = None
    """What each series is multiplied by."""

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
    examples = np.zeros(group.max() + 1, np.int64)
    examples[group] = ids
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


def weighted(run: Run, selection: Selection, times: str) -> tuple[Selection, Ints]:
    """The selection with the attribute `times` as its weights, less the series that lack it; and those."""
    weight = numbers_of(run.series, times, "Cannot multiply by")[selection.series]
    if not (known := ~np.isnan(weight)).any():
        raise TallycastError(f'Cannot multiply by "{times}", which is empty for every chosen series.')
    groups, group = np.unique(selection.group[known], return_inverse=True)
    labels = selection.labels.take(groups) if selection.labels.num_columns else selection.labels
    return Selection(selection.series[known], group, labels, weight[known]), selection.series[~known]


def numbers_of(series: pa.Table, name: str, refusal: str) -> Floats:
    """A numeric attribute, with NaN where it is empty or infinite."""
    name = column_named(name, [column for column in series.column_names if column != SERIES_ID], refusal)
    numeric = [
        field.name
        for field in series.drop_columns(SERIES_ID).schema
        if pa.types.is_integer(field.type)
        or pa.types.is_floating(field.type)
        or pa.types.is_decimal(field.type)
    ]
    if name not in numeric:
        fix = f"These do: {', '.join(numeric)}." if numeric else "List a numeric column in data.attributes."
        raise TallycastError(f'{refusal} "{name}", which does not hold numbers. {fix}')
    values = series[name].cast(pa.float64(), safe=False).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def some_series(run: Run, series: Ints) -> str:
    """How many series there are, with the keys of the first few."""
    rows = run.series.select(run.profile.by).take(series[:_MOST_NAMED]).to_pylist() if run.profile.by else []
    names = [" / ".join(map(str, row.values())) for row in rows] + ["…"] * (len(series) > _MOST_NAMED)
    return f"{len(series):,} series" + (f" ({', '.join(names)})" if names else "")


def column_named(name: str, columns: Sequence[str], refusal: str = "Cannot group by") -> str:
    """As in SQL, the case of a name does not matter."""
    for column in sorted(columns, key=lambda column: column != name):
        if column.casefold() == name.casefold():
            return column
    raise TallycastError(f'{refusal} "{name}", which is no key or attribute. {suggest(name, columns)}')
