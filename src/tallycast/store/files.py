"""Files that never change once written, the drafts that become them, and the locks that guard them.

The kernel drops a lock when its process ends, however it ends.
"""

import fcntl
import hashlib
import os
import shutil
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, Self
from uuid import uuid4

from pydantic import BaseModel

from tallycast.errors import TallycastError

_DRAFT = ".tallycast-draft-"


class FileStamp(BaseModel, frozen=True):
    size: int
    changed_ns: int
    """The file's ctime. Every write moves it, and unlike the time of modification it cannot be set back."""
    sha256: str


@dataclass(frozen=True)
class StoredFile:
    path: Path
    stamp: FileStamp

    @classmethod
    def at(cls, path: Path, sha256: str | None = None) -> Self:
        status = path.stat()
        stamp = FileStamp(size=status.st_size, changed_ns=status.st_ctime_ns, sha256=sha256 or digest(path))
        return cls(path, stamp)

    def fault(self, thorough: bool = False) -> str | None:
        """What is wrong with the file. Unless `thorough`, only a file that was touched or copied is read."""
        try:
            status = self.path.stat()
            if status.st_size != self.stamp.size:
                return "damaged"
            if status.st_ctime_ns == self.stamp.changed_ns and not thorough:
                return None
            found = digest(self.path) if thorough else _remembered_digest(self.path, status.st_ctime_ns)
        except OSError as error:
            return describe_fault(error)
        return None if found == self.stamp.sha256 else "damaged"


def describe_fault(error: Exception) -> str:
    """Completes the sentence "The file is …"."""
    if isinstance(error, FileNotFoundError):
        return "missing"
    return f"unreadable ({error.strerror})" if isinstance(error, OSError) else "damaged"


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(maxsize=10_000)
def _remembered_digest(path: Path, changed_ns: int) -> str:
    return digest(path)


@contextmanager
def drafting(parent: Path) -> Iterator[Path]:
    """An empty folder to fill and rename. Whatever is still in it afterwards is removed."""
    draft = parent / f"{_DRAFT}{uuid4().hex}"
    draft.mkdir()
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def sync(*paths: Path) -> None:
    """Wait until these files, and the names in these folders, are on disk."""
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def discard(folder: Path) -> None:
    """Remove a folder so that nobody sees half of it, even if this process is killed."""
    with suppress(FileNotFoundError):
        shutil.rmtree(folder.rename(folder.with_name(f"{_DRAFT}{uuid4().hex}")), ignore_errors=True)


def discard_drafts(parent: Path) -> None:
    for draft in list(parent.glob(f"{_DRAFT}*")):
        discard(draft)


@contextmanager
def exclusively(path: Path, refusal: Callable[[str], str], note: str = "") -> Iterator[None]:
    """Lock the file `path`, or raise the `refusal` of whoever has: of its `note`, or else of its process."""
    with path.open("a+b", buffering=0) as file:
        if not (_locked(file, fcntl.LOCK_EX) and _still_at(path, file)):
            file.seek(0)
            raise TallycastError(refusal(file.read().decode(errors="replace") or "just starting"))
        process = f"process {os.getpid()} on {socket.gethostname()}, since {datetime.now():%Y-%m-%d %H:%M}"
        file.truncate(0)
        file.write((note or process).encode())
        try:
            yield
        finally:
            file.truncate(0)


def is_locked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return not _locked(file, fcntl.LOCK_SH)
    except OSError:
        return False


def pin(path: Path) -> BinaryIO | None:
    """Keeps retention away from `path` until the result is closed. It never waits: None means too late."""
    try:
        file = path.open("rb")
    except OSError:
        return None
    # A file system without locks has no writer either, so there is nothing to keep away.
    with suppress(OSError):
        if not (_locked(file, fcntl.LOCK_SH) and _still_at(path, file)):
            file.close()
            return None
    return file


@contextmanager
def unpinned(path: Path) -> Iterator[bool]:
    """Whether no reader has pinned `path`. If so, none can until the block ends."""
    with path.open("ab") as file:
        yield _locked(file, fcntl.LOCK_EX)


def _locked(file: BinaryIO, kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _still_at(path: Path, file: BinaryIO) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(file.fileno()))
    except FileNotFoundError:
        return False
