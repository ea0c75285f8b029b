"""Prints the summary of a run."""

from pathlib import Path

from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from tallycast.cli.console import notice
from tallycast.core.phrases import shell_word
from tallycast.report.digest import DigestSection, digest, reuse
from tallycast.report.document import REPORT
from tallycast.settings.config import Settings
from tallycast.store.manifest import RUNS
from tallycast.store.summary import Summary


def print_summary(summary: Summary, settings: Settings) -> None:
    for remark in summary.findings.notices:
        notice(remark)
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200
    store = _short(summary.store)
    held = summary.findings.held
    outcome = f"Held run {summary.run} in" if held else f"Published run {summary.run} to"
    console.print(
        Text(f"\n{outcome} {store} {'after' if held else 'in'} {summary.seconds:.1f} s", "bold"),
        soft_wrap=True,
    )
    console.print(Text("".join(f"{line}\n" for line in summary.delivered)), soft_wrap=True)

    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="cyan", no_wrap=True)
    grid.add_column()
    for section in [*digest(summary.profile, summary.findings), reuse(summary.work)]:
        grid.add_row(section.title, _body(section))
    for line in console.render_lines(grid, pad=False):
        text = Text.assemble(*((part.text, part.style or "") for part in line))
        text.rstrip()
        console.print(text)
    console.print(Text(f"\nReport: {store / RUNS / summary.run / REPORT}"), soft_wrap=True)
    query = _next_query(store, settings) + (f" --run {summary.run}" if held else "")
    console.print(Text.assemble("Try next: ", (query, "bold")), soft_wrap=True)


def _body(section: DigestSection) -> Group:
    parts: list[Text | Table] = [Text(section.text)] if section.text else []
    if section.rows:
        table = Table(box=None, pad_edge=False, header_style="dim")
        for place, name in enumerate(section.header):
            table.add_column(name, justify="right" if place else "left")
        for row in section.rows:
            table.add_row(*map(Text, row))
        parts.append(table)
    return Group(*parts)


def _next_query(store: Path, settings: Settings) -> str:
    command = f"tallycast query {shell_word(str(store))}"
    if where := next((named.where for named in settings.aggregates if named.where), None):
        command += f" --where {shell_word(where)}"
    return command + (f" --interval {settings.temporal.interval}" if settings.temporal else "")


def _short(path: Path) -> Path:
    path = path.resolve()
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
