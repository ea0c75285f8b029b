"""Copies a run's files into the store, and swaps the pointer. The caller holds the store's lock."""

import shutil
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tallycast.core.cores import on_all_cores
from tallycast.settings.operations import RetentionSettings
from tallycast.store.catalog import Catalog
from tallycast.store.files import FileStamp, StoredFile, drafting, sync
from tallycast.store.leads import keep_leads
from tallycast.store.manifest import (
    HELD,
    MANIFEST,
    PENDING,
    POINTER,
    RUNS,
    WITHDRAWN,
    Manifest,
    Pointer,
    write_manifest,
)
from tallycast.store.run import Run
from tallycast.store.summary import Findings

_ID = "%Y%m%d-%H%M%S-%f"


def add_run(
    store: Path, run: Run, findings: Findings, settings: dict[str, Any], inputs: dict[str, str]
) -> str:
    """Returns the id of the new run, which is held, or else pending until the pointer names it."""
    created = datetime.now(UTC)
    run_id = next_id(created, Catalog(store).folders())
    folder = store / RUNS / run_id
    with drafting(store / RUNS) as draft:
        stamps = on_all_cores(lambda name: _copy(run, name, draft / name), run.files)
        manifest = Manifest(
            run=run_id,
            created=created,
            version=version("tallycast"),
            previous=Catalog(store).published_if_known(),
            settings=settings,
            inputs=inputs,
            profile=run.profile,
            rules=run.rules,
            findings=findings,
            files=dict(zip(run.files, stamps, strict=True)),
        )
        write_manifest(manifest, draft / MANIFEST)
        (draft / (HELD if findings.held else PENDING)).touch()
        sync(*draft.rglob("*"), draft)
        draft.rename(folder)
    sync(store / RUNS)
    return run_id


def point_to(store: Path, run: str, keep: RetentionSettings) -> None:
    """Publish a run that the store holds. The draft lies beside the pointer, as `runs` may be a mount."""
    keep_leads(Catalog(store), keep)
    with drafting(store) as draft:
        (draft / POINTER).write_text(Pointer(run=run).model_dump_json(), encoding="utf-8")
        sync(draft / POINTER)
        (draft / POINTER).replace(store / POINTER)
    sync(store)
    mark_runs(store)
    with suppress(OSError):  # The run is published, and `clear_old` tries again before it clears any.
        keep_leads(Catalog(store), keep)


def mark_runs(store: Path) -> None:
    """Bring the marks in the runs' folders into line with the pointer, which alone decides."""
    catalog = Catalog(store)
    published = catalog.published_if_known()
    for run in catalog.ids():
        folder = store / RUNS / run
        if run == published:
            for mark in (PENDING, HELD, WITHDRAWN):
                if (folder / mark).exists():
                    (folder / mark).unlink()
                    sync(folder)
        elif catalog.is_withdrawn(run) and not (folder / WITHDRAWN).exists():
            (folder / WITHDRAWN).touch()
            sync(folder)


def next_id(now: datetime, taken: list[str]) -> str:
    """The time in UTC to the millisecond, but after every id that is taken, whatever the clock has done."""
    after = [datetime.strptime(run, _ID).replace(tzinfo=UTC) + timedelta(milliseconds=1) for run in taken]
    return max([now, *after]).strftime(_ID)[:-3]


def _copy(run: Run, name: str, target: Path) -> FileStamp:
    """A hard link would save space, but then one damaged file would spoil the cache and several runs."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(run.path(name), target)
    sync(target)  # While the next files are being copied.
    return StoredFile.at(target, run.files[name].stamp.sha256).stamp
