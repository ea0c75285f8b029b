"""Where a table is: at a local path, or at a URL of PostgreSQL or S3."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal, TypeVar
from urllib.parse import quote, unquote

from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from tallycast.core.secrets import PASSWORD, shown
from tallycast.errors import TallycastError

# A Path, as the command line makes of an argument, has lost one of the two slashes.
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+:]+):/(/?)")
_SERVICES: dict[str, Literal["postgresql", "s3"]] = {
    "postgresql": "postgresql",
    "postgres": "postgresql",
    "s3": "s3",
    "s3a": "s3",
}


@dataclass(frozen=True)
class Url:
    service: Literal["postgresql", "s3"]
    shown: str
    """As it may be stored or printed."""
    address: str = field(repr=False)
    """As the client takes it, with the password."""
    member: str | None = None
    """The table or sheet that follows the #."""
    query: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return self.shown

    @property
    def name(self) -> str:
        """What messages and titles call it, as they call a file by its name."""
        if self.service == "postgresql":
            return shown(self.member) if self.member else "the query"
        return re.sub(r"\?\w+=[^#]*", "", self.shown).rpartition("/")[2]


L = TypeVar("L", bound=Path | Url)


def is_url(place: str | os.PathLike[str]) -> bool:
    return _SCHEME.match(os.fspath(place)) is not None


def located(place: "str | os.PathLike[str] | Url") -> Path | Url:
    """A path, or a URL of a service that is supported."""
    if isinstance(place, Url):
        return place
    text = os.fspath(place)
    if not (scheme := _SCHEME.match(text)):
        return Path(text)
    if not scheme[2]:
        text = re.sub(r":/(?!/)", "://", text)
    # SQLAlchemy's URLs name a driver too, as in postgresql+psycopg://.
    if (service := _SERVICES.get(scheme[1].lower().partition("+")[0])) is None:
        raise TallycastError(
            f"{scheme[1]}:// is not a kind of URL that is supported. "
            "Give a local path, or a URL that begins with postgresql:// or s3://."
        )
    text = PASSWORD.sub(lambda m: m["lead"] + quote(unquote(m["password"]), safe=""), text, count=1)
    address, _, member = text.partition("://")[2].partition("#")
    return Url(service, shown(text), f"{service}://{address}", member or None)


def selecting(location: L, table: str | None, query: str | None) -> L:
    """A database's URL joined with `data.table` or `data.query`, so that it alone says which rows."""
    if table is not None and query is not None:
        raise TallycastError("data.table and data.query both say which rows to read. Keep one.")
    if not isinstance(location, Url) or location.service != "postgresql":
        return location
    if location.member and (query is not None or table not in (None, location.member)):
        key = "table" if query is None else "query"
        raise TallycastError(f"data.path names a table after its #, and data.{key} is set too. Keep one.")
    return replace(location, member=location.member or table, query=query or location.query)


def _validated(value: object) -> Path | Url:
    return located(value if isinstance(value, str | Url) else TypeAdapter(Path).validate_python(value))


Location = Annotated[Path | Url, PlainValidator(_validated), PlainSerializer(str, when_used="json")]
"""The type of every setting that names a table."""
