"""Finds, lists and opens the runs of a store. A reader never waits for a run, and never holds one up."""

import re
import weakref
from datetime import UTC
from pathlib import Path

import pyarrow as pa

from tallycast.errors import TallycastError, suggest
from tallycast.store.files import StoredFile, pin
from tallycast.store.manifest import (
    HELD,
    MANIFEST,
    PENDING,
    POINTER,
    RUN_ID,
    RUNS,
    WITHDRAWN,
    Manifest,
    NewerFormatError,
    Pointer,
    read_versioned,
)
from tallycast.store.run import Run


class Catalog:
    """Keeps the last run that it opened, so that a second query need not read its series again."""

    def __init__(self, store: Path) -> None:
        self.store = store
        self._last: tuple[str, Run] | None = None

    def published(self) -> str:
        if not (self.store / POINTER).exists() and all(map(self.is_pending, self.folders())):
            raise TallycastError(
                f"{self.store} holds no published run: {POINTER} is not there. "
                "Give the folder that a config names as its store, after `tallycast run`."
            )
        return read_versioned(Pointer, self.store / POINTER).run

    def published_if_known(self) -> str | None:
        """None when the pointer is missing or damaged, which does no harm to the runs themselves."""
        try:
            return self.published()
        except NewerFormatError:
            raise
        except TallycastError:
            return None

    def folders(self) -> list[str]:
        """The ids of all run folders, oldest first."""
        return sorted(path.name for path in (self.store / RUNS).glob("*") if re.match(RUN_ID, path.name))

    def is_pending(self, run: str) -> bool:
        return (self.store / RUNS / run / PENDING).exists()

    def is_held(self, run: str) -> bool:
        """Whether it failed a check, and has never been published."""
        return (self.store / RUNS / run / HELD).exists() and run != self.published_if_known()

    def is_withdrawn(self, run: str) -> bool:
        """Whether it was published, and then an earlier run was published in its place."""
        published = self.published_if_known()
        if run == published or self.is_held(run):
            return False
        return (self.store / RUNS / run / WITHDRAWN).exists() or run > (published or run)

    def ids(self) -> list[str]:
        """The runs that are held, or are or were published, oldest first."""
        published = self.published_if_known()
        return [run for run in self.folders() if run == published or not self.is_pending(run)]

    def resolve(self, run: str | None) -> str:
        if run is None:
            return self.published()
        if run not in (known := self.ids() or [self.published()]):
            raise TallycastError(f'{self.store} holds no run "{run}". {suggest(run, reversed(known))}')
        return run

    def manifest(self, run: str | None = None) -> Manifest:
        return read_versioned(Manifest, self.store / RUNS / self.resolve(run) / MANIFEST)

    def open(self, run: str | None = None) -> Run:
        """The run with that id, or the published one. Retention spares it for as long as the result lives."""
        wanted, last = self.resolve(run), self._last
        if last is not None and last[0] == wanted:
            return last[1]
        folder = self.store.absolute() / RUNS / wanted
        held = pin(folder / MANIFEST)
        if held is None and self.resolve(run) != wanted:
            return self.open(run)
        try:
            manifest = read_versioned(Manifest, folder / MANIFEST)
        except TallycastError:
            if held:
                held.close()
            raise
        if held is None:
            raise TallycastError(f"Run {wanted} is being cleared from {self.store}. Ask for a newer one.")
        files = {name: StoredFile(folder / name, stamp) for name, stamp in manifest.files.items()}
        opened = Run(manifest.profile, manifest.rules, files)
        weakref.finalize(opened, held.close)
        self._last = wanted, opened
        return opened


_COLUMNS = {
    "run": pa.string(),
    "created": pa.timestamp("s"),
    "published": pa.bool_(),
    "series": pa.int64(),
    "last_actual": pa.string(),
    "horizon": pa.int64(),
    "megabytes": pa.float64(),
    "fault": pa.string(),
    "held": pa.bool_(),
    "failed_checks": pa.string(),
}


def list_runs(catalog: Catalog, verify: bool = False) -> pa.Table:
    """Oldest first. `verify` reads every file in full, which also finds what a failing disk has changed."""
    published = catalog.published_if_known()
    rows = [
        {"run": run, "published": run == published, "held": catalog.is_held(run)}
        | _describe(catalog, run, verify)
        for run in catalog.ids() or [catalog.published()]
    ]
    # Retention may have cleared a run in the meantime, and that is no fault.
    kept = {published, *catalog.ids()}
    return pa.Table.from_pylist([row for row in rows if row["run"] in kept], pa.schema(_COLUMNS))


def _describe(catalog: Catalog, run: str, verify: bool) -> dict[str, object]:
    try:
        manifest = catalog.manifest(run)
    except TallycastError as error:
        return {"fault": str(error)}
    faults = (
        f"{name} is {fault}"
        for name, stamp in manifest.files.items()
        if (fault := StoredFile(catalog.store / RUNS / run / name, stamp).fault(verify))
    )
    profile = manifest.profile
    return {
        "created": manifest.created.astimezone(UTC).replace(tzinfo=None, microsecond=0),
        "series": profile.series,
        "last_actual": profile.calendar.label(profile.end - 1),
        "horizon": profile.horizon,
        "megabytes": round(sum(stamp.size for stamp in manifest.files.values()) / 1e6, 2),
        "fault": "; ".join(faults),
        "failed_checks": " ".join(check.name for check in manifest.findings.failed),
    }
