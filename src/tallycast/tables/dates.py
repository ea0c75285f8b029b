"""Reads cells as dates and times, by the local clock. Their style is decided on the whole column."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Bools, Ints
from tallycast.core.calendar import DAY, INTERVALS, Interval, is_coarser
from tallycast.errors import TallycastError
from tallycast.tables.cells import Codes, as_text, encode, from_texts, marks, matches, scalar, to_numpy
from tallycast.tables.date_forms import (
    FIRST_SHORT_YEAR,
    DateStyle,
    ParsedDate,
    form_of,
    has_short_year,
    parse_date,
    split_clock,
)
from tallycast.tables.reading import Reading, folded, listing, quoted
from tallycast.tables.source import Chunk, Source

_ORDERS = ("day-first", "month-first", "year-first")
_FEWEST_FOR_A_PATTERN = 3
_EXCEL_1982 = 30_000
_REWRITE = "Write the dates like 2021-01-31."


def stated_style(reading: Reading, interval: Interval | None) -> DateStyle:
    style = DateStyle(short=interval is None or is_coarser(interval, "week"))
    stated = reading.date_format
    if stated is None:
        return style
    if stated in _ORDERS:
        return replace(style, order=stated)
    return replace(style, pattern=stated) if "%" in stated else replace(style, origin=stated)


def choose_style(days: Collection[str], interval: Interval | None, source: Source, place: str) -> DateStyle:
    """The style of a column whose distinct dates, without their clocks, are `days`."""
    style, stated = stated_style(source.reading, interval), source.reading.date_format
    if style.pattern:
        return style
    by_form: dict[str, list[str]] = {}
    for day in sorted(days):
        by_form.setdefault(form_of(day), []).append(day)
    if "numbers" in by_form and stated not in _ORDERS:
        style = replace(style, order=_order(by_form["numbers"], interval, source, place))
        _refuse_half_converted(by_form, style, place)
    if "pair" in by_form and (unit := _unit(by_form["pair"], interval)) != "month":
        style = replace(style, unit=unit)
        source.notice(f"{place}: dates like {quoted(by_form['pair'][0])} give a year and a {unit}.")
    if "serial" in by_form and stated not in ("excel", "sas"):
        style = _with_serials(style, by_form["serial"], interval, source, place)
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
            _REWRITE,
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


def _unit(texts: list[str], interval: Interval | None) -> Interval:
    """What the second number of 2021-04 counts: months, unless the interval and the numbers say otherwise."""
    weeks, months, quarters = (_days(texts, DateStyle(unit=unit)) for unit in ("week", "month", "quarter"))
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
        raise source.reading.ask(cause, "date_format", ["sas", "excel"], _REWRITE)
    source.notice(f"{place}: numbers like {quoted(texts[0])} were read as Excel's dates.")
    return style


UNDATED = np.iinfo(np.int64).min
"""The time of a cell that holds no date: NumPy's "not a time"."""
FIRST_YEAR, LAST_YEAR = 1600, 2299

CALENDAR_PARTS = {
    "year": "year|yr|yyyy|jahr|ann[eé]e|a[nñ]o",
    "quarter": "quarter|qtr|q|quartal",
    "month": "month|mon|mth|mm|monat|mois|mes",
    "week": "week|wk|kw|woche",
    "day": "day|dd|tag|jour",
    "hour": "hour|hr|hh|time|stunde|uhrzeit",
}

_ISO = r"\d{4}-\d\d-\d\d([t ]\d\d:\d\d(:\d\d)?)?"
_AFTER_THE_CLOCK = r"(:\d\d)(\.\d+)?(Z| ?[-+]\d\d(:?\d\d)?)?$"
_JOINT = "\x1f"


def calendar_part(column: str) -> str | None:
    """What a column such as "Year" or "month_no" holds of a date."""
    name = re.sub(r"^(iso|cal|calendar)[ _]?|[ _]?(no|nr|num|number|name)\.?$", "", folded(column))
    return next((part for part, names in CALENDAR_PARTS.items() if re.fullmatch(names, name)), None)


def is_plausible(seconds: Ints) -> Bools:
    first, stop = (np.datetime64(str(year), "s").astype(np.int64) for year in (FIRST_YEAR, LAST_YEAR + 1))
    return np.asarray((seconds >= first) & (seconds < stop))


class DateReader:
    """Reads one column, or several that each hold a part of the date."""

    def __init__(self, source: Source, columns: Sequence[str], interval: Interval | None) -> None:
        self._source, self._interval = source, interval
        parts = list(CALENDAR_PARTS)
        if all(map(calendar_part, columns)):
            columns = sorted(columns, key=lambda column: parts.index(str(calendar_part(column))))
        self._columns, self._parts = columns, [calendar_part(column) for column in columns]
        self._name = f"column{'s' if len(columns) > 1 else ''} {listing(columns)}"
        self._style: DateStyle | None = None

    def read(self, chunk: Chunk) -> tuple[Codes, Ints]:
        """The distinct times in seconds since 1970, and for each row the number of its own."""
        codes, cells = self._distinct(chunk)
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
            seconds = self._typed(cells)
        else:
            texts = as_text(cells)
            iso = None if stated_style(self._source.reading, None).pattern else self._iso(texts)
            seconds = self._spelled(texts.to_pylist(), chunk, codes) if iso is None else iso
        if (odd := ((seconds != UNDATED) & ~is_plausible(seconds))[codes]).any():
            i = int(odd.argmax())
            raise TallycastError(
                f"{self._place(chunk, i)}: {quoted(self.text(chunk, i))} lies outside the years {FIRST_YEAR} "
                f"to {LAST_YEAR}. Correct the year, or remove the row."
            )
        return codes, seconds

    def _distinct(self, chunk: Chunk) -> tuple[Codes, pa.Array]:
        if len(self._columns) == 1:
            cells = chunk.cells[self._columns[0]]
            return encode(cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells)
        parts = [as_text(chunk.cells[column]) for column in self._columns]
        codes, joined = encode(pc.binary_join_element_wise(*parts, scalar(_JOINT)))
        return codes, from_texts([self._composed(text.split(_JOINT)) for text in joined.to_pylist()])

    def _composed(self, cells: list[str]) -> str:
        words = cells[:1]
        for cell, part in zip(cells[1:], self._parts[1:], strict=False):
            marker = {"quarter": "Q", "week": "W", "month": "" if "day" in self._parts else "M"}.get(
                str(part), ""
            )
            if cell.isdecimal():
                cell = f"{cell}:00" if part == "hour" else marker + cell
            words.append(cell)
        # A date with a part left empty must not pass for a coarser one.
        return " ".join(word or "?" for word in words) if any(words) else ""

    def _typed(self, cells: pa.Array) -> Ints:
        if zone := getattr(cells.type, "tz", None):
            cells = pc.local_timestamp(cells)
            self._source.notice(f"{self._source.name}, {self._name}: times count by the clock of {zone}.")
        if getattr(cells.type, "unit", "s") != "s":
            cells = pc.floor_temporal(cells, unit="second")
        seconds = to_numpy(cells.cast(pa.timestamp("s"), safe=False), np.int64)
        return np.where(marks(cells.is_null()), UNDATED, seconds)

    def _iso(self, texts: pa.Array) -> Ints | None:
        """The times if all are in ISO form, which Arrow parses many times as fast."""
        bare = pc.replace_substring_regex(texts, _AFTER_THE_CLOCK, r"\1")
        if not len(bare) or not matches(bare, _ISO).all():
            return None
        try:
            seconds: Ints = to_numpy(bare.cast(pa.timestamp("s")), np.int64)
        except pa.ArrowInvalid:
            return None
        if split_clock(texts[0].as_py())[2]:
            self._tell_offsets()
        return seconds

    def _tell_offsets(self) -> None:
        self._source.notice(
            f"{self._source.name}, {self._name}: times count by their local clock, whatever their offset."
        )

    def _spelled(self, texts: list[str], chunk: Chunk, codes: Codes) -> Ints:
        split = [split_clock(text) for text in texts]
        if any(zoned for _, _, zoned in split):
            self._tell_offsets()
        days = {day for day, _, _ in split}
        if self._style is None and any(form_of(day) != "plain" or has_short_year(day) for day in days):
            place = f"{self._source.name}, {self._name}"
            self._style = choose_style(self._all_days(), self._interval, self._source, place)
        style = self._style or stated_style(self._source.reading, self._interval)
        stamps = [parse_date(text, style) for text in texts]
        self._refuse_mixed(stamps, chunk, codes)
        return np.array([stamp.seconds if stamp else UNDATED for stamp in stamps], np.int64)

    def _refuse_mixed(self, stamps: list[ParsedDate | None], chunk: Chunk, codes: Codes) -> None:
        """A row for "2021" among months is a subtotal or a slip. It must not be added to January."""
        grains = {stamp.grain for stamp in stamps if stamp}
        if len(grains) < 2 or self._interval is None:
            return
        coarsest = max(grains, key=INTERVALS.index)
        # A midnight may stand among hours, and a month's name among firsts of months.
        if coarsest not in ("day", self._interval) or coarsest in ("quarter", "year"):
            i = int(np.array([bool(stamp and stamp.grain == coarsest) for stamp in stamps])[codes].argmax())
            raise TallycastError(
                f"{self._place(chunk, i)}: {quoted(self.text(chunk, i))} is a whole {coarsest}, "
                "among shorter periods. Correct it, or remove the row if it is a subtotal."
            )

    def _all_days(self) -> set[str]:
        distinct = (as_text(self._distinct(chunk)[1]) for chunk in self._source.chunks(self._columns))
        return {split_clock(text)[0] for texts in distinct for text in texts.to_pylist()}

    def text(self, chunk: Chunk, i: int) -> str:
        cells = (as_text(chunk.cells[column][i : i + 1])[0].as_py() for column in self._columns)
        return " ".join(cells).strip()

    def _place(self, chunk: Chunk, i: int) -> str:
        return f"{self._source.place(chunk.rows[i])}, {self._name}"

    def unreadable(self, chunk: Chunk, i: int) -> TallycastError:
        text, place, reading = self.text(chunk, i), self._place(chunk, i), self._source.reading
        if not text:
            return TallycastError(f"{place}: the date is empty. Fill it in, or remove the row.")
        style, manner = self._style or stated_style(reading, self._interval), ""
        if style.pattern:
            manner = f" of the form {style.pattern}"
        elif form_of(split_clock(text)[0]) == "numbers":
            reason = "data.date_format says" if reading.date_format else "the others are"
            manner = f" with the {style.order.replace('-', ' ')}, as {reason}"
        other = ", or give its pattern as data.date_format" if reading.configured and not manner else ""
        return TallycastError(
            f"{place}: {quoted(text)} is not a date{manner}. Write it like 2021-01-31{other}."
        )
