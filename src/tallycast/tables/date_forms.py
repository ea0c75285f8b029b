"""The ways in which people write one date."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from typing import Literal, NamedTuple

from tallycast.core.calendar import DAY, Interval

HOUR = 3_600
FIRST_SHORT_YEAR = 1945
"""A year of two digits lies in the hundred years from this one."""

Form = Literal["plain", "numbers", "serial", "pair"]
"""All but "plain" need the rest of their column: 01/02/2021, 44228 and 2021-05 in turn."""

_EPOCH = date(1970, 1, 1).toordinal()
_ORIGINS = {"excel": date(1899, 12, 30).toordinal(), "sas": date(1960, 1, 1).toordinal()}
_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(4 if name.startswith("jui") else 3, len(name) + 1)
}
_UNITS = {"Q": "q qtr quarter", "W": "w wk week kw cw", "P": "m"}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_FILLERS = re.compile(r"st|nd|rd|th|of|de|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?")
_TOKENS = re.compile(r"[0-9]+|[a-z]+|[^-/.,'_ ]")
_CLOCK = re.compile(
    r"(?P<day>.{4,}?)(?:t|:|,? +)(?P<h>\d\d?)(?::(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)?|(?= ?[ap]m))"
    r" ?(?P<half>[ap]m)? ?(?P<zone>(?:z|[a-z]{3,4})? ?(?:[-+]\d\d?(?::?\d\d)?)?)"
)
_COMPACT_CLOCK = re.compile(
    r"(?P<day>(?:19|20)\d{6}|\d{4}-\d\d-\d\d(?=[t ]))[t ]?"
    r"(?P<h>\d\d)(?P<m>\d\d)?(?P<s>\d\d)?(?P<half>)(?P<zone>z?)"
)
_SERIAL = re.compile(r"([0-9]{5})(?:[.,]([0-9]+))?")


class ParsedDate(NamedTuple):
    seconds: int
    """Since 1970, by the clock as it was written: an offset is not applied."""
    grain: Interval
    """The period that the text names."""


@dataclass(frozen=True)
class DateStyle:
    """How one column settles the forms that can be read in several ways."""

    order: str = "day-first"
    origin: str = "excel"
    unit: Interval = "month"
    """What the 5 of 2021-05 counts."""
    short: bool = True
    """Whether the 21 of Jan-21 is a year."""
    pattern: str | None = None


def split_clock(text: str) -> tuple[str, int | None, bool]:
    """The date's text, the seconds into its day if it has a clock, and whether it names a zone."""
    text = " ".join(text.lower().split())
    clock = _CLOCK.fullmatch(text) or _COMPACT_CLOCK.fullmatch(text)
    if not clock:
        return text, None, False
    hour, minute, second = (int(clock[part] or 0) for part in "hms")
    if clock["half"] and 1 <= hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    seconds = hour * HOUR + minute * 60 + min(second, 59)
    if minute > 59 or second > 60 or seconds > DAY:
        return text, None, False
    return clock["day"], seconds, bool(clock["zone"])


def parse_date(text: str, style: DateStyle) -> ParsedDate | None:
    if style.pattern:
        try:
            moment = datetime.strptime(text, style.pattern).replace(tzinfo=None)
        except ValueError:
            return None
        return ParsedDate(int((moment - datetime(1970, 1, 1)).total_seconds()), "day")
    day, clock, _ = split_clock(text)
    stamp = _parse_day(day, style)
    return ParsedDate(stamp.seconds + clock, "hour") if stamp and clock else stamp


@lru_cache(maxsize=1 << 16)
def _tokens(day: str) -> tuple[str, tuple[int, ...]]:
    """The shape of a date, and its numbers.

    In the shape, Y is four digits, n is one or two, M is a month's name, and Q, W and P are the words for
    a quarter, a week and a month.
    """
    plain = "".join(c for c in unicodedata.normalize("NFKD", day) if not unicodedata.combining(c))
    plain = re.sub(r"^(\d{4}|\d{6}|\d{8})\.0$|^fy ?(\d{4})$", r"\1\2", plain)
    plain = re.sub(r"^((?:19|20)\d\d)(\d\d)$|^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3 \4 \5", plain)
    shape, numbers = "", []
    for token in _TOKENS.findall(plain[:60]):
        if token.isascii() and token.isdigit():
            shape += {1: "n", 2: "n", 4: "Y"}.get(len(token), "?")
            numbers.append(int(token))
        elif token in _MONTHS:
            shape += "M"
            numbers.append(_MONTHS[token])
        elif not _FILLERS.fullmatch(token):
            shape += _UNIT_OF.get(token, "?")
    return shape, tuple(numbers)


def form_of(day: str) -> Form:
    if _SERIAL.fullmatch(day):
        return "serial"
    forms: dict[str, Form] = {"nnY": "numbers", "nnn": "numbers", "Yn": "pair", "nY": "pair"}
    return forms.get(_tokens(day)[0], "plain")


def has_short_year(day: str) -> bool:
    shape = _tokens(day)[0]
    return len(shape) > 1 and "Y" not in shape


# For each shape, what its numbers are: year, month, day, quarter, week, or the day of the week.
_ROLES = {
    **{"Y": "y", "Ynn": "ymd", "YPn": "ym", "YM": "ym", "MY": "my", "YMn": "ymd"},
    **{"nMY": "dmy", "nMn": "dmy", "MnY": "mdy", "Mnn": "mdy"},
    **{"YQn": "yq", "nQn": "yq", "QnY": "qy", "Qnn": "qy", "nQY": "qy"},
    **{"YWn": "yw", "nWn": "yw", "WnY": "wy", "Wnn": "wy", "YWnn": "ywi"},
}


def _roles(day: str, style: DateStyle) -> str | None:
    shape, unit = _tokens(day)[0], style.unit[0]
    if shape == "nnn" or (shape == "nnY" and style.order != "year-first"):
        return _ORDERS[style.order]
    if shape in ("Yn", "nY"):
        # A spreadsheet turns 2021.10 into 2021.1, so that spelling names no month.
        unsure = unit != "q" and re.fullmatch(r"\d{4}\.\d", day)
        return None if unsure else "y" + unit if shape == "Yn" else unit + "y"
    if shape in ("Mn", "nM"):
        return None if not style.short else "my" if shape == "Mn" else "ym"
    if shape == "nQn" and day[1:2] == "q":
        return "qy"
    return _ROLES.get(shape)


@lru_cache(maxsize=1 << 16)
def _parse_day(day: str, style: DateStyle) -> ParsedDate | None:
    if serial := _SERIAL.fullmatch(day):
        if style.unit == "quarter":
            return _parse_day(f"{day[:4]} q{day[4:]}", style)
        clock = round(float(f"0.{serial[2] or 0}") * 1_440) * 60
        seconds = (_ORIGINS[style.origin] - _EPOCH + int(serial[1])) * DAY + clock
        return ParsedDate(seconds, "hour" if clock else "day")
    if (roles := _roles(day, style)) is None:
        return None
    parts = dict(zip(roles, _tokens(day)[1], strict=True))
    year = parts["y"]
    if has_short_year(day):
        year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
    try:
        if "w" in parts:
            first = date.fromisocalendar(year, parts["w"], parts.get("i", 1))
        else:
            first = date(year, parts.get("m", 3 * parts.get("q", 1) - 2), parts.get("d", 1))
    except ValueError:
        return None
    grains: dict[str, Interval] = {"d": "day", "i": "day", "w": "week", "m": "month", "q": "quarter"}
    grain: Interval = next((grain for role, grain in grains.items() if role in parts), "year")
    return ParsedDate((first.toordinal() - _EPOCH) * DAY, grain)
