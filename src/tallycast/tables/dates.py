"""Reads cells as dates and times, by the local clock."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Bools, Ints
from tallycast.core.calendar import DAY, INTERVALS, Interval
from tallycast.errors import TallycastError
from tallycast.tables.cells import Codes, as_text, encode, from_texts, marks, matches, scalar, to_numpy
from tallycast.tables.date_forms import (
    DateStyle,
    ParsedDate,
    date_parts,
    form_of,
    has_short_year,
    is_marked_fiscal,
    parse_date,
    split_clock,
)
from tallycast.tables.date_styles import REWRITE, choose_style, stated_style
from tallycast.tables.period_labels import (
    ENDING_NAME,
    FISCAL_NAME,
    ending_length,
)
from tallycast.tables.reading import folded, listing, quoted
from tallycast.tables.source import Chunk, Source

UNDATED = np.iinfo(np.int64).min
"""The time of a cell that holds no date: NumPy's "not a time"."""
FIRST_YEAR, LAST_YEAR = 1600, 2299

CALENDAR_PARTS = {
    "year": "year|yr|fy|fyear|gjahr|yyyy|jahr|ann[eé]e|a[nñ]o",
    "quarter": "quarter|qtr|q|quartal",
    "month": "month|mon|mth|mm|monat|mois|mes",
    "period": "period|periode|per|prd|poper",
    "week": "week|wk|kw|woche",
    "day": "day|dd|tag|jour",
    "hour": "(hour|hr)([ _]?end(ing)?)?|he|hh|time|stunde|uhrzeit",
}

_ISO = r"\d{4}-\d\d-\d\d([t ]\d\d:\d\d(:\d\d)?)?"
_AFTER_THE_CLOCK = r"(:\d\d)(\.\d+)?(Z| ?[-+]\d\d(:?\d\d)?)?$"
_HOUR = re.compile(r"(?:he?)? ?(\d\d?)(:\d\d)?(?: ?[-–] ?\d\d?(?::\d\d)?)?", re.IGNORECASE)
_KINDS_OF_PERIOD = "iso|calendar|cal|fiscal|fisc|financial|posting|settlement|accounting"
_JOINT = "\x1f"


def calendar_part(column: str) -> str | None:
    """What a column such as "Year" or "month_no" holds of a date."""
    name = re.sub(rf"^({_KINDS_OF_PERIOD})[ _]?", "", folded(column))
    name = re.sub(r"[ _]?(no|nr|num|number|name|(?<=week.)of.year|(?<=hour.)of.day)\.?$", "", name)
    return next((part for part, names in CALENDAR_PARTS.items() if re.fullmatch(names, name)), None)


def is_plausible(seconds: Ints) -> Bools:
    first, stop = (np.datetime64(str(year), "s").astype(np.int64) for year in (FIRST_YEAR, LAST_YEAR + 1))
    return np.asarray((seconds >= first) & (seconds < stop))


class DateReader:
    """Reads one column, or several that each hold a part of the date."""

    def __init__(
        self, source: Source, columns: Sequence[str], interval: Interval | None, mixed: bool = False
    ) -> None:
        """Unless the column may be `mixed`, a year among months is refused."""
        self._source, self._interval, self._mixed = source, interval, mixed
        parts = list(CALENDAR_PARTS)
        if all(map(calendar_part, columns)):
            columns = sorted(columns, key=lambda column: parts.index(str(calendar_part(column))))
        self._columns, self._parts = columns, [calendar_part(column) for column in columns]
        self._name = f"column{'s' if len(columns) > 1 else ''} {listing(columns)}"
        self._style: DateStyle | None = None
        self._ending: int | None = None
        """The length of a row's period, if its time marks the end. It is 0 if not, and None until known."""
        self._first_row: int | None = None
        self._has_iso_weeks = False
        self._seconds: Ints = np.empty(0, np.int64)
        self._stamps: list[ParsedDate | None] | None = None

    @property
    def grains(self) -> list[Interval | None]:
        """What each of the times that were last read names: None where it is no date."""
        if self._stamps is not None:
            return [stamp.grain if stamp else None for stamp in self._stamps]
        return [None if s == UNDATED else "hour" if s % DAY else "day" for s in self._seconds.tolist()]

    def read(self, chunk: Chunk) -> tuple[Codes, Ints]:
        """The distinct times in seconds since 1970, and for each row the number of its own."""
        codes, cells = self._distinct(chunk)
        self._stamps = None
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
            seconds = self._typed(cells)
        else:
            texts = as_text(cells)
            iso = None if stated_style(self._source.reading, None).pattern else self._iso(texts)
            seconds = self._spelled(texts.to_pylist(), chunk, codes) if iso is None else iso
        if len(chunk) and (length := self._ending_length(cells, int(chunk.rows[0]))):
            seconds = np.where(seconds == UNDATED, UNDATED, seconds - length)
        self._seconds = seconds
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

    def _ending_length(self, cells: pa.Array, row: int) -> int:
        if self._first_row is None:
            self._first_row = row
        if self._ending is not None:
            return self._ending
        reading, place = self._source.reading, f"{self._source.name}, {self._name}"
        stated = reading.date_format == "hour-ending" or any(
            ENDING_NAME.search(folded(c)) for c in self._columns
        )
        has_24 = self._stamps is not None and matches(as_text(cells), r".*[t ]24(:00|$).*").any()
        if not (stated or has_24 or "hour" in self._parts[1:]):
            return 0
        clocks = {clock for _, clock in self._all_dates() if clock is not None}
        self._ending = ending_length(clocks, stated)
        if self._ending and row > self._first_row:
            cause = f"{place}: its times run to 24:00, so they seem to mark the ends of their periods."
            raise reading.ask(cause, "date_format", ["hour-ending"], "Write the time at which each begins.")
        if self._ending:
            self._source.notice(f"{place}: times mark the end of their periods, so 24:00 closes its own day.")
        return self._ending

    def _composed(self, cells: list[str]) -> str:
        cells = [re.sub(r"^(\d+)\.0$", r"\1", cell) for cell in cells]
        words, calendar = cells[:1], self._source.reading.calendar
        if self._parts[0] == "year" and cells[0].isdecimal() and FISCAL_NAME.search(folded(self._columns[0])):
            words = [f"FY{cells[0]}"] if len(cells[0]) == 2 or (calendar and calendar.fiscal) else words
        markers = {"quarter": "Q", "week": "W", "month": "" if "day" in self._parts else "M"}
        for cell, part in zip(cells[1:], self._parts[1:], strict=False):
            if part == "hour":
                cell = self._clock(cell)
            elif (
                cell.isdecimal()
                and part == "period"
                and self._parts[0] != "year"
                and calendar
                and calendar.has_clock
            ):
                # The settlement periods of power markets are numbered through the day.
                minutes = (int(cell) - 1) * calendar.seconds // 60
                cell = f"{minutes // 60}:{minutes % 60:02}" if 0 <= minutes < 1_440 else "?"
            elif cell.isdecimal() and part == "period" and "/" in words[0]:
                cell = f"P{cell}"
            elif cell.isdecimal():
                cell = markers.get(str(part), "") + cell
            words.append(cell)
        # A date with a part left empty must not pass for a coarser one.
        return " ".join(word or "?" for word in words) if any(words) else ""

    def _clock(self, cell: str) -> str:
        """An hour's cell, such as 7, HE07 or 07:00-08:00, as a time of day."""
        hour = _HOUR.fullmatch(cell)
        if hour and hour[1] == "25" and not hour[2]:
            self._source.notice(f"{self._source.name}, {self._name}: an hour 25 counts for its day's last.")
            return "24:00"
        return hour[1] + (hour[2] or ":00") if hour else cell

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
        if self._style is None and any(map(self._needs_column, days)):
            place = f"{self._source.name}, {self._name}"
            days = {day for day, _ in self._all_dates()}
            name = " ".join(self._columns)
            self._style = choose_style(days, self._interval, self._source, place, name, self._mixed)
            if self._style.week_start and self._has_iso_weeks:
                cause = f"{place}: the week numbers seem to count from 1 January, unlike ISO's."
                raise self._source.reading.ask(
                    cause, "date_format", ["sunday-weeks", "monday-weeks"], REWRITE
                )
        style = self._style or stated_style(self._source.reading, self._interval)
        self._stamps = stamps = [parse_date(text, style) for text in texts]
        self._has_iso_weeks |= any(stamp and stamp.grain == "week" for stamp in stamps)
        if not self._mixed:
            self._refuse_mixed(stamps, chunk, codes)
        return np.array([stamp.seconds if stamp else UNDATED for stamp in stamps], np.int64)

    def _needs_column(self, day: str) -> bool:
        """Whether a date can be read only after a pass over all the others, which plain labels are spared."""
        form, reading = form_of(day), self._source.reading
        if form != "label" or has_short_year(day):
            return form != "plain" or has_short_year(day)
        fiscal = (reading.calendar and reading.calendar.fiscal) or FISCAL_NAME.search(folded(self._name))
        return bool(
            fiscal or reading.date_format or is_marked_fiscal(day) or not parse_date(day, DateStyle())
        )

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

    def _all_dates(self) -> set[tuple[str, int | None]]:
        """The day and the clock of every cell in the table."""
        distinct = (as_text(self._distinct(chunk)[1]) for chunk in self._source.chunks(self._columns))
        return {split_clock(text)[:2] for texts in distinct for text in texts.to_pylist()}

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
        day = split_clock(text)[0]
        if is_marked_fiscal(day, style) and (parts := date_parts(day, style)):
            return TallycastError(f"{place}: {quoted(text)} {_why_no_period(parts, style)}")
        if style.pattern:
            manner = f" of the form {style.pattern}"
        elif form_of(day) == "numbers":
            reason = "data.date_format says" if reading.date_format else "the others are"
            manner = f" with the {style.order.replace('-', ' ')}, as {reason}"
        other = ", or give its pattern as data.date_format" if reading.configured and not manner else ""
        return TallycastError(
            f"{place}: {quoted(text)} is not a date{manner}. Write it like 2021-01-31{other}."
        )


def _why_no_period(parts: dict[str, int], style: DateStyle) -> str:
    if parts.get("m", 0) > 12:
        return (
            "lies past the twelve periods of a year. Add a closing period to the twelfth, or for a year of "
            "thirteen periods give weeks or days."
        )
    if style.calendar and style.calendar.fiscal:
        return "is no period of its fiscal year. Correct it, or check the calendar section."
    return (
        "cannot be placed without the fiscal calendar. Set calendar.year_end, or if the year ends in "
        "December set data.date_format to fiscal."
    )
