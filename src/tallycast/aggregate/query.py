"""The one function behind named aggregates, `tallycast query`, `Store.query` and the explorer."""

import json
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tallycast.aggregate import variance
from tallycast.aggregate.bottom_up import BottomUp, add_up, order_leaves
from tallycast.aggregate.calibration import LEAST_ERRORS
from tallycast.aggregate.direct import forecast_directly
from tallycast.aggregate.selection import Selection, select, some_series, weighted
from tallycast.aggregate.subtotals import GroupSums
from tallycast.aggregate.sums import Sums
from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Bits, Bools, Floats
from tallycast.core.flags import Flag, words
from tallycast.core.limits import Distribution
from tallycast.errors import TallycastError
from tallycast.settings.aggregate import Question, quantile_name
from tallycast.store.key_columns import beside
from tallycast.store.run import Run
from tallycast.store.tables import column, with_period
from tallycast.tables.output import dates

_MOST_CELLS = 10_000_000
_NOTICES = b"notices"


class QueryPlan(NamedTuple):
    selection: Selection
    timeline: Timeline
    incomplete: Bools
    """For each group, whether a series is left out of it for want of the attribute `times`."""
    notices: list[str]


class _Rows(NamedTuple):
    """An answer, with a row per group and a column per period, up to the last one shown."""

    series: Floats
    actual: Floats
    std: Floats
    outcome: Distribution
    direct: Distribution
    flags: Bits


def plan(run: Run, question: Question, among: pa.Table | None = None) -> QueryPlan:
    """Everything that can be wrong with a question, found without reading a forecast."""
    selection = select(run.series if among is None else among, question.where, question.by)
    incomplete, notices = np.zeros(selection.groups, bool), []
    if question.times is not None:
        chosen, (selection, missing) = selection, weighted(run, selection, question.times)
        lacking = np.isin(chosen.series, missing)
        incomplete = np.isin(np.unique(chosen.group[~lacking]), chosen.group[lacking])
        if len(missing):
            notices.append(
                f'The attribute "{question.times}" is empty for {some_series(run, missing)}, which the '
                "answer leaves out. A group that lacks some is flagged left_out."
            )
    timeline = Timeline.of(run, question.interval)
    if question.cumulative and timeline.periods and timeline.history == len(timeline.periods):
        raise TallycastError(
            f"The lead does not reach the end of a {timeline.calendar.interval}, so it has no running total. "
            "Ask for a finer interval."
        )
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
    return QueryPlan(selection, timeline, incomplete, notices)


def aggregate(run: Run, question: Question, among: pa.Table | None = None) -> pa.Table:
    """Answer `question` from the leaves of `run`, or from those `among` some rows of its series."""
    planned = plan(run, question, among)
    rows = _answer(run, question, planned.selection, planned.timeline)
    rows.flags[planned.incomplete] |= np.uint32(Flag.LEFT_OUT)
    table = _table(planned, rows, question.level or run.rules.level, question.quantiles)
    return (
        table.replace_schema_metadata({_NOTICES: json.dumps(planned.notices)}) if planned.notices else table
    )


def notices(table: pa.Table) -> list[str]:
    """What an answer has left out."""
    return list(json.loads((table.schema.metadata or {}).get(_NOTICES, b"[]")))


def remarks(table: pa.Table) -> list[str]:
    """What a reader of an answer should know, beyond its numbers."""
    if not any("uncalibrated" in flags for flags in table["flags"].unique().to_pylist()):
        return notices(table)
    return [
        *notices(table),
        f"Rows flagged uncalibrated have too few past errors (under {LEAST_ERRORS} periods) to calibrate on, "
        "so their limits come from the direct forecast.",
    ]


def _answer(run: Run, question: Question, selection: Selection, shown: Timeline) -> _Rows:
    timeline = shown.fine if question.cumulative else shown
    average, calibrated = question.statistic == "average", question.adds and question.variance == "calibrated"
    limits = question.limits or ("quantile" if calibrated else "gaussian")
    sums: Sums = {}
    groups = GroupSums(run, selection)
    if question.adds:
        sums = groups.leaves(leaf_variance=question.variance == "sum")
        summed = add_up(sums, timeline, average)
    else:
        summed = order_leaves(run, selection, timeline, question.statistic)
    direct = Distribution(*forecast_directly(summed, timeline, run.rules), summed.nonnegative)

    errors = groups.errors() if calibrated or question.cumulative or limits == "quantile" else {}
    if not calibrated:
        sums.pop("moved", None)
    uncertainty = variance.Uncertainty(errors, sums, timeline, run.rules, average)
    std, flags = direct.std, np.zeros(direct.std.shape, np.uint32)
    if question.variance == "proportional":
        std, flags = variance.proportional(summed.predict, direct.predict, direct.std)
    elif question.variance == "sum":
        std = variance.summed(sums, timeline, average)
    elif calibrated:
        std, flags = uncertainty.calibrated(direct.std)
    flags[summed.partial] |= np.uint32(Flag.PARTIAL)

    if question.cumulative:
        rows = _running(uncertainty, summed, std, direct, flags, shown)
    else:
        outcome = Distribution(summed.predict, std, summed.nonnegative)
        if limits == "quantile" and summed.so_far is not None:
            outcome = uncertainty.distribution(summed.predict, std, summed.so_far)
        rows = _Rows(summed.series, summed.actual, np.hypot(std, uncertainty.moved), outcome, direct, flags)
    if limits == "quantile":
        return rows
    spread = rows.direct.std if limits == "shift" else rows.std
    return rows._replace(outcome=Distribution(rows.outcome.predict, spread, summed.nonnegative))


def _running(
    uncertainty: variance.Uncertainty,
    fine: BottomUp,
    std: Floats,
    direct: Distribution,
    flags: Bits,
    shown: Timeline,
) -> _Rows:
    """Running totals of the fine periods of the lead, read at the end of each period `shown`."""
    steps, past = shown.lead_steps, shown.fine_history
    outcome, std = uncertainty.running(fine.predict, std, steps)
    direct = Distribution(
        shown.running(direct.predict, steps), uncertainty.running_std(direct.std, steps), fine.nonnegative
    )
    last = np.ceil(steps[0]).astype(np.int64) - 1
    flags = np.bitwise_or.accumulate(flags[:, past:], axis=1)[:, last]
    if steps[0, 0] < shown.sizes[shown.history] - 1e-9:
        flags[:, 0] |= np.uint32(Flag.PARTIAL)
    return _Rows(fine.series[:, past + last], np.full(std.shape, np.nan), std, outcome, direct, flags)


def _table(planned: QueryPlan, rows: _Rows, level: float, percents: tuple[float, ...]) -> pa.Table:
    lower, upper, *quantiles = rows.outcome.quantiles([50 - level / 2, 50 + level / 2, *percents])
    direct_lower, direct_upper = rows.direct.limits(level)
    columns = {
        "actual": rows.actual,
        "predict": rows.outcome.predict,
        "std": rows.std,
        "lower": lower,
        "upper": upper,
        "error": rows.actual - rows.outcome.predict,
        "direct_predict": rows.direct.predict,
        "direct_std": rows.direct.std,
        "direct_lower": direct_lower,
        "direct_upper": direct_upper,
    }
    shown = ~np.isnan(rows.series)
    group, step = np.nonzero(shown)
    calendar, labels = planned.timeline.calendar, planned.selection.labels
    table = pa.table(
        {
            "date": dates(
                calendar.times(planned.timeline.periods.stop - shown.shape[1] + step), calendar.interval
            )
        }
        | {name: column(values[shown]) for name, values in columns.items()}
        | {
            "series": rows.series[shown].astype(np.int64),
            "flags": words(rows.flags[shown]).dictionary_decode(),
        }
        | {quantile_name(p): column(values[shown]) for p, values in zip(percents, quantiles, strict=True)}
    )
    table = with_period(table, calendar)
    return beside(labels.take(group), table, ["name"]) if labels.num_columns else table
