"""The results of tasks, each in a folder named for everything that went into it."""

import errno
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from uuid import uuid4

from pydantic import BaseModel, ValidationError

from tallycast.store.files import StoredFile, discard, drafting

_RECEIPT = "receipt.json"
_KEY = re.compile(r"\w+-[0-9a-f]{32}")


class _Receipt(BaseModel):
    maker: str
    digests: dict[str, str]
    in_runs: dict[str, str] = {}
    """The files that a run holds in place of the cache, each by its path from the store."""


@dataclass(frozen=True)
class TaskOutput:
    """The files that one task wrote, by their paths inside its folder."""

    folder: Path
    files: dict[str, StoredFile]
    reused: bool
    """Whether an earlier run wrote them."""

    def __getitem__(self, name: str) -> StoredFile:
        return self.files[name]


@dataclass(frozen=True)
class Cache:
    """One run's view of the cache, which any number of threads and machines may share."""

    folder: Path
    fresh: bool = False
    """Whether to pass over what earlier runs wrote."""
    maker: str = field(default_factory=lambda: uuid4().hex)

    def keys(self) -> set[str]:
        return {path.name for path in self.folder.glob("*") if _KEY.fullmatch(path.name)}

    def entry(self, key: str, build: Callable[[Path], None]) -> TaskOutput:
        """The entry `key`, which `build` writes into an empty folder unless it is there and whole."""
        folder = self.folder / key
        if found := self._find(folder):
            return found
        with drafting(self.folder) as draft:
            build(draft)
            files = _files(draft)
            receipt = _Receipt(maker=self.maker, digests=_digests(files))
            (draft / _RECEIPT).write_text(receipt.model_dump_json(), encoding="utf-8")
            # Another job with this key may finish first, and then its entry stands.
            if not _renamed(draft, folder):
                if found := self._find(folder):
                    return found
                discard(folder)
                if not _renamed(draft, folder):
                    return self.entry(key, build)
        moved = {name: StoredFile(folder / name, file.stamp) for name, file in files.items()}
        return TaskOutput(folder, moved, reused=False)

    def defer_to(self, keys: Iterable[str], files: Mapping[str, str]) -> None:
        """Give up the copies that those entries have of a run's `files`: paths from the store, by digest.

        Nothing in the cache is then a part of the run. If the run is damaged or gone, the task runs again.
        """
        with drafting(self.folder) as draft:
            for folder in (self.folder / key for key in keys):
                with suppress(FileNotFoundError, ValidationError):
                    receipt = _Receipt.model_validate_json((folder / _RECEIPT).read_bytes())
                    if held := {name: files[sha] for name, sha in receipt.digests.items() if sha in files}:
                        receipt.in_runs |= held
                        (draft / _RECEIPT).write_text(receipt.model_dump_json(), encoding="utf-8")
                        (draft / _RECEIPT).replace(folder / _RECEIPT)
                        for name in held:
                            (folder / name).unlink(missing_ok=True)

    def _find(self, folder: Path) -> TaskOutput | None:
        """Entries are not synced to disk, so only their content shows that they are whole."""
        try:
            receipt = _Receipt.model_validate_json((folder / _RECEIPT).read_bytes())
            reused = receipt.maker != self.maker
            if reused and self.fresh:
                return None
            elsewhere = {name: StoredFile.at(self.folder.parent / at) for name, at in receipt.in_runs.items()}
            files = dict(sorted((_files(folder) | elsewhere).items()))
        except (OSError, ValidationError):
            return None
        return TaskOutput(folder, files, reused) if _digests(files) == receipt.digests else None


def _files(folder: Path) -> dict[str, StoredFile]:
    paths = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != _RECEIPT)
    return {path.relative_to(folder).as_posix(): StoredFile.at(path) for path in paths}


def _digests(files: dict[str, StoredFile]) -> dict[str, str]:
    return {name: file.stamp.sha256 for name, file in files.items()}


def _renamed(draft: Path, folder: Path) -> bool:
    try:
        draft.rename(folder)
    except OSError as error:
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
            raise
        return False
    return True
