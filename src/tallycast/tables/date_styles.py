"""Decides on a whole column how its dates are written."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.core.calendar import DAY, Interval, is_coarser
from tallycast.errors import TallycastError
from tallycast.tables.date_forms import (
    ALL_FISCAL,
    FIRST_SHORT_YEAR,
    DateStyle,
    form_of,
    has_short_year,
    parse_date,
)
from tallycast.tables.period_labels import (
    ISO_MONTH,
    with_fiscal,
    with_pairs,
    with_weeks,
)
from tallycast.tables.reading import Reading, folded, quoted
from tallycast.tables.source import Source

_ORDERS = ("day-first", "month-first", "year-first")
_FEWEST_FOR_A_PATTERN = 3
_EXCEL_1982 = 30_000
REWRITE = "Write the dates like 2021-01-31."


def stated_style(reading: Reading, interval: Interval | None) -> DateStyle:
    stated = reading.date_format or ""
    return DateStyle(
        order=stated if stated in _ORDERS else "day-first",
        origin="sas" if stated == "sas" else "excel",
        short=interval is None or is_coarser(interval, "week"),
        pattern=stated if "%" in stated else None,
        calendar=reading.calendar,
        fiscal=ALL_FISCAL if stated == "fiscal" else frozenset(),
    )


def choose_style(
    days: Collection[str],
    interval: Interval | None,
    source: Source,
    place: str,
    name: str = "",
    mixed: bool = False,
) -> DateStyle:
    """The style of the column `name`, whose distinct dates without their clocks are `days`.

    In a `mixed` column the labels name periods of any length, so the interval says less about them.
    """
    style, stated = stated_style(source.reading, interval), source.reading.date_format
    if style.pattern:
        return style
    if mixed and not source.reading.configured:
        # A spreadsheet makes Sep-22 of a month, but 22-Sep of a day.
        short = [
            day
            for day in days
            if re.fullmatch(r"[^\W\d]+\W*\d\d?|\d\d?\W*[^\W\d]+", day) and form_of(day) == "plain"
        ]
        style = replace(style, short=style.short or all(re.fullmatch(r"\w+[-']\d\d", day) for day in short))
    by_form: dict[str, list[str]] = {}
    for day in sorted(days):
        by_form.setdefault(form_of(day), []).append(day)
    if "numbers" in by_form and stated not in _ORDERS:
        style = replace(style, order=_order(by_form["numbers"], interval, source, place))
        _refuse_half_converted(by_form, style, place)
    if pairs := by_form.get("pair", []):
        style = with_pairs(style, pairs, interval, mixed)
        settled = style.two_years or (mixed and all(map(ISO_MONTH.fullmatch, pairs)))
        if not settled and (unit := _unit(pairs, interval, style)) != "month":
            style = replace(style, unit=unit)
            source.notice(f"{place}: dates like {quoted(pairs[0])} give a year and a {unit}.")
        if style.tenths == 10 and (cut := [text for text in pairs if re.fullmatch(r"\d{4}\.\d", text)]):
            source.notice(f"{place}: the number {cut[0]} was read as {cut[0]}0.")
    if "serial" in by_form and stated not in ("excel", "sas"):
        style = _with_serials(style, by_form["serial"], interval, source, place)
    labels = sorted([*pairs, *by_form.get("label", []), *by_form.get("serial", [])])
    style = with_fiscal(style, labels, source, place, folded(name))
    if interval is None or not is_coarser("week", interval):
        style = with_weeks(style, labels, source, place)
    if any(has_short_year(day) and parse_date(day, style) for day in days):
        source.notice(f"{place}: years of two digits lie from {FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}.")
    return style


def _days(texts: Collection[str], style: DateStyle) -> Ints:
    return np.array([stamp.seconds // DAY for text in texts if (stamp := parse_date(text, style))], np.int64)


def _days_of_month(days: Ints) -> Ints:
    dates = days.astype("datetime64[D]")
    return np.asarray((dates - dates.astype("datetime64[M]")).astype(np.int64) + 1)


def _patterns(interval: Interval | None) -> list[Callable[[Ints], object]]:
    """What the distinct days of data at an interval look like, the most telling sign first."""
    if interval is None:
        return []

    def regular(sign: Callable[[Ints], Ints]) -> Callable[[Ints], object]:
        return lambda days: len(days) >= _FEWEST_FOR_A_PATTERN and np.ptp(sign(days)) == 0

    unbroken = regular(lambda days: days - np.arange(len(days)))
    if is_coarser(interval, "week"):
        return [lambda days: (_days_of_month(days) == 1).all(), regular(_days_of_month)]
    return [regular(lambda days: days % 7)] if interval == "week" else [unbroken]


def _compact(readings: dict[str, Ints]) -> dict[str, Ints]:
    """Without an order that takes days for years, and so scatters the dates over decades."""
    most = max(map(len, readings.values()))
    spans = {order: int(np.ptp(days)) for order, days in readings.items() if len(days) > 0.75 * most}
    if "year-first" not in spans:
        return readings
    widest = max(5 * min(spans.values()), 3 * 366)
    return {order: readings[order] for order, span in spans.items() if span <= widest}


def _order(texts: list[str], interval: Interval | None, source: Source, place: str) -> str:
    readings = _compact({order: _days(texts, DateStyle(order)) for order in _ORDERS})
    most = max(map(len, readings.values()))
    # Only the orders that make dates of the most cells stay. Any other cell is named later, by its line.
    valid = {order: days for order, days in readings.items() if len(days) == most}
    first = next(iter(valid))
    if not most or all(np.array_equal(days, valid[first]) for days in valid.values()):
        chosen: str | None = first
    elif len({tuple(parse_date(text, DateStyle(order)) is None for text in texts) for order in valid}) > 1:
        chosen = first  # The column mixes orders, so some cell will be refused whichever is chosen.
    else:
        chosen = _likeliest({order: np.unique(days) for order, days in valid.items()}, interval, texts)
    if chosen is None:
        example = next(t for t in texts if len({parse_date(t, DateStyle(order)) for order in valid}) > 1)
        raise source.reading.ask(
            f"{place}: {quoted(example)} could be {' or '.join(valid).replace('-', ' ')}, "
            "and the other dates do not show which.",
            "date_format",
            list(valid),
            REWRITE,
        )
    if most:
        fix = " If not, set data.date_format." if len(valid) > 1 and source.reading.configured else ""
        source.notice(f"{place}: dates like {quoted(texts[-1])} were read {chosen.replace('-', ' ')}.{fix}")
    return chosen


def _likeliest(valid: dict[str, Ints], interval: Interval | None, texts: list[str]) -> str | None:
    for pattern in _patterns(interval):
        if len(fitting := [order for order, days in valid.items() if pattern(days)]) == 1:
            return fitting[0]
    # No country writes the month first with points.
    return "day-first" if "day-first" in valid and all("." in text for text in texts) else None


def _refuse_half_converted(by_form: dict[str, list[str]], style: DateStyle, place: str) -> None:
    """A spreadsheet in the wrong locale swaps day and month where it can, and leaves the rest as text."""
    texts = _days_of_month(_days(by_form["numbers"], style))
    converted = _days_of_month(_days(by_form.get("plain", []) + by_form.get("serial", []), style))
    if min(len(texts), len(set(converted))) >= 2 and converted.max() <= 12 < texts.min():
        raise TallycastError(
            f"{place}: dates past the 12th are text such as {quoted(by_form['numbers'][0])}, and all others "
            "were converted, so a spreadsheet may have swapped their days and months. Export the data again."
        )


def _unit(texts: list[str], interval: Interval | None, style: DateStyle) -> Interval:
    """What the second number of 2021-04 counts: months, unless the interval and the numbers say otherwise."""
    style = DateStyle(tenths=style.tenths)
    weeks, months, quarters = (
        _days(texts, replace(style, unit=unit)) for unit in ("week", "month", "quarter")
    )
    within_a_year = len({re.sub(r"\D*(\d\d?\D+)?(\d{4}).*", r"\2", text) for text in texts}) == 1
    if interval == "week" and (len(weeks) > len(months) or within_a_year):
        return "week"
    unpadded = not any(re.search(r"(^|\D)0\d($|\D)|^\d{6}$", text) for text in texts)
    if interval == "quarter" and len(quarters) == len(texts) and (unpadded or not within_a_year):
        return "quarter"
    return "month"


def _with_serials(
    style: DateStyle, texts: list[str], interval: Interval | None, source: Source, place: str
) -> DateStyle:
    if interval in ("quarter", None) and all(re.fullmatch(r"(19|20)\d\d[1-4]", text) for text in texts):
        source.notice(f"{place}: dates like {quoted(texts[0])} give a year and a quarter.")
        return replace(style, unit="quarter")
    # SAS counts from 1960, so its dates of today are Excel's of sixty years ago.
    if int(texts[-1][:5]) < _EXCEL_1982 and not (_days_of_month(_days(texts, style)) == 1).all():
        excel, sas = (
            np.datetime64(int(_days(texts[:1], DateStyle(origin=o))[0]), "D") for o in ("excel", "sas")
        )
        cause = f"{place}: {quoted(texts[0])} is {sas} as a SAS date, but {excel} as an Excel date."
        raise source.reading.ask(cause, "date_format", ["sas", "excel"], REWRITE)
    source.notice(f"{place}: numbers like {quoted(texts[0])} were read as Excel's dates.")
    return style
