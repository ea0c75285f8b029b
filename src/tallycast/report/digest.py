"""A run's findings as plain words and small tables, ready for the terminal, the report and the Prefect UI."""

from dataclasses import dataclass, field
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.phrases import counted
from tallycast.core.shard import SERIES_ID, Profile
from tallycast.store.run import AGGREGATES, Run, shard_name
from tallycast.store.summary import Check, Evaluation, Findings, LevelScore, Tally, TemporalWeight, Work


@dataclass(frozen=True)
class DigestSection:
    """All of it is plain text, which whoever shows it has to escape. The first column holds names."""

    title: str
    text: str = ""
    header: tuple[str, ...] = ()
    rows: list[tuple[str, ...]] = field(default_factory=list)


def digest(profile: Profile, findings: Findings) -> list[DigestSection]:
    sections = [data_read(profile), families("Models", findings.tally.families)]
    if findings.learning and (learned := findings.learning.line()):
        sections.append(DigestSection("Across series", learned))
    if findings.temporal_weight:
        sections.append(temporal_weight(findings.temporal_weight))
    sections.append(flags(findings.tally))
    sections += evaluation(findings.evaluation, profile) if findings.evaluation else []
    return sections + ([checks(findings.checks)] if findings.checks else [])


def data_read(profile: Profile) -> DigestSection:
    label = profile.calendar.label
    keys = f" by {', '.join(profile.by)}" if profile.by else ""
    return DigestSection(
        "Data",
        f"{profile.series:,} series{keys}, {label(profile.start)} to {label(profile.end - 1)}, "
        f"total {number(profile.total, 12)}, {profile.zeros / profile.values:.0%} zeros; "
        f"{counted(profile.horizon, profile.interval)} ahead",
    )


def families(title: str, weights: dict[str, dict[str, float]]) -> DigestSection:
    def shares(of: dict[str, float]) -> str:
        return ", ".join(f"{family} {weight / sum(of.values()):.0%}" for family, weight in of.items())

    return DigestSection(title, "; ".join(f"by {interval}: {shares(of)}" for interval, of in weights.items()))


def temporal_weight(learned: TemporalWeight) -> DigestSection:
    if learned.leaves is None:
        reason = "no backtest could tell the fine and the coarse forecasts apart"
    elif learned.weight:
        leaves, groups = _change(learned.leaves), _change(learned.groups)
        reason = f"in a backtest, RMSE changed by {leaves} for series and {groups} for groups"
    else:
        reason = "in a backtest, the coarse forecasts did not improve both series and groups"
    return DigestSection("Temporal weight", f"{learned.weight:g}; {reason}")


def checks(made: list[Check]) -> DigestSection:
    passed = ", ".join(check.name for check in made if check.passed)
    failed = [f"Failed {check.name}: {check.text}" for check in made if not check.passed]
    return DigestSection("Checks", " ".join([*failed, *([f"Passed: {passed}."] if passed else [])]))


def flags(tally: Tally) -> DigestSection:
    text = ", ".join(f"{flag} {count:,}" for flag, count in tally.flags.items()) or "none"
    if tally.unmet_windows:
        text += f"; {counted(tally.unmet_windows, 'window')} could not be met"
    return DigestSection("Flagged series", text)


def evaluation(scores: Evaluation, profile: Profile) -> list[DigestSection]:
    groups = {
        "improved": scores.improved,
        "unchanged": scores.unchanged,
        "worse": scores.worse,
        "all": scores.overall,
    }
    leaves = DigestSection(
        "Holdout",
        f"last {holdouts(scores, profile)}: mean RMSE {number(scores.rmse_base)} before "
        f"reconciliation, {number(scores.rmse_reconciled)} after",
        ("", "series", "mean change in RMSE"),
        [(name, f"{group.series:,}", _change(group.mean_change)) for name, group in groups.items()],
    )
    sections = [leaves, families("Holdout models", scores.families)]
    if scores.aggregates:
        rows: list[tuple[str, ...]] = [
            (
                s.name,
                number(s.rmse_bottom_up),
                number(s.rmse_direct),
                "" if s.coverage is None else f"{s.coverage:.0%}",
            )
            for s in scores.aggregates
        ]
        header = ("", "RMSE bottom-up", "RMSE direct", "within limits")
        sections.append(DigestSection("Holdout aggregates", "", header, rows))
    if scores.levels:
        sections.append(levels(scores.levels))
    return sections


def holdouts(scores: Evaluation, profile: Profile) -> str:
    periods = counted(scores.holdout, profile.interval)
    return periods if scores.origins == 1 else f"{scores.origins} holdouts of {periods}"


def levels(scores: list[LevelScore]) -> DigestSection:
    def row(score: LevelScore) -> tuple[str, ...]:
        before, after = score.rmse_before, score.rmse_after
        change = 100 * (after / before - 1) if before and after is not None else None
        return score.level, f"{score.nodes:,}", number(before), number(after), _change(change)

    text = "mean RMSE before the hierarchy's method, and after"
    return DigestSection(
        "Holdout levels", text, ("", "nodes", "before", "after", "change"), [*map(row, scores)]
    )


def reuse(work: dict[str, Work]) -> DigestSection:
    reused = [
        stage.lower() + (f" ({done.reused} of {done.reused + done.computed})" if done.computed else "")
        for stage, done in work.items()
        if done.reused
    ]
    everything = not any(done.computed for done in work.values())
    return DigestSection("Reused", "everything" if everything else "; ".join(reused) or "nothing")


def number(value: float | None, digits: int = 4) -> str:
    """To some significant digits, but never cutting into the whole part."""
    if value is None:
        return "none"
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:,.{digits}g}"


def _change(percent: float | None) -> str:
    return "" if percent is None else f"{percent:+z.1f}%"


_MOST_ROWS = 40
_MOST_SHARDS = 8
_MOST_AGGREGATES = 25


def flagged_series(run: Run, tally: Tally) -> list[DigestSection]:
    """The first series that carry a flag, from the first few shards."""
    if not tally.flags or not run.profile.by:
        return []
    words: dict[int, set[str]] = {}
    for shard in run.shards[:_MOST_SHARDS]:
        rows = run.read(shard_name("forecasts", shard), [SERIES_ID, "flags"])
        distinct = rows.filter(pc.field("flags") != "").group_by(rows.column_names).aggregate([])
        for row in distinct.sort_by(SERIES_ID).to_pylist():
            words.setdefault(row[SERIES_ID], set()).update(row["flags"].split())
        if len(words) >= _MOST_ROWS:
            break
    ids = list(islice(words, _MOST_ROWS))
    keys = run.series.select(run.profile.by).take(pa.array(ids, pa.int64())).to_pylist()
    shown = [(*map(str, key.values()), " ".join(sorted(words[i]))) for i, key in zip(ids, keys, strict=True)]
    text = "The column flags of the table forecasts has them all."
    return [DigestSection("The first of them", text, (*run.profile.by, "flags"), shown)]


def aggregates_ahead(run: Run) -> list[DigestSection]:
    """For each named aggregate, its forecast for the lead."""
    sections = []
    for name, rows in islice(lead_by_name(run).items(), _MOST_AGGREGATES):
        groups = group_columns(rows)
        measures = ("predict", "lower", "upper")
        shown = [
            (
                *(str(row[c]) for c in (*groups, "date")),
                *(number(row[c]) for c in measures),
                f"{row['series']:,}",
            )
            for row in rows[:_MOST_ROWS].to_pylist()
        ]
        text = f"The first {_MOST_ROWS} of {len(rows):,} rows." if len(rows) > _MOST_ROWS else ""
        sections.append(DigestSection(name, text, (*groups, "date", *measures, "series"), shown))
    return sections


def lead_by_name(run: Run) -> dict[str, pa.Table]:
    """The rows of each named aggregate that come after its last actual."""
    if AGGREGATES not in run.files:
        return {}
    table, leads = run.read(AGGREGATES), {}
    for name in table["name"].unique().to_pylist():
        rows = table.filter(pc.field("name") == name)
        last = pc.max(rows.filter(pc.field("actual").is_valid())["date"])
        leads[name] = rows.filter(pc.field("date") > last) if last.is_valid else rows
    return leads


def group_columns(rows: pa.Table) -> list[str]:
    """The columns that one named aggregate is grouped by."""
    names = rows.column_names[1 : rows.column_names.index("date")]
    return [name for name in names if rows[name].null_count < len(rows)]
