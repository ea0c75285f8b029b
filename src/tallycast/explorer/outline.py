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


def outline(opened: OpenRun) -> dict[str, Any]:
    run, profile = opened.run, opened.profile
    intervals = INTERVALS[INTERVALS.index(profile.interval) :]
    return {
        "run": opened.manifest.run,
        "store": opened.store.resolve().name,
        "report": REPORT in run.files,
        "failed": [check.text for check in opened.manifest.findings.failed],
        "columns": [_column(opened, name) for name in opened.columns],
        "example": _example(opened),
        "choices": {
            "interval": [interval for interval in intervals if Timeline.of(run, interval).periods],
            "statistic": get_args(Statistic),
            "times": [name for name in profile.attributes if is_number(run.series[name].type)],
            "limits": get_args(Limits),
        },
        "adding": [name for name in get_args(Statistic) if Question(statistic=name).adds],
        "variances": {statistic: _variances(statistic) for statistic in get_args(Statistic)},
        "defaults": Question(interval=profile.interval, level=run.rules.level).model_dump(),
    }


def _column(opened: OpenRun, name: str) -> dict[str, Any]:
    """An attribute of many different numbers is a quantity, which has a range and no list."""
    values = opened.run.series[name]
    distinct, numeric = opened.facet(name).distinct, is_number(values.type)
    listed = not numeric or name in opened.profile.by or distinct <= _FEW_VALUES
    ends = (
        [end.cast("string").as_py() for end in pc.min_max(values).values()] if numeric and distinct else None
    )
    # A planner rarely begins with a list of thousands, or with a column that names each series.
    handy = not listed or 1 < distinct <= min(MOST_VALUES, max(len(values) // 2, _FEW_VALUES))
    return {"name": name, "listed": listed, "range": ends, "handy": handy}


def _example(opened: OpenRun) -> str:
    """A condition to show as a pattern."""
    columns = opened.columns[:1]
    [values] = opened.labels(np.array([0]), columns)
    return one_of(opened.run.series.field(columns[0]), values) if columns else ""


def _variances(statistic: Statistic) -> list[str]:
    suited = []
    for variance in get_args(Variance):
        with suppress(ValueError):
            Question(statistic=statistic, variance=variance)
            suited.append(variance)
    return suited
