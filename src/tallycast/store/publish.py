"""Copies a run's files into a new folder, then swaps the pointer."""

import os
import shutil
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tallycast.store.catalog import Catalog
from tallycast.store.files import FileStamp, StoredFile, drafting
from tallycast.store.manifest import MANIFEST, PENDING, POINTER, RUNS, Manifest, Pointer, write_manifest
from tallycast.store.run import Run
from tallycast.store.summary import Findings

_ID = "%Y%m%d-%H%M%S-%f"


def publish(
    store: Path, run: Run, findings: Findings, settings: dict[str, Any], inputs: dict[str, str]
) -> str:
    """Returns the id of the new run. The caller holds the store's lock."""
    created = datetime.now(UTC)
    run_id = next_id(created, Catalog(store).folders())
    folder = store / RUNS / run_id
    with drafting(store / RUNS) as draft:
        manifest = Manifest(
            run=run_id,
            created=created,
            version=version("tallycast"),
            settings=settings,
            inputs=inputs,
            profile=run.profile,
            rules=run.rules,
            findings=findings,
            files={name: _copy(run, name, draft / name) for name in run.files},
        )
        write_manifest(manifest, draft / MANIFEST)
        (draft / PENDING).touch()
        _sync(*draft.rglob("*"), draft)
        draft.rename(folder)
    with drafting(store / RUNS) as draft:
        (draft / POINTER).write_text(Pointer(run=run_id).model_dump_json(), encoding="utf-8")
        _sync(store / RUNS, draft / POINTER)
        (draft / POINTER).replace(store / POINTER)
    _sync(store)
    (folder / PENDING).unlink()
    _sync(folder)
    return run_id


def next_id(now: datetime, taken: list[str]) -> str:
    """The time in UTC to the millisecond, but after every id that is taken, whatever the clock has done."""
    after = [datetime.strptime(run, _ID).replace(tzinfo=UTC) + timedelta(milliseconds=1) for run in taken]
    return max([now, *after]).strftime(_ID)[:-3]


def _copy(run: Run, name: str, target: Path) -> FileStamp:
    """A hard link would save space, but then one damaged file would spoil the cache and several runs."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(run.path(name), target)
    return StoredFile.at(target, run.files[name].stamp.sha256).stamp


def _sync(*paths: Path) -> None:
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
