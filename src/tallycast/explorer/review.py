"""A planner's review of a group: the series that need a look, and the overrides."""

from typing import Any

import numpy as np

from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Ints
from tallycast.core.shard import SERIES_ID
from tallycast.evaluate.overrides import locks_of
from tallycast.explorer.address import Address, paging
from tallycast.explorer.open_run import MOST_EXCEPTIONS, OpenRun
from tallycast.report.wording import REASONS, amount, series_name

_ROWS_A_PAGE = 10


def needs_a_look(opened: OpenRun, address: Address) -> dict[str, Any]:
    question, by = opened.question(address), opened.profile.by
    listed = opened.exceptions(question.where, question.times)
    page = address.page("look_page", len(listed), _ROWS_A_PAGE)
    shown = listed[page.start : page.stop]
    return {
        "header": [
            " · ".join(by) or "Series",
            "At stake" + (f", × {question.times}" if question.times else ""),
        ],
        "rows": [
            {"keys": keys, "name": series_name(keys), "reason": REASONS[row["reason"]]}
            | {"size": row["size"], "detail": row["detail"]}
            for keys, row in zip(
                opened.labels(shown[SERIES_ID].to_numpy(), by), shown.to_pylist(), strict=True
            )
        ],
        "paging": paging(page, len(listed), _ROWS_A_PAGE),
        "more": len(listed) == MOST_EXCEPTIONS,
    }


def overrides(opened: OpenRun, address: Address) -> dict[str, Any]:
    """The locks in force, and all that the page needs to write the row of another."""
    question = opened.whole(address, times=None)
    group, timeline = opened.answer(question)[0], Timeline.of(opened.run, question.interval)
    fine, predict = opened.profile.calendar, group.values("predict")

    def period(row: int) -> dict[str, Any]:
        """A date stands for a whole fine period, so a month that cuts a week has to go by its name."""
        name, number = group.name(row), group.periods[row]
        first, stop = fine.periods(group.calendar.times([number, number + 1])).tolist()
        ends = [fine.label(first), fine.label(stop - 1)] if timeline.nests else [name, name]
        size = float(timeline.windows.sizes(number))
        return {
            "name": name,
            "ends": ends,
            "forecast": None if np.isnan(predict[row]) else predict[row],
            "size": size,
        }

    return {
        "where": question.where or "",
        "periods": [period(row) for row in range(group.history, len(predict))],
        "averages": opened.run.rules.averages,
        "locks": lock_rows(opened, opened.matching(question.where)),
    }


def lock_rows(opened: OpenRun, series: Ints) -> list[tuple[str, str, str, str]]:
    """The filter, the periods, the amount and the note of each lock that covers any of these series."""
    calendar, rows = opened.profile.calendar, []
    for lock in locks_of(opened.run, series).to_pylist():
        ends = calendar.periods(np.array([lock["from"], lock["to"]], "datetime64[s]")).tolist()
        periods = " to ".join(dict.fromkeys(map(calendar.name, ends)))
        rows.append(
            (
                lock["where"] or "All series",
                periods,
                lock["change"] or amount(lock["value"]),
                lock["note"] or "",
            )
        )
    return rows
