"""The one function behind named aggregates, `tallycast query`, `Store.query` and the explorer."""

import numpy as np
import pyarrow as pa

from tallycast.aggregate import variance
from tallycast.aggregate.bottom_up import BottomUp, add_up, order_leaves
from tallycast.aggregate.calibration import LEAST_ERRORS
from tallycast.aggregate.direct import forecast_directly
from tallycast.aggregate.selection import Selection, select
from tallycast.aggregate.sums import Sums, sum_errors, sum_leaves
from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Bits, Floats
from tallycast.core.flags import Flag, words
from tallycast.core.limits import limits
from tallycast.errors import TallycastError
from tallycast.settings.aggregate import Question
from tallycast.store.export import beside
from tallycast.store.run import Run
from tallycast.store.tables import column
from tallycast.tables.output import dates

_MOST_CELLS = 10_000_000


def plan(run: Run, question: Question, among: pa.Table | None = None) -> tuple[Selection, Timeline]:
    """Everything that can be wrong with a question, found without reading a forecast."""
    selection = select(run.series if among is None else among, question.where, question.by)
    timeline = Timeline.of(run, question.interval)
    if not timeline.periods:
        raise TallycastError(
            f"The history and the lead do not cover one whole {timeline.calendar.interval}. "
            "Ask for a finer interval."
        )
    if (
        selection.groups > 1
        and selection.groups * (timeline.windows.end - timeline.windows.start) > _MOST_CELLS
    ):
        raise TallycastError(
            f"Grouping by {', '.join(question.by)} gives {selection.groups:,} groups, which is over "
            f"{_MOST_CELLS:,} periods in all. Add a filter, or export the forecasts table."
        )
    return selection, timeline


def aggregate(run: Run, question: Question, among: pa.Table | None = None) -> pa.Table:
    """Answer `question` from the leaves of `run`, or from those `among` some rows of its series."""
    selection, timeline = plan(run, question, among)
    average = question.statistic == "average"
    sums: Sums = {}
    if question.adds:
        sums = sum_leaves(run, selection, leaf_variance=question.variance == "sum")
        summed = add_up(sums, timeline, average)
    else:
        summed = order_leaves(run, selection, timeline, question.statistic)
    direct, direct_std = forecast_directly(summed, timeline, run.rules)

    std, flags = direct_std, np.zeros(direct.shape, np.uint32)
    if question.variance == "proportional":
        std, flags = variance.proportional(summed.predict, direct, direct_std)
    elif question.variance == "sum":
        std = variance.summed(sums, timeline, average)
    elif question.variance == "calibrated" and question.adds:
        std, flags = variance.calibrated(run, sum_errors(run, selection), sums, timeline, average, direct_std)

    level, sign = question.level or run.rules.level, run.rules.sign
    nonnegative = (~summed.negative if sign == "auto" else np.array([sign == "nonnegative"]))[:, None]
    lower, upper = limits(
        summed.predict, direct_std if question.limits == "shift" else std, nonnegative, level
    )
    direct_lower, direct_upper = limits(direct, direct_std, nonnegative, level)
    columns = {
        "actual": summed.actual,
        "predict": summed.predict,
        "std": std,
        "lower": lower,
        "upper": upper,
        "error": summed.actual - summed.predict,
        "direct_predict": direct,
        "direct_std": direct_std,
        "direct_lower": direct_lower,
        "direct_upper": direct_upper,
    }
    return _table(selection, timeline, summed, columns, flags)


def remarks(table: pa.Table) -> list[str]:
    """What a reader of an answer should know, beyond its numbers."""
    if not any("uncalibrated" in flags for flags in table["flags"].unique().to_pylist()):
        return []
    return [
        f"Rows flagged uncalibrated have too few past errors (under {LEAST_ERRORS} periods) to calibrate on, "
        "so their limits come from the direct forecast."
    ]


def _table(
    selection: Selection, timeline: Timeline, summed: BottomUp, columns: dict[str, Floats], flags: Bits
) -> pa.Table:
    shown = ~np.isnan(summed.series)
    group, step = np.nonzero(shown)
    calendar = timeline.calendar
    flags[summed.partial] |= np.uint32(Flag.PARTIAL)
    table = pa.table(
        {"date": dates(calendar.times(timeline.periods.start + step), calendar.interval)}
        | {name: column(values[shown]) for name, values in columns.items()}
        | {"series": summed.series[shown].astype(np.int64), "flags": words(flags[shown]).dictionary_decode()}
    )
    return beside(selection.labels.take(group), table, ["name"]) if selection.labels.num_columns else table
