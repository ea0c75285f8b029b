"""What a table holds, in brief, so that the cache can tell when it has changed."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tallycast.core.location import Url, located
from tallycast.core.secrets import shown
from tallycast.errors import TallycastError
from tallycast.tables.formats.postgres import Snapshot
from tallycast.tables.formats.table_part import File
from tallycast.tables.opening import source_files, split_member


@dataclass(frozen=True)
class Fingerprint:
    location: Path | Url
    digests: dict[str, str]
    """A SHA-256 for each file or table, by a name that may be shown."""
    state: list[str] | Snapshot
    """Of files, what every write changes and is cheap to look at again. Of a database, the rows."""

    @property
    def key(self) -> str:
        """Equal for two locations that read alike."""
        member = self.location.member if isinstance(self.location, Url) else split_member(self.location)[1]
        return repr(([(Path(name).name, digest) for name, digest in self.digests.items()], member))

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Vouch that what is read meanwhile is what the fingerprint stands for."""
        if isinstance(self.state, Snapshot):
            with self.state.held():
                yield
            return
        try:
            yield
        except Exception:
            self._check()  # Half a file gives all sorts of errors, and this is their cause.
            raise
        self._check()

    def _check(self) -> None:
        if list(map(_version, source_files(self.location))) != self.state:
            raise TallycastError(
                f"{self.location} changed while it was being read. Run again once it is complete."
            )


def fingerprint(location: Path | Url) -> Fingerprint:
    location = located(location)
    if isinstance(location, Url) and location.service == "postgresql":
        snapshot = Snapshot(location)
        return Fingerprint(location, {str(location): snapshot.digest}, snapshot)
    try:
        versions = {file: _version(file) for file in source_files(location)}
        digests = {shown(str(file)): _digest(file, version) for file, version in versions.items()}
    except OSError as error:
        raise TallycastError(
            f"{error.filename or location} cannot be read: {error.strerror}. Check its permissions."
        ) from error
    return Fingerprint(location, digests, list(versions.values()))


def _version(file: File) -> str:
    if isinstance(file, Path):
        return f"{file} {file.stat().st_size} {file.stat().st_ctime_ns}"
    return f"{file.name} {file.version}"


def _digest(file: File, version: str) -> str:
    """An object's version comes from its content, so it need not be downloaded."""
    if not isinstance(file, Path):
        return hashlib.sha256(version.encode()).hexdigest()
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()
