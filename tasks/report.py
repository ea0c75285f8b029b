"""The task that writes a run's report, and what the explorer's first view needs."""

from pathlib import Path

from tallycast.report.document import REPORT, report
from tallycast.report.lead_totals import keep_lead_totals
from tallycast.runtime.jobs import task
from tallycast.settings.aggregate import NamedAggregate
from tallycast.store.run import Run
from tallycast.store.summary import Findings


@task("Write the report")
def write_report(
    out: Path, run: Run, findings: Findings, named: tuple[NamedAggregate, ...], source: str
) -> None:
    (out / REPORT).write_text(report(run, findings, named, source), encoding="utf-8", newline="\n")
    keep_lead_totals(run, out)
