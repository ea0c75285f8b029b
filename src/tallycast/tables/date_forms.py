"""The ways in which people write one date."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from tallycast.core.calendar import DAY, Calendar, Interval

HOUR = 3_600
FIRST_SHORT_YEAR = 1945
"""A year of two digits lies in the hundred years from this one."""

Form = Literal["plain", "numbers", "serial", "pair", "label"]
"""All but "plain" need the rest of their column: 01/02/2021, 44228, 2021-05 and 2021 W5 in turn."""
ALL_FISCAL: frozenset[Interval] = frozenset({"week", "month", "quarter", "year"})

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
_UNITS = {"Q": "q qtr quarter", "W": "w wk week kw cw", "P": "m p per period periode fp"}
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
_FISCAL_YEAR = re.compile(r"(?<![a-z])(fy|fiscal( year)?|gj)[ '_]?(?=\d)")
_TWO_YEARS = re.compile(r"(?<![\d/-])(\d{4}|(?<=fy)\d\d|(?<=fy )\d\d) ?[-/–] ?(\d{4}|\d\d)(?!\d)")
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
    two_years: bool = False
    """Whether 2011/12 is the year that begins in 2011."""
    tenths: int = 0
    """What the 1 of 2021.1 is worth: 10 where a spreadsheet has dropped a zero, and 0 if nothing tells."""
    week_start: str | None = None
    """The first day of weeks that are counted from 1 January. Without it, weeks are ISO's."""
    first_week: int = 1
    calendar: Calendar | None = None
    fiscal: frozenset[Interval] = frozenset()
    """The periods whose numbers count from the start of the fiscal year, even without an FY."""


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


class _Tokens(NamedTuple):
    shape: str
    """Y is four digits, n one or two, M a month's name, and Q, W and P a quarter, a week and a period."""
    numbers: tuple[int, ...]
    mark: Literal["", "fiscal", "two years"]


@lru_cache(maxsize=1 << 16)
def _tokens(day: str, two_years: bool = False) -> _Tokens:
    plain = "".join(c for c in unicodedata.normalize("NFKD", day[:80]) if not unicodedata.combining(c))
    if (years := _TWO_YEARS.search(plain)) and _follow(years):
        one = _tokens(plain[: years.end(1)] + " " + plain[years.end() :])
        # Alone, 2011/12 may be a month. Beside a quarter or a period it is a year.
        alone = len(one.shape) == 1
        if (
            (two_years or len(years[2]) == 4)
            if alone
            else re.fullmatch(r"[Yn]([QPW]n|M)|([QPW]n|M)[Yn]", one.shape)
        ):
            return one._replace(mark="two years")
    plain, fiscal = _FISCAL_YEAR.subn(" ", plain)
    plain = re.sub(r"^(\d{4}|\d{6}|\d{8})\.0$", r"\1", plain.strip())
    plain = re.sub(r"^((?:19|20)\d\d)(0?\d\d)$|^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3 \4 \5", plain)
    # As a number, October of 2020 loses its last zero.
    plain = re.sub(r"^(\d\d?\.(?:199|20[0-4]))$", r"\g<1>0", plain)
    # ERP systems number their periods with three digits.
    plain = re.sub(r"^(\d{4}\W)(0[01]\d) *$|^(0[01]\d)(\W\d{4})$", r"\1p\2\3\4", plain)
    shape, numbers = "", []
    for token in _TOKENS.findall(plain[:60]):
        if token.isascii() and token.isdigit():
            shape += {1: "n", 2: "n", 3: "n" if shape.endswith("P") else "?", 4: "Y"}.get(len(token), "?")
            numbers.append(int(token))
        elif token in _MONTHS:
            shape += "M"
            numbers.append(_MONTHS[token])
        elif not _FILLERS.fullmatch(token):
            shape += _UNIT_OF.get(token, "?")
            fiscal += shape.endswith("P") and token != "m"
    return _Tokens(shape, tuple(numbers), "fiscal" if fiscal else "")


def _follow(years: re.Match[str]) -> bool:
    turn = 10_000 if len(years[1]) == len(years[2]) == 4 else 100
    return (int(years[1]) + 1 - int(years[2])) % turn == 0


def names_two_years(day: str) -> bool:
    return _tokens(day, True).mark == "two years"


def is_marked_fiscal(day: str, style: DateStyle | None = None) -> bool:
    return bool(_tokens(day, style is not None and style.two_years).mark)


def form_of(day: str) -> Form:
    if _SERIAL.fullmatch(day):
        return "serial"
    shape, _, mark = _tokens(day)
    if shape in ("Yn", "nY") or (mark and shape == "nn"):
        return "pair"
    if mark or set(_ROLES.get(shape, "d")) <= set("yqw"):
        return "label"
    return "numbers" if shape in ("nnY", "nnn") else "plain"


def has_short_year(day: str) -> bool:
    shape, _, mark = _tokens(day)
    return (len(shape) > 1 or bool(mark)) and "Y" not in shape


# For each shape, what its numbers are: year, month, day, quarter, week, or the day of the week.
_ROLES = {
    **{"Y": "y", "Ynn": "ymd", "YM": "ym", "MY": "my", "YMn": "ymd"},
    **{"nMY": "dmy", "nMn": "dmy", "MnY": "mdy", "Mnn": "mdy"},
    **{"YPn": "ym", "nPn": "ym", "PnY": "my", "Pnn": "my"},
    **{"YQn": "yq", "nQn": "yq", "QnY": "qy", "Qnn": "qy", "nQY": "qy"},
    **{"YWn": "yw", "nWn": "yw", "WnY": "wy", "Wnn": "wy", "YWnn": "ywi"},
}
_GRAINS: dict[str, Interval] = {
    "d": "day",
    "i": "day",
    "w": "week",
    "m": "month",
    "q": "quarter",
    "y": "year",
}


def _roles(day: str, style: DateStyle) -> str:
    (shape, _, mark), unit = _tokens(day, style.two_years), style.unit[0]
    if shape == "nnn" or (shape == "nnY" and style.order != "year-first"):
        return "" if mark else _ORDERS[style.order]
    if shape in ("Yn", "nY") or (mark and shape == "nn"):
        return unit + "y" if shape == "nY" else "y" + unit
    if shape in ("Mn", "nM"):
        return "" if not (style.short or mark) else "my" if shape == "Mn" else "ym"
    if shape == "nQn" and day[1:2] == "q":
        return "qy"
    roles = "y" if mark and shape == "n" else _ROLES.get(shape, "")
    return "" if mark and len(roles) > 2 else roles


def date_parts(day: str, style: DateStyle) -> dict[str, int]:
    """The numbers of a date by their letters in `_ROLES`. It is empty if the text has no known shape."""
    parts = dict(zip(_roles(day, style), _tokens(day, style.two_years).numbers, strict=False))
    if parts and has_short_year(day):
        parts["y"] = FIRST_SHORT_YEAR + (parts["y"] - FIRST_SHORT_YEAR) % 100
    if len(parts) == 2 and style.unit != "quarter" and re.fullmatch(r"\d{4}\.\d", day):
        return {**parts, style.unit[0]: parts[style.unit[0]] * style.tenths} if style.tenths else {}
    return parts


@lru_cache(maxsize=1 << 16)
def _parse_day(day: str, style: DateStyle) -> ParsedDate | None:
    if serial := _SERIAL.fullmatch(day):
        if style.unit == "quarter":
            return _parse_day(f"{day[:4]} q{day[4:]}", style)
        clock = round(float(f"0.{serial[2] or 0}") * 1_440) * 60
        seconds = (_ORIGINS[style.origin] - _EPOCH + int(serial[1])) * DAY + clock
        return ParsedDate(seconds, "hour" if clock else "day")
    if not (parts := date_parts(day, style)):
        return None
    role = next(role for role in _GRAINS if role in parts)
    grain, tokens, calendar = _GRAINS[role], _tokens(day, style.two_years), style.calendar
    named = "M" in tokens.shape
    try:
        if calendar and calendar.fiscal and (tokens.mark or (grain in style.fiscal and not named)):
            number = (parts["m"] - calendar.year_end - 1) % 12 + 1 if named else parts[role]
            seconds = _fiscal_start(calendar.at(grain), parts["y"], 1 if role == "y" else number, tokens.mark)
        elif tokens.mark and named and calendar and not style.fiscal:
            return None  # Without the year's end, July of FY24 may lie before its January or after.
        else:
            seconds = _calendar_start(parts, grain, style)
    except ValueError:
        return None
    return ParsedDate(seconds, grain)


def _fiscal_start(calendar: Calendar, year: int, number: int, mark: str) -> int:
    december = date(year, 12, 15)
    if mark == "two years":
        years = calendar.at("year")
        year = int(years.numbers(years.periods(np.datetime64(december)))[0])
    period = calendar.numbered(year, number)
    if tuple(map(int, calendar.numbers(period))) != (year, number):
        raise ValueError("The year has no such period.")
    return int(calendar.times(period).astype(np.int64))


def _calendar_start(parts: dict[str, int], grain: Interval, style: DateStyle) -> int:
    year, calendar = parts["y"], style.calendar
    if grain == "week" and style.week_start:
        new_year = date(year, 1, 1)
        before = (new_year.weekday() + (style.week_start == "sunday")) % 7
        # Where weeks count from 0, a year that begins with a whole week begins with week 1.
        days = 7 * (parts["w"] - (style.first_week or not before)) - before
        first = new_year.toordinal() + days
        if days <= -7 or date.fromordinal(first).year > year:
            raise ValueError("The year has no such week.")
        if calendar and calendar.interval == "week":
            return _start_of(calendar, first + 3)
        first = max(first, new_year.toordinal()) if calendar else first
    elif "w" in parts:
        first = date.fromisocalendar(year, parts["w"], parts.get("i", 1)).toordinal()
    else:
        first = date(year, parts.get("m", 3 * parts.get("q", 1) - 2), parts.get("d", 1)).toordinal()
    if grain == "month" and calendar and calendar.whole_weeks:
        return _start_of(calendar.at("month"), first + 14)
    return (first - _EPOCH) * DAY


def _start_of(calendar: Calendar, ordinal: int) -> int:
    """The start of the period that holds a day."""
    return int(calendar.times(calendar.periods(np.datetime64(ordinal - _EPOCH, "D"))).astype(np.int64))
