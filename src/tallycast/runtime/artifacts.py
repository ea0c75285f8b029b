"""What the Prefect UI shows of a run: its progress, and its findings as Markdown."""

import hashlib
import re
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from pathlib import Path
from typing import cast
from uuid import UUID

import httpx
from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact, create_progress_artifact, update_progress_artifact

from tallycast.report import digest
from tallycast.report.change import change
from tallycast.report.digest import DigestSection, aggregates_ahead, flagged_series
from tallycast.runtime.jobs import Progress
from tallycast.store.catalog import Catalog
from tallycast.store.summary import Findings, Summary


def show_artifacts(summary: Summary) -> None:
    catalog, profile, findings = Catalog(summary.store), summary.profile, summary.findings
    run = catalog.open(summary.run)
    published = DigestSection(
        "Held" if findings.held else "Published",
        f"Run {summary.run} to {summary.store} in {summary.seconds:.1f} s",
    )
    notices = [DigestSection("Note", notice) for notice in findings.notices]
    artifacts = {
        "Summary": [published, *digest.digest(profile, findings), digest.reuse(summary.work)],
        "Checks": _checks(findings),
        "Data read": [digest.data_read(profile), _files(catalog.manifest(summary.run).inputs), *notices],
        "Flagged series": [digest.flags(findings.tally), *flagged_series(run, findings.tally)],
        "Model families": [digest.families("Models", findings.tally.families)],
        "Evaluation": digest.evaluation(findings.evaluation, profile) if findings.evaluation else [],
        "Named aggregates": aggregates_ahead(run),
        "Change from the previous run": change(catalog, summary.run),
    }
    for title, sections in artifacts.items():
        if sections:
            create_markdown_artifact(markdown(sections), key=_key(summary.store, title), description=title)


def markdown(sections: Iterable[DigestSection]) -> str:
    blocks = []
    for section in sections:
        blocks += [f"### {_escaped(section.title)}", _escaped(section.text)]
        if section.rows:
            rule = "| --- |" + " ---: |" * (len(section.header) - 1)
            blocks.append("\n".join([_row(section.header), rule, *map(_row, section.rows)]))
    return "\n\n".join(filter(None, blocks))


def _checks(findings: Findings) -> list[DigestSection]:
    return [
        DigestSection(f"{check.name}: {'passed' if check.passed else 'FAILED'}", check.text)
        for check in sorted(findings.checks, key=lambda check: check.passed)
    ]


def _files(inputs: dict[str, str]) -> DigestSection:
    return DigestSection("Files", "", ("file", "SHA-256"), [(path, sha[:12]) for path, sha in inputs.items()])


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(map(_escaped, cells)) + " |"


def _escaped(text: str) -> str:
    """On one line, with a backslash before each mark that could start markup, HTML or a link there."""
    marks = r"[\\`*_\[\]<>&|#~$@]|:(?=//)|(?<=www)\.|^[-+=]|(?<=\d)[.)](?= |$)"
    return re.sub(marks, r"\\\g<0>", " ".join(text.split()), flags=re.IGNORECASE)


def _key(store: Path, title: str) -> str:
    """The UI keeps one history for each key, so two stores must not share one."""
    place = hashlib.sha256(bytes(store.resolve())).hexdigest()[:4]
    return "-".join(re.findall("[a-z0-9]+", f"{title} {store.resolve().name[:40]} {place}".lower()))


_SECONDS_BETWEEN_UPDATES = 1
_LAST_UPDATE_SECONDS = 3


@contextmanager
def shown_in_ui(progress: Progress) -> Iterator[Progress]:
    """Also passes it on to `progress`. A thread moves the bar, so that a slow server holds up no stage."""
    latest, began, ended = (0.0, "Starting"), 0.0, threading.Event()

    def hear(stage: str, done: int, total: int) -> None:
        nonlocal began, latest
        progress(stage, done, total)
        latest = (100 * done / total, f"{stage}: {done} of {total}")
        if done == 0:
            began = time.monotonic()
        if done == total:
            get_run_logger().info("%s: done in %.1f s", stage, time.monotonic() - began)

    def move_bar() -> None:
        bar, shown = None, None
        while not ended.wait(_SECONDS_BETWEEN_UPDATES if bar else 0.1) or shown != latest:
            if shown != latest:
                shown = latest
                # Prefect's client fails an assertion if `give_up_on_server` comes between two tries.
                with suppress(httpx.HTTPError, RuntimeError, AssertionError):
                    if bar is None:
                        bar = cast(UUID, create_progress_artifact(shown[0], description=shown[1]))
                    else:
                        update_progress_artifact(bar, *shown)

    mover = threading.Thread(target=copy_context().run, args=[move_bar], daemon=True)
    mover.start()
    try:
        yield hear
    finally:
        ended.set()
        mover.join(_LAST_UPDATE_SECONDS)
