"""The actuals and predictions of an aggregate, from its leaves, at the interval asked for."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tallycast import sql
from tallycast.aggregate.selection import Selection
from tallycast.aggregate.sums import Sums, matrices, scanning, weighting
from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Bools, Floats
from tallycast.settings.aggregate import Statistic
from tallycast.store.run import Run
from tallycast.tables.output import dates


@dataclass(frozen=True)
class BottomUp:
    """Each matrix has a row per group and a column per period shown."""

    series: Floats
    """How many leaves have started; NaN before the first."""
    actual: Floats
    predict: Floats
    filled: Floats
    """What the direct forecast is fitted to: predictions stand in for missing actuals. NaN unless whole."""
    so_far: Floats | None
    """In a period that straddles the last actual, what its actuals add up to. None unless leaves add."""
    partial: Bools
    nonnegative: Bools
    """A column that says, for each group, whether none of its leaves may be negative."""


def divisor(sums: Sums, average: bool) -> Floats | float:
    return sums["series"] if average else 1.0


def nonnegative(sums: Sums) -> Bools:
    return np.asarray(~(sums["nonnegative"] == 0).any(axis=1, keepdims=True))


def add_up(sums: Sums, timeline: Timeline, average: bool) -> BottomUp:
    waiting = np.isnan(sums["series"])
    actual, predict, filled = (
        np.where(waiting, 0, sums[name] / divisor(sums, average)) for name in ("actual", "predict", "filled")
    )
    past = np.arange(waiting.shape[1]) < timeline.fine_history
    nothing = np.zeros(waiting.shape)
    begins_inside = timeline.any(waiting)
    # A missing actual adds nothing to a total, even where it is the group's only one: so groups add up.
    missing = past & np.isnan(actual) & (not timeline.averages)
    unseen = ~timeline.any(~missing & ~waiting)
    return BottomUp(
        series=timeline.most(sums["series"]),
        actual=np.where(unseen, np.nan, timeline.add(np.where(missing, 0, actual))),
        predict=timeline.add_past_and_lead(predict, np.nan_to_num(filled), predict),
        filled=np.where(begins_inside, np.nan, timeline.add(filled)),
        so_far=timeline.add_past_and_lead(nothing, np.nan_to_num(filled), nothing),
        partial=begins_inside | timeline.any(past & (sums["observed"] < sums["series"])),
        nonnegative=nonnegative(sums),
    )


def order_leaves(run: Run, selection: Selection, timeline: Timeline, statistic: Statistic) -> BottomUp:
    with scanning(run, selection, "forecasts") as (cursor, files):
        cursor.register("terms", _terms(timeline))
        rows = cursor.sql(
            sql.query("order_leaves", files=files, statistic=statistic, **weighting(selection))
        ).to_arrow_table()
    found = matrices(rows, selection.groups, timeline.calendar, timeline.periods)
    past = np.arange(len(timeline.periods)) < timeline.history
    return BottomUp(
        series=found["series"],
        actual=found["actual"],
        predict=found["predict"],
        filled=found["filled"],
        so_far=None,
        partial=past & (found["observed"] < found["series"]),
        nonnegative=nonnegative(found),
    )


def _terms(timeline: Timeline) -> pa.Table:
    """For each fine `date`, the `period` that it adds into. In an `open` one, actuals so far count."""
    target, source, weight = timeline.terms
    fine, shown = timeline.windows.fine, timeline.calendar
    return pa.table(
        {
            "date": dates(fine.times(timeline.windows.start + source), fine.interval),
            "period": dates(shown.times(timeline.periods.start + target), shown.interval),
            "weight": weight,
            "size": np.bincount(target)[target],
            "open": target >= timeline.history,
        }
    )
