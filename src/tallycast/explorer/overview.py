"""The top of the page: how many series match, the headline figures, the charts, and how to ask again."""

import math
import sys
from pathlib import Path
from typing import Any

import pyarrow as pa
import yaml

from tallycast.aggregate.query import remarks
from tallycast.aggregate.selection import column_named
from tallycast.core.phrases import counted, shell_word
from tallycast.evaluate.overrides import locks_of
from tallycast.explorer.address import Address, paging
from tallycast.explorer.open_run import OpenRun
from tallycast.report.charts import forecast_chart
from tallycast.report.groups import Group, Row, adds_up, combined
from tallycast.report.wording import amount, comparison, subject
from tallycast.settings.aggregate import Question

Tile = tuple[str, str, str]
"""A name, a figure and a remark."""

_GROUPS_A_PAGE, _MOST_NOTES = 6, 3


def overview(opened: OpenRun, address: Address) -> dict[str, Any]:
    question = opened.question(address)
    matches = len(opened.matching(question.where))
    title = subject(
        question, opened.manifest.settings["data"].get("value"), question.interval or opened.profile.interval
    )
    head = {"title": title, "matches": matches, "series": opened.profile.series}
    if not matches:
        return head

    answer, whole = opened.answer(question), address.one("history") == "all"
    page = address.page("group_page", len(answer), _GROUPS_A_PAGE)
    groups = answer.largest(len(page), page.start)
    level = question.level or opened.run.rules.level
    adds = adds_up(question, opened.run)
    compared = ("direct_predict", "Direct forecast") if address.one("direct") else ()
    panels = [
        {
            "title": group.title,
            "labels": list(zip(_grouped_by(opened, question), group.labels.values(), strict=True)),
            "caption": caption(group, adds),
            "chart": forecast_chart(group, group.span(whole), level, *compared),
        }
        for group in groups
    ]
    return head | {
        "tiles": [] if question.by else tiles(groups[0], level, adds),
        "panels": panels,
        "paging": paging(page, len(answer), _GROUPS_A_PAGE),
        "note": span_note(max(groups, key=lambda group: group.history), whole),
        "footnote": " ".join(_footnotes(opened, groups, whole)),
        "command": command(opened.store, question, address.one("run")),
        "config": config(question),
    }


def afterword(opened: OpenRun, address: Address) -> dict[str, Any]:
    """What the top of the page can wait for: the limits of the whole lead, and the overrides in force."""
    question = opened.question(address)
    if not len(series := opened.matching(question.where)):
        return {"limits": "", "overrides": ""}
    locks = locks_of(opened.run, series)
    notes = list(dict.fromkeys(filter(None, locks["note"].to_pylist())))
    notes[_MOST_NOTES:] = ["…"] * (len(notes) > _MOST_NOTES)
    overrides = counted(len(locks), "override") + (f": {'; '.join(notes)}" if notes else "")
    return {"limits": _lead_limits(opened, question), "overrides": overrides if len(locks) else ""}


def _lead_limits(opened: OpenRun, question: Question) -> str:
    """The limits of the second tile, from the running total, which leaves out the actuals so far."""
    if question.by or question.cumulative or not question.adds:
        return ""
    group, averages = opened.answer(question)[0], opened.run.rules.averages
    adds = adds_up(question, opened.run)
    if group.lead < 2 or (figure := group.over_lead("predict", adds)) is None:
        return ""
    [last] = opened.answer(question.model_copy(update={"cumulative": True})).table[-1:].to_pylist()
    scale = 1 if adds or averages else 1 / group.lead
    if last["lower"] is None or not (adds or math.isclose(figure, last["predict"] * scale, rel_tol=1e-9)):
        return ""
    ends = {end: figure + (last[end] - last["predict"]) * scale for end in ("lower", "upper")}
    return _limits(ends, question.level or opened.run.rules.level)


def span_note(group: Group, whole: bool) -> str:
    """What a chart of the group cannot show."""
    span, interval = group.span(whole), group.calendar.interval
    if not group.lead:
        return f"The forecast does not reach to the end of a whole {interval}. Choose a shorter interval."
    if span.stop < len(group.periods) or (whole and span.start):
        return (
            f"The chart has room for {len(span):,} of the {counted(len(group.periods), interval)}. "
            "A longer interval shows more, and a download holds them all."
        )
    return ""


def _footnotes(opened: OpenRun, groups: list[Group], whole: bool) -> list[str]:
    """What could mislead a reader of the charts."""
    first, profile = groups[0], opened.profile
    notes = []
    if (
        first.lead
        and not first.running
        and first.calendar.times(first.opens) < profile.calendar.times(profile.end)
    ):
        begun = first.name(first.history)
        notes.append(f"{begun} has begun, so its forecast includes the actuals so far.")
    if any(group.lacks_actuals(slice(group.span(whole).start, group.history)) for group in groups):
        notes.append(
            "In places some of the actuals are missing, and the line shows only those that are known."
        )
    return notes + remarks(pa.concat_tables(group.table.slice(group.history) for group in groups))


def _grouped_by(opened: OpenRun, question: Question) -> list[str]:
    return list(dict.fromkeys(column_named(name, opened.columns) for name in question.by))


def tiles(group: Group, level: float, adds: bool) -> list[Tile]:
    """The next period, the whole lead, and a stretch of the past to compare that with."""
    if (ahead := group.over_lead("predict", adds)) is None:
        return []
    if group.running:
        return _running_tiles(group, level)
    [first] = group.table.slice(group.history, 1).to_pylist()
    found = [(f"Forecast, {group.name(group.history)}", amount(first["predict"]), _limits(first, level))]
    mean = "" if adds or group.lead == 1 else ", average"
    if group.lead > 1:
        found.append((f"Forecast, next {stretch(group)}{mean}", amount(ahead), f"to {group.name(-1)}"))

    name, rows = _like_stretch(group)
    if rows.start >= 0 and (past := combined(group.values("actual")[rows], adds)) is not None:
        remark = (change := comparison(ahead, past)) and f"the forecast is {change}"
        remark = "some actuals are missing" if group.lacks_actuals(rows) else remark
        found.append((f"Actual, {name}{mean}", amount(past), remark))
    return found


def _running_tiles(group: Group, level: float) -> list[Tile]:
    [last] = group.table[-1:].to_pylist()
    return [
        (f"Forecast, to {group.name(-1)}", amount(last["predict"]), _limits(last, level)),
        *(
            (f"{name[1:]}% quantile", amount(last[name]), f"enough {name[1:]} times in 100")
            for name in group.quantiles
        ),
    ]


def _limits(row: Row, level: float) -> str:
    return (
        "" if row["lower"] is None else f"{level:g}% limits: {amount(row['lower'])} to {amount(row['upper'])}"
    )


def caption(group: Group, adds: bool) -> str:
    """The tiles in one line, for a group among others."""
    series = f"{group.table['series'][-1].as_py():,} series"
    if (ahead := group.over_lead("predict", adds)) is None:
        return series
    over = "in" if adds else "on average over"
    return f"{series} · {amount(ahead)} {over} the next {stretch(group)}"


def stretch(group: Group) -> str:
    return counted(group.lead, group.calendar.interval).removeprefix("1 ")


def _like_stretch(group: Group) -> tuple[str, slice]:
    """The lead's own season a year before, where the history has it, and else the latest periods."""
    year = group.calendar.per_year
    if group.lead <= year <= group.history:
        return "a year earlier", slice(group.history - year, group.history - year + group.lead)
    return f"last {stretch(group)}", slice(group.history - group.lead, group.history)


def command(store: Path, question: Question, run: str | None) -> str:
    words = ["tallycast", "query", str(store)]
    for name, value in (_options(question) | ({"run": run} if run else {})).items():
        if name == "quantiles":
            value = ",".join(map(str, value))
        for item in value if isinstance(value, list) else [value]:
            words += [f"--{name}"] if item is True else [f"--{name}", str(item)]
    return " ".join(map(shell_word, words))


def config(question: Question) -> str:
    aggregates = {"aggregates": [{"name": "my_view", **_options(question)}]}
    return yaml.safe_dump(aggregates, sort_keys=False, allow_unicode=True, width=sys.maxsize)


def _options(question: Question) -> dict[str, Any]:
    options = question.model_dump(mode="json", exclude_defaults=True)
    if question.level and float(question.level).is_integer():
        options["level"] = int(question.level)
    if question.quantiles:
        options["quantiles"] = [int(p) if p.is_integer() else p for p in question.quantiles]
    return options
