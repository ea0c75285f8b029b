"""Objects in S3, or in any store that speaks its protocol, as files."""

import io
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import Any, BinaryIO
from urllib.parse import parse_qsl, unquote
from uuid import uuid4

from tallycast.core.location import Url
from tallycast.core.secrets import shown
from tallycast.errors import TallycastError, suggest

_ADDRESS = re.compile(
    r"s3://(?:(?P<access_key>[^:/]*):(?P<secret_key>[^/]*)@)?(?P<path>.*?)(?:\?(?P<options>\w+=.*))?",
    re.DOTALL,
)
_OPTIONS = ("region", "endpoint_override", "scheme", "session_token")
_REQUEST_BYTES = 4 << 20


@dataclass(frozen=True)
class S3Object:
    """Has as much of `Path` as the readers use."""

    filesystem: Any = field(compare=False, repr=False)
    path: str
    """The bucket and the key."""

    def __str__(self) -> str:
        return shown(f"s3://{self.path}")

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.path).suffix

    @property
    def version(self) -> str:
        """The ETag and the size. Unlike the time of modification, they tell apart two writes in a second."""
        with _explained(self, "read"), self.filesystem.open_input_file(self.path) as file:
            return f"{file.metadata().get('ETag', uuid4())} {file.size()}"

    def open(self, mode: str = "rb") -> io.BufferedReader:
        return io.BufferedReader(_RangeReader(self))

    def replace_with(self, content: BinaryIO) -> None:
        """Arrow completes even an upload that was broken off, so it goes to a draft that is then copied."""
        draft = str(PurePosixPath(self.path).with_name(f".{self.name}.{uuid4().hex}.part"))
        with _explained(self, "written"):
            try:
                with self.filesystem.open_output_stream(draft, compression=None) as upload:
                    shutil.copyfileobj(content, upload, _REQUEST_BYTES)
                self.filesystem.copy_file(draft, self.path)
            finally:
                with suppress(OSError):
                    self.filesystem.delete_file(draft)


class _RangeReader(io.RawIOBase):
    """Asks for the bytes that are wanted, and tells a lost connection from a damaged file."""

    def __init__(self, source: S3Object) -> None:
        self._source = source
        with _explained(source, "read"):
            self._file = source.filesystem.open_input_file(source.path)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._file.seek(offset, whence))

    def readinto(self, buffer: Any) -> int:
        with _explained(self._source, "read"):
            return int(self._file.readinto(buffer))

    def readall(self) -> bytes:
        with _explained(self._source, "read"):
            return bytes(self._file.read())


def object_at(url: Url) -> S3Object:
    """The URL's own options come first, then the variables and files that AWS's tools read."""
    from pyarrow.fs import S3FileSystem

    address = _ADDRESS.fullmatch(url.address)
    if not address or not address["path"].partition("/")[2]:
        raise TallycastError(f"{url} names no object. Write it like s3://bucket/sales/*.parquet.")
    given = dict(parse_qsl(address["options"] or ""))
    if unknown := [name for name in given if name not in _OPTIONS]:
        raise TallycastError(f'{url}: "{unknown[0]}" is not an option. {suggest(unknown[0], _OPTIONS)}')
    options = {
        "region": os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION"),
        "endpoint_override": os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL"),
        **{key: unquote(address[key]) for key in ("access_key", "secret_key") if address[key]},
        **given,
    }
    with _explained(url, "reached"):
        filesystem = S3FileSystem(**options, connect_timeout=10, request_timeout=60)
    return S3Object(filesystem, address["path"])


def matching_objects(url: Url) -> list[S3Object]:
    """The object at a URL, or those that it matches as a glob, sorted."""
    from pyarrow.fs import FileSelector

    named = object_at(url)
    filesystem, parts = named.filesystem, named.path.rstrip("/").split("/")
    fixed = next((i for i, part in enumerate(parts) if i and re.search(r"[*?[]", part)), len(parts) - 1)
    with _explained(url, "read"):
        found = filesystem.get_file_info("/".join(parts))
        if found.is_file:
            return [named]
        deep = fixed < len(parts) - 1 or parts[-1] == "**"
        listed = filesystem.get_file_info(FileSelector("/".join(parts[:fixed]), True, deep))
    if found.type.name == "Directory":
        raise TallycastError(f"{url} is a folder. Name an object in it, or a glob such as /*.parquet.")
    paths = sorted(
        entry.path
        for entry in listed
        # Spark leaves a _SUCCESS beside the files that it writes.
        if entry.is_file
        and not entry.base_name.startswith((".", "~$", "_SUCCESS"))
        and _fits(entry.path.split("/")[fixed:], parts[fixed:])
    )
    if not paths:
        near = suggest(parts[-1], [entry.base_name for entry in listed])
        fix = near if near.endswith("?") else "Check the bucket and the path."
        raise TallycastError(f"No object matches {url}. {fix}")
    return [S3Object(filesystem, path) for path in paths]


def _fits(parts: list[str], pattern: list[str]) -> bool:
    if pattern[:1] == ["**"]:
        return any(_fits(parts[i:], pattern[1:]) for i in range(len(parts) + 1))
    if not parts or not pattern:
        return parts == pattern
    return fnmatchcase(parts[0], pattern[0]) and _fits(parts[1:], pattern[1:])


@contextmanager
def _explained(place: object, verb: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = str(error).rpartition("AWS Error ")[2].splitlines()[0].rstrip(". ")
        raise TallycastError(
            f"{place} cannot be {verb}: {cause}. Check the bucket, the connection, and AWS_ACCESS_KEY_ID, "
            "AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT_URL."
        ) from None
