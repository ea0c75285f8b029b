"""The report that each run writes. Its size does not grow with the number of series."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.phrases import counted
from tallycast.core.shard import Profile
from tallycast.evaluate.exceptions import exceptions
from tallycast.report.charts import Spec, forecast_chart
from tallycast.report.digest import evaluation, holdouts, number, temporal_weight
from tallycast.report.groups import Answer, Group, adds_up
from tallycast.report.page import render
from tallycast.report.wording import FLAGS, REASONS, amount, family_name, series_name, subject
from tallycast.settings.aggregate import NamedAggregate
from tallycast.settings.evaluate import ExceptionsQuestion
from tallycast.store.run import AGGREGATES, Run
from tallycast.store.summary import Findings

REPORT = "report.html"

_MOST_GROUPS, _MOST_EXCEPTIONS = 6, 20


@dataclass(frozen=True)
class Shown:
    """A named aggregate: its largest groups as charts, and their forecasts over the lead as a table."""

    named: NamedAggregate
    description: str
    note: str
    panels: list[tuple[str, Spec]]
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def report(run: Run, findings: Findings, aggregates: Sequence[NamedAggregate], source: str) -> str:
    """The whole page. `source` is what users call the data."""
    profile, scores = run.profile, findings.evaluation
    table = run.read(AGGREGATES) if aggregates else None
    return render(
        "report.html",
        bool(aggregates),
        title=f"Forecast report: {source}",
        profile=profile,
        facts=_facts(profile),
        findings=findings,
        aggregates=[_shown(run, named, _answer(table, profile, named)) for named in aggregates],
        holdout={part.title: part.rows for part in evaluation(scores, profile)} if scores else {},
        exceptions=_exceptions(run),
        meanings=FLAGS,
        family_name=family_name,
        counted=counted,
        number=number,
        holdouts=holdouts,
        temporal_weight=temporal_weight,
    )


def _facts(profile: Profile) -> list[tuple[str, str, str]]:
    def periods(start: int, end: int) -> str:
        return f"{profile.calendar.name(start)} to {profile.calendar.name(end - 1)}"

    end, interval = profile.end, profile.interval
    shares = f"{profile.zeros / profile.values:.0%} zeros"
    shares += f", {profile.missing:,} missing" if profile.missing else ""
    return [
        ("Series", f"{profile.series:,}", f"by {', '.join(profile.by)}" if profile.by else ""),
        ("History", counted(end - profile.start, interval), periods(profile.start, end)),
        ("Forecast", counted(profile.horizon, interval), periods(end, end + profile.horizon)),
        ("Total of the actuals", number(profile.total, 7), f"{counted(profile.rows, 'row')} read; {shares}"),
    ]


def _exceptions(run: Run) -> list[tuple[str, str, str, str]]:
    listed = exceptions(run, ExceptionsQuestion(top=_MOST_EXCEPTIONS))
    keys = [column.cast(pa.string()).to_pylist() for column in listed.columns[: len(run.profile.by)]]
    return [
        (
            series_name([key[place] for key in keys]),
            REASONS[row["reason"]],
            amount(row["size"]),
            row["detail"],
        )
        for place, row in enumerate(listed.to_pylist())
    ]


def _answer(aggregates: pa.Table, profile: Profile, named: NamedAggregate) -> Answer:
    """The table has a column for whatever any aggregate groups by, which is empty in the others' rows."""
    table = aggregates.filter(pc.equal(aggregates["name"], named.name))
    keys = table.column_names[1 : table.column_names.index("date")]
    unused = [name for name in keys if name not in named.by and table[name].null_count == table.num_rows]
    return Answer.of(table.drop_columns(["name", *unused]), profile, named)


def _shown(run: Run, named: NamedAggregate, answer: Answer) -> Shown:
    groups, level = answer.largest(_MOST_GROUPS), named.level or run.rules.level
    adds = adds_up(named, run)
    lead = f"{'Total' if adds else 'Average'} of the next {counted(groups[0].lead, answer.calendar.interval)}"
    compared = ("direct_predict", "Without reconciliation")
    return Shown(
        named,
        subject(named, None, answer.calendar.interval),
        f"The {len(groups)} largest of {len(answer):,} groups." if len(answer) > len(groups) else "",
        [(group.title, forecast_chart(group, group.span(False), level, *compared)) for group in groups],
        (lead, "Series", "With reconciliation", "Without", "Difference"),
        [_comparison(group, named.name, adds) for group in groups if group.lead],
    )


def _comparison(group: Group, name: str, adds: bool) -> tuple[str, ...]:
    reconciled, direct = (group.over_lead(column, adds) for column in ("predict", "direct_predict"))
    return (
        group.title or name,
        f"{group.table['series'][-1].as_py():,}",
        *("–" if value is None else amount(value) for value in (reconciled, direct)),
        f"{(reconciled - direct) / abs(direct):+.1%}" if reconciled is not None and direct else "–",
    )
