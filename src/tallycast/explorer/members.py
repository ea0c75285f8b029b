"""The series of a view, from the largest forecast down, a page at a time."""

from typing import Any

import numpy as np
import pyarrow as pa

from tallycast.aggregate.query import aggregate
from tallycast.core.arrays import Ints
from tallycast.core.calendar import Interval
from tallycast.core.phrases import counted
from tallycast.core.shard import SERIES_ID
from tallycast.explorer.address import Address, paging
from tallycast.explorer.open_run import OpenRun
from tallycast.report.charts import PALETTE, members_chart
from tallycast.report.groups import Group
from tallycast.report.wording import series_name, value_name
from tallycast.settings.aggregate import Question

_MOST_ATTRIBUTES = 3


def members(explored: OpenRun, address: Address) -> dict[str, Any]:
    question, profile = explored.question(address), explored.profile
    series = explored.matching(question.where)
    if not len(series):
        return {"members": []}
    totals = explored.lead_totals[series]
    page = address.page("series_page", len(series), len(PALETTE))
    ranked = np.argsort(-np.abs(totals), kind="stable")[page.start : page.stop]
    chosen, attributes = series[ranked], profile.attributes[:_MOST_ATTRIBUTES]

    averages = explored.run.rules.averages
    whole = totals.sum() if totals.min() >= 0 and not averages else 0
    rows = [
        {
            "keys": keys,
            "name": series_name(keys),
            "attributes": [value_name(text) for text in described],
            "forecast": total / profile.horizon if averages else total,
            "share": total / whole if whole else None,
        }
        for keys, described, total in zip(
            explored.labels(chosen, profile.by),
            explored.labels(chosen, attributes),
            totals[ranked].tolist(),
            strict=True,
        )
    ]
    chart = members_chart(
        _histories(explored, chosen, question.interval),
        [row["name"] for row in rows],
        whole=address.one("history") == "all",
        stacked=address.one("scale") == "stacked",
    )
    ahead = f"{'Average' if averages else 'Forecast'}, next {counted(profile.horizon, profile.interval)}"
    return {
        "header": {"name": " · ".join(profile.by) or "Series", "attributes": attributes, "forecast": ahead},
        "members": rows,
        "chart": chart,
        "paging": paging(page, len(series), len(PALETTE)),
    }


def _histories(explored: OpenRun, series: Ints, interval: Interval | None) -> list[Group]:
    """Each series as an aggregate of one, in the order given."""
    order = np.argsort(series)
    among = (
        explored.run.series.select([SERIES_ID]).take(series[order]).append_column("place", pa.array(order))
    )
    table = aggregate(explored.run, Question(by=("place",), interval=interval, variance="same"), among)
    answer = explored.as_answer(table, interval)
    return [answer[place] for place in range(len(answer))]
