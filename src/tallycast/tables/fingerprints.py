"""What a table holds, in brief, so that the cache can tell when it has changed."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tallycast.errors import TallycastError
from tallycast.tables.files import source_files, split_member


@dataclass(frozen=True)
class Fingerprint:
    location: Path
    digests: dict[str, str]
    """The SHA-256 of each file, by its path."""
    versions: list[object]
    """What every write changes, and is cheap to look at again."""

    @property
    def key(self) -> str:
        """Equal for two locations that read alike."""
        files = [(Path(name).name, digest) for name, digest in self.digests.items()]
        return repr((files, split_member(self.location)[1]))

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Vouch that what is read meanwhile is what the fingerprint stands for."""
        try:
            yield
        except Exception:
            self._check()  # Half a file gives all sorts of errors, and this is their cause.
            raise
        self._check()

    def _check(self) -> None:
        if list(map(_version, source_files(self.location))) != self.versions:
            raise TallycastError(
                f"{self.location} changed while it was being read. Run again once it is complete."
            )


def fingerprint(location: Path) -> Fingerprint:
    try:
        files = source_files(location)
        versions = list(map(_version, files))
        return Fingerprint(location, {str(file): _digest(file) for file in files}, versions)
    except OSError as error:
        raise TallycastError(
            f"{error.filename or location} cannot be read: {error.strerror}. Check its permissions."
        ) from error


def _version(file: Path) -> object:
    return file, file.stat().st_size, file.stat().st_ctime_ns


def _digest(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()
