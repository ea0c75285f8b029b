"""What is known of a table before it is opened, and how to ask when that is not enough."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from tallycast.core.calendar import Calendar
from tallycast.errors import TallycastError

_LONGEST_QUOTED = 60


class AmbiguityError(TallycastError):
    """A file can be read in several ways. `key`, in the `data` section, picks one of `options`."""

    def __init__(self, message: str, key: str = "", options: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.key, self.options = key, options


@dataclass(frozen=True)
class Reading:
    expected: tuple[str, ...] = ()
    """Columns that the header should hold."""
    configured: bool = False
    """Whether the keys below come from the `data` section. A side table has no keys of its own."""
    sheet: str | None = None
    table: str | None = None
    query: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    calendar: Calendar | None = None
    """The calendar whose periods labels such as FY24 P03 name, if it is known."""

    def ask(self, cause: str, key: str, options: Sequence[str], otherwise: str) -> AmbiguityError:
        """An error that names the key that settles `cause`, or for a side table the fix `otherwise`."""
        if not self.configured:
            return AmbiguityError(f"{cause} {otherwise}")
        return AmbiguityError(f"{cause} Set data.{key} to {listing(options, 'or')}.", key, options)


def folded(name: str) -> str:
    """A name without its case and stray spaces."""
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()


def quoted(cell: object) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(cell)[: _LONGEST_QUOTED + 1])
    return f'"{text}"' if len(text) <= _LONGEST_QUOTED else f'"{text[:-1]}…"'


def listing(names: Sequence[str], word: str = "and", most: int = 8) -> str:
    shown = [quoted(name) for name in names[:most]]
    if len(names) > most:
        shown.append(f"{len(names) - most:,} more")
    return f" {word} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def listed_places(places: Sequence[str], most: int | None = None) -> str:
    """Such as "locks.csv, line 2, line 3 and line 7"."""
    file = places[0].rpartition(", ")[0] + ", "
    names = [places[0], *(place.removeprefix(file) for place in places[1:most])]
    if len(names) < len(places):
        names.append(f"{len(places) - len(names):,} more")
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
