"""The locks that a run met, for whoever looks at some of its series."""

import numpy as np
import pyarrow as pa

from tallycast.aggregate.selection import meeting
from tallycast.core.arrays import Ints
from tallycast.store.run import Run

LOCKS = "locks.parquet"

_NONE = pa.schema(
    {"where": pa.string(), "from": pa.date32(), "to": pa.date32(), "value": pa.float64()}
    | {"change": pa.string(), "note": pa.string()}
).empty_table()


def locks_of(run: Run, series: Ints) -> pa.Table:
    """The locks that cover any of these series."""
    if LOCKS not in run.files:
        return _NONE
    locks, chosen = run.read(LOCKS), run.series.take(series)
    wheres = locks["where"].to_pylist()
    covers = {where: not where or len(meeting(chosen, where)[0]) > 0 for where in set(wheres)}
    return locks.filter(np.array([covers[where] for where in wheres], bool))
