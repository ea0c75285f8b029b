"""Decides on a whole column what its numbered periods count from: fiscal years, weeks and hours."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from datetime import date

import numpy as np

from tallycast.core.calendar import DAY, Interval
from tallycast.tables.date_forms import (
    ALL_FISCAL,
    HOUR,
    DateStyle,
    date_parts,
    is_marked_fiscal,
    names_two_years,
    parse_date,
)
from tallycast.tables.reading import quoted
from tallycast.tables.source import Source

FISCAL_NAME = re.compile(r"fisc|financial|posting|(?<![a-z])(fy|gj)")
ENDING_NAME = re.compile(r"(hour|hr)[ _]?end|^he$")
ISO_MONTH = re.compile(r"\d{4}-(0[1-9]|1[0-2])")

_WEEK_STYLES = {"sunday-weeks": "sunday", "monday-weeks": "monday"}


def with_pairs(style: DateStyle, pairs: list[str], interval: Interval | None, mixed: bool) -> DateStyle:
    """Whether 2011/12 is a year, and 2022.1 the number that a spreadsheet has made of 2022.10."""
    if all(map(names_two_years, pairs)):
        no_month = len(pairs) > 1 or is_marked_fiscal(pairs[0]) or not parse_date(pairs[0], style)
        if interval == "year" or (no_month and (interval != "week" or len(pairs) > 1)):
            return replace(style, two_years=True)
    elif (
        mixed
        and (years := list(filter(names_two_years, pairs)))
        and not any(parse_date(y, style) for y in years)
    ):
        return replace(style, two_years=True) if all("/" in year for year in years) else style
    decimals = {text[5:] for text in pairs if re.fullmatch(r"\d{4}\.\d\d?", text)}
    if "10" in decimals and not any(digits.startswith("0") for digits in decimals):
        return replace(style, tenths=1)
    if any(digits.startswith("0") for digits in decimals) and "10" not in decimals:
        return replace(style, tenths=10)
    return style


def with_fiscal(style: DateStyle, days: list[str], source: Source, place: str, name: str) -> DateStyle:
    """Which labels count from the start of the fiscal year. `name` is the column's."""
    calendar, reading = style.calendar, source.reading
    if calendar is None or not calendar.fiscal:
        named = FISCAL_NAME.search(name) or style.tenths == 10
        if marked := [d for d in days if (named or is_marked_fiscal(d, style)) and parse_date(d, style)]:
            source.notice(
                f"{place}: {_as_read(marked[0], style)}. If the fiscal year does not end in December, "
                "set calendar.year_end."
            )
        return style
    if reading.date_format not in ("fiscal", "calendar"):
        grains: set[Interval] = {"quarter", "year"}
        if calendar.whole_weeks and not all(re.fullmatch(r"\d{4}-w\d\d(-\d)?", day) for day in days):
            grains.add("week")
        if FISCAL_NAME.search(name) or ("period" in name and not any(map(ISO_MONTH.fullmatch, days))):
            grains |= {"month"}
        style = replace(style, fiscal=frozenset(grains))
        for day in days:
            ways = (parse_date(day, replace(style, fiscal=every)) for every in (frozenset(), ALL_FISCAL))
            if len(set(ways)) > 1 and (parsed := parse_date(day, style)):
                other = "calendar" if parsed.grain in grains else "fiscal"
                fix = f" If not, set data.date_format to {other}." if reading.configured else ""
                source.notice(f"{place}: {_as_read(day, style)}.{fix}")
                break
    return style


def _as_read(day: str, style: DateStyle) -> str:
    parsed = parse_date(day, style)
    assert parsed is not None
    first = np.datetime64(parsed.seconds // DAY, "D")
    return f"{quoted(day.upper())} was read as the {parsed.grain} that begins on {first}"


def with_weeks(style: DateStyle, days: list[str], source: Source, place: str) -> DateStyle:
    """ISO's weeks, unless the numbers show those of Excel's WEEKNUM or of strftime's %U."""
    weeks: dict[int, set[int]] = {}
    for day in days:
        if "w" in (parts := date_parts(day, style)) and "i" not in parts:
            weeks.setdefault(parts["y"], set()).add(parts["w"])
    if not weeks or "week" in style.fiscal:
        return style
    stated = _WEEK_STYLES.get(source.reading.date_format or "")
    ended = [numbers for year, numbers in weeks.items() if 52 in numbers and year + 1 in weeks]
    beyond = any(year > 0 and max(numbers) > _iso_weeks(year) for year, numbers in weeks.items())
    from_zero = any({0, 1} <= numbers for numbers in weeks.values())
    # Excel ends every year with a week 53, so one alone among years that lack it is a slip.
    if not (stated or from_zero or (beyond and all(53 in numbers for numbers in ended))):
        return style
    weekday = stated or "sunday"
    style = replace(style, week_start=weekday, first_week=0 if from_zero else 1)
    fix = " If they begin on Monday, set data.date_format to monday-weeks." * (
        source.reading.configured and not stated
    )
    source.notice(
        f"{place}: weeks were counted from 1 January and begin on {weekday.title()}, "
        f"as in {'strftime' if from_zero else 'Excel'}. The two parts of a week at New Year are added up, "
        f"and a first or last week there may be short.{fix}"
    )
    return style


def _iso_weeks(year: int) -> int:
    return date(year, 12, 28).isocalendar().week


def ending_length(clocks: Collection[int], stated: bool) -> int:
    """The seconds in a row's period if its time marks the end, as hours 1 to 24 do, and otherwise 0."""
    length = math.gcd(HOUR, *clocks)
    runs_to_24 = DAY in clocks and min(clocks) == length
    return length if runs_to_24 or (stated and clocks) else 0
