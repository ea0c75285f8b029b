"""Opens a store for one writer, and clears old runs, unused cache entries and what killed runs left."""

import errno
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

import duckdb
from pydantic import TypeAdapter, ValidationError

from tallycast.errors import TallycastError
from tallycast.settings.operations import RetentionSettings
from tallycast.store.cache import Cache
from tallycast.store.catalog import Catalog
from tallycast.store.files import discard, discard_drafts, exclusively, unpinned
from tallycast.store.leads import keep_leads
from tallycast.store.manifest import (
    CACHE,
    MANIFEST,
    POINTER,
    RUNS,
    Manifest,
    NewerFormatError,
    read_versioned,
)
from tallycast.store.publish import mark_runs

_USES = "tallycast-uses.json"
_uses = TypeAdapter(list[list[str]])


def clear_leftovers(store: Path) -> None:
    for folder in (store, store / CACHE, store / RUNS):
        discard_drafts(folder)
    mark_runs(store)
    catalog = Catalog(store)
    for run in filter(catalog.is_pending, catalog.folders()):
        discard(store / RUNS / run)


def clear_old(store: Path, used: Collection[str], keep: RetentionSettings) -> None:
    """After a run that `used` some cache keys. What a reader has open, or cannot go now, goes next time."""
    with suppress(OSError):
        _clear_cache(Cache(store / CACHE), used, keep.cache)
    try:
        keep_leads(Catalog(store), keep)
    except OSError:
        return  # A run has to stay until its lead is kept.
    for run in _expired(Catalog(store), keep.runs):
        with suppress(OSError), unpinned(store / RUNS / run / MANIFEST) as free:
            if free:
                discard(store / RUNS / run)


def _expired(catalog: Catalog, keep: int | Literal["all"]) -> list[str]:
    """The published run and the newest always stay."""
    if keep == "all":
        return []
    runs = catalog.ids()
    spared = {catalog.published_if_known(), *runs[-1:]}
    others = sorted(set(runs) - spared)
    return others[: max(len(runs) - keep, 0)]


def _clear_cache(cache: Cache, used: Collection[str], runs: int) -> None:
    try:
        earlier = _uses.validate_json((cache.folder / _USES).read_bytes())
    except (FileNotFoundError, ValidationError):
        earlier = []
    uses = [sorted(used), *earlier][:runs]
    for key in cache.keys().difference(*uses):
        discard(cache.folder / key)
    (cache.folder / _USES).write_bytes(_uses.dump_json(uses))


LOCK = ".tallycast-lock"
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class OutageError(TallycastError):
    """The fault lies with a machine and not with the input, so the shards that are done are worth keeping."""


@contextmanager
def writing(store: Path, fresh: bool = False) -> Iterator[Cache]:
    """Holds the store's lock. Bad input leaves the store as it was, or not there at all."""

    def refusal(holder: str) -> str:
        return f"Another run is writing to {store} ({holder}). Wait for it to end, then run again."

    with _explaining_io(store):
        _check(store)
        cache = Cache(store / CACHE, fresh)
        needed = (cache.folder, store / RUNS, store / LOCK, store, *store.parents)
        absent = [path for path in needed if not path.exists()]
        store.mkdir(parents=True, exist_ok=True)
        with exclusively(store / LOCK, refusal):
            cache.folder.mkdir(exist_ok=True)
            (store / RUNS).mkdir(exist_ok=True)
            clear_leftovers(store)
            before = cache.keys()
            try:
                yield cache
            except TallycastError as error:
                unwanted = set() if isinstance(error, OutageError) else cache.keys() - before
                _undo([cache.folder / key for key in unwanted], absent)
                raise


def _check(store: Path) -> None:
    """Refuse to write over a newer format, or over anything of the user's."""
    for path in (*store.parents, store, store / RUNS, store / CACHE):
        if path.exists() and not path.is_dir():
            raise TallycastError(
                f"The store needs {path} to be a folder, but it is a file. Set another store."
            )
    catalog = Catalog(store)
    published, runs = catalog.published_if_known(), catalog.folders()
    if (store / POINTER).exists() and not (published or runs or (store / LOCK).exists()):
        raise TallycastError(
            f"{store} is no store, and a run would replace its file {POINTER}. Set store to a new folder."
        )
    for run in runs[-1:]:
        try:
            read_versioned(Manifest, store / RUNS / run / MANIFEST)
        except TallycastError as error:
            if isinstance(error, NewerFormatError):
                raise


def _undo(entries: list[Path], absent: list[Path]) -> None:
    """Remove `entries`, then what was `absent` before the run, as far as it is empty again."""
    with suppress(OSError):
        for entry in entries:
            discard(entry)
        for path in absent:
            path.unlink() if path.name == LOCK else path.rmdir()


@contextmanager
def _explaining_io(store: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, duckdb.IOException) as error:
        code, place = getattr(error, "errno", None), getattr(error, "filename", None)
        cause = os.strerror(code) if code else str(error).splitlines()[0]
        if any(os.strerror(full) in cause for full in NO_ROOM):
            fix = "The disk or a quota is full: free some space, or lower retention.runs, then run again"
        else:
            cause += f" ({place})" if place else ""
            fix = "Check the disk and its permissions, or set another store"
        raise OutageError(
            f"The run could not write to {store}: {cause}. {fix}. Earlier runs are unharmed."
        ) from error
