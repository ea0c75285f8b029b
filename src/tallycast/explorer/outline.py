"""What a page has to know of a run before it asks anything: its columns, and the choices that it allows."""

from contextlib import suppress
from typing import Any, get_args

import numpy as np
import pyarrow.compute as pc

from tallycast.aggregate.timeline import Timeline
from tallycast.core.calendar import INTERVALS
from tallycast.explorer.address import one_of
from tallycast.explorer.open_run import MOST_VALUES, OpenRun
from tallycast.report.document import REPORT
from tallycast.settings.aggregate import Limits, Question, Statistic, Variance
from tallycast.tables.cells import is_number

_FEW_VALUES = 30


def outline(explored: OpenRun) -> dict[str, Any]:
    run, profile = explored.run, explored.profile
    intervals = INTERVALS[INTERVALS.index(profile.interval) :]
    return {
        "run": explored.manifest.run,
        "store": explored.store.resolve().name,
        "report": REPORT in run.files,
        "columns": [_column(explored, name) for name in explored.columns],
        "example": _example(explored),
        "choices": {
            "interval": [interval for interval in intervals if Timeline.of(run, interval).periods],
            "statistic": get_args(Statistic),
            "limits": get_args(Limits),
        },
        "variances": {statistic: _variances(statistic) for statistic in get_args(Statistic)},
        "defaults": Question(interval=profile.interval, level=run.rules.level).model_dump(),
    }


def _column(explored: OpenRun, name: str) -> dict[str, Any]:
    """An attribute of many different numbers is a quantity, which has a range and no list."""
    values = explored.run.series[name]
    distinct, numeric = pc.count_distinct(values).as_py(), is_number(values.type)
    listed = not numeric or name in explored.profile.by or distinct <= _FEW_VALUES
    ends = (
        [end.cast("string").as_py() for end in pc.min_max(values).values()] if numeric and distinct else None
    )
    # A planner rarely begins with a list of thousands, or with a column that names each series.
    handy = not listed or 1 < distinct <= min(MOST_VALUES, max(len(values) // 2, _FEW_VALUES))
    return {"name": name, "listed": listed, "range": ends, "handy": handy}


def _example(explored: OpenRun) -> str:
    """A condition to show as a pattern."""
    columns = explored.columns[:1]
    [values] = explored.labels(np.array([0]), columns)
    return one_of(explored.run.series.field(columns[0]), values) if columns else ""


def _variances(statistic: Statistic) -> list[str]:
    suited = []
    for variance in get_args(Variance):
        with suppress(ValueError):
            Question(statistic=statistic, variance=variance)
            suited.append(variance)
    return suited
