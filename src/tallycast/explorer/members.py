"""The series of a view, from the largest forecast down, a page at a time."""

from typing import Any

import numpy as np
import pyarrow as pa

from tallycast.aggregate.query import aggregate
from tallycast.aggregate.selection import numbers_of
from tallycast.core.arrays import Ints
from tallycast.core.phrases import counted
from tallycast.core.shard import SERIES_ID
from tallycast.explorer.address import Address, paging
from tallycast.explorer.open_run import OpenRun
from tallycast.report.charts import PALETTE, members_chart
from tallycast.report.groups import Answer, Group
from tallycast.report.wording import series_name, value_name
from tallycast.settings.aggregate import Question

_MOST_ATTRIBUTES = 3


def members(opened: OpenRun, address: Address) -> dict[str, Any]:
    question, profile = opened.question(address), opened.profile
    series = opened.matching(question.where)
    if not len(series):
        return {"members": []}
    totals = opened.lead_totals[series]
    if question.times:
        totals = totals * numbers_of(opened.run.series, question.times, "Cannot multiply by")[series]
        series, totals = series[~np.isnan(totals)], totals[~np.isnan(totals)]
        if not len(series):
            return {"members": []}
    page = address.page("series_page", len(series), len(PALETTE))
    ranked = np.argsort(-np.abs(totals), kind="stable")[page.start : page.stop]
    chosen, attributes = series[ranked], profile.attributes[:_MOST_ATTRIBUTES]

    averages = opened.run.rules.averages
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
            opened.labels(chosen, profile.by),
            opened.labels(chosen, attributes),
            totals[ranked].tolist(),
            strict=True,
        )
    ]
    chart = members_chart(
        _histories(opened, chosen, question),
        [row["name"] for row in rows],
        whole=address.one("history") == "all",
        stacked=address.one("scale") == "stacked",
    )
    times = f" × {question.times}" if question.times else ""
    ahead = (
        f"{'Average' if averages else 'Forecast'}{times}, next {counted(profile.horizon, profile.interval)}"
    )
    return {
        "header": {"name": " · ".join(profile.by) or "Series", "attributes": attributes, "forecast": ahead},
        "members": rows,
        "chart": chart,
        "paging": paging(page, len(series), len(PALETTE)),
    }


def _histories(opened: OpenRun, series: Ints, asked: Question) -> list[Group]:
    """Each series as an aggregate of one, in the order given."""
    order = np.argsort(series)
    among = opened.run.series.select([SERIES_ID]).take(series[order]).append_column("place", pa.array(order))
    question = Question(by=("place",), interval=asked.interval, times=asked.times, variance="same")
    answer = Answer.of(aggregate(opened.run, question, among), opened.profile, question)
    return [answer[place] for place in range(len(answer))]
