"""Dates the rows of a long table, whose periods may be numbered, or be of several frequencies."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from tallycast.core.arrays import Bools, Ints
from tallycast.core.calendar import INTERVALS, Interval, is_coarser
from tallycast.core.phrases import counted
from tallycast.errors import TallycastError
from tallycast.ingest.coverage import own_interval, periods_of, seconds_of
from tallycast.settings.data import DataSettings
from tallycast.tables.cells import MISSING, Codes, as_text, encode, first_rows, matches
from tallycast.tables.dates import UNDATED, DateReader
from tallycast.tables.reading import AmbiguityError, quoted
from tallycast.tables.source import Chunk, Source

_NUMBERED = re.compile(r"(\D{0,20}?)[ _.#-]*(\d{1,7})")
_PREFIXES: dict[Interval, str] = {
    "hour": "h hr hour",
    "day": "d day",
    "week": "w wk week kw",
    "month": "m mth month",
    "quarter": "q qtr quarter",
    "year": "y yr year",
}
_NO_DATE = {"", "nat", "0", "0000-00-00", "00000000", "00.00.0000", "(null)", "(blank)", *MISSING}
_WHOLE_YEAR = r"m13|q0?5|a01|(annual|year(ly)?)( total| average| avg)?|full year|all|jahr"
_MOST_LABELS = 50_000
"""A chunk with more distinct times than this has clock times, and no names of months or years."""


def numbered(texts: Collection[str]) -> tuple[str, dict[str, int]]:
    """The commonest prefix of texts such as d_1, W0 or 17, and the number of each that has it."""
    found = {text: parts for text in texts if (parts := _NUMBERED.fullmatch(text.strip().lower()))}
    prefix = next(iter(Counter(parts[1] for parts in found.values()).most_common(1)), ("", 0))[0]
    return prefix, {text: int(parts[2]) for text, parts in found.items() if parts[1] == prefix}


def interval_named(prefix: str) -> Interval | None:
    return next((interval for interval, words in _PREFIXES.items() if prefix in words.split()), None)


def numbered_times(texts: Collection[str], data: DataSettings, source: Source, place: str) -> dict[str, int]:
    """The time of each numbered period. The lowest number is `data.first_period`."""
    prefix, numbers = numbered(texts)
    if not numbers:
        raise TallycastError(
            f"{place}: there are no numbered periods, such as d_1, W0 or 1. Remove data.first_period."
        )
    named = interval_named(prefix)
    calendar = data.calendar.at(named if named and is_coarser(data.interval, named) else data.interval)
    first = np.array([np.datetime64(str(data.first_period), "s").astype(np.int64)])
    steps = np.array(list(numbers.values())) - min(numbers.values())
    # Weeks keep the stated weekday, so that it can be checked against data.week_start.
    times = (
        first + steps * calendar.seconds
        if calendar.interval == "week"
        else seconds_of(calendar, periods_of(calendar, first) + steps)
    )
    lowest, highest = (list(numbers)[int(k)] for k in (steps.argmin(), steps.argmax()))
    ends = [
        calendar.label(period) for period in periods_of(calendar, times[[steps.argmin(), steps.argmax()]])
    ]
    source.notice(
        f"{place}: {quoted(lowest)} to {quoted(highest)} are the {calendar.interval}s from {ends[0]} "
        f"to {ends[1]}."
    )
    return dict(zip(numbers, times.tolist(), strict=True))


class SeveralFrequenciesError(Exception):
    """The dates name periods of several lengths. The table must be read again, for some of them only."""


class RowDates:
    """Unless it is told which `grains` to keep, all dates must be of one."""

    def __init__(
        self, source: Source, columns: Sequence[str], data: DataSettings, grains: set[Interval] | None
    ) -> None:
        self._source, self._columns, self._data, self._wanted = source, columns, data, grains
        self._reader = DateReader(source, columns, data.interval, mixed=True)
        self._seen: set[Interval] = set()
        self._left_out: Counter[Interval] = Counter()
        self._numbers: dict[str, int] | None = None
        if data.first_period is not None:
            distinct = (as_text(encode(chunk.cells[columns[0]])[1]) for chunk in source.chunks(columns))
            texts = {text: None for cells in distinct for text in cells.to_pylist()}
            self._numbers = numbered_times(texts, data, source, f"{source.name}, column {quoted(columns[0])}")

    def read(self, chunk: Chunk) -> tuple[Chunk, Codes, Ints]:
        """The rows of the wanted frequency, their distinct times, and for each row the number of its own."""
        if self._numbers is not None:
            codes, texts = encode(chunk.cells[self._columns[0]])
            times = [self._numbers.get(text, UNDATED) for text in as_text(texts).to_pylist()]
            return chunk, codes, np.array(times, np.int64)
        codes, seconds = self._reader.read(chunk)
        grains = _grains(self._reader, seconds)
        self._seen |= set(filter(None, grains))
        if self._wanted is None:
            if len(self._seen) > 1:
                raise SeveralFrequenciesError
            return chunk, codes, seconds
        counts = np.bincount(codes, minlength=len(grains)).tolist()
        other = np.array([bool(grain) and grain not in self._wanted for grain in grains], bool)
        for i in np.flatnonzero(other):
            self._left_out[grains[i] or "day"] += counts[i]
        renumbered = (np.cumsum(~other) - 1).astype(np.int32)
        return chunk.where(~other[codes]), renumbered[codes[~other[codes]]], seconds[~other]

    def lacks_date(self, chunk: Chunk) -> Bools:
        """The rows whose date is empty or a mark such as NA, as against one that is mistyped."""
        lacking = np.zeros(len(chunk), bool)
        for column in self._columns:
            codes, texts = encode(chunk.cells[column])
            marks = [text.lower() in _NO_DATE for text in as_text(texts).to_pylist()]
            lacking |= np.array(marks, bool)[codes]
        return lacking

    def names_whole_year(self, chunk: Chunk) -> Bools:
        """The rows that have "Annual" or the like beside their year, where the others have a month."""
        return matches(as_text(chunk.cells[self._columns[-1]]), _WHOLE_YEAR) & (len(self._columns) == 2)

    def refusal(self, chunk: Chunk) -> TallycastError:
        """The error for a chunk's first row, which has no date."""
        error, text = self._reader.unreadable(chunk, 0), self._reader.text(chunk, 0)
        place = self._source.place(chunk.rows[0], self._columns[0])
        if self.lacks_date(chunk)[0]:
            cause = f"{quoted(text)} is not a date" if text else "the date is empty"
            fix = "Fill it in, or set data.undated to drop to leave out all rows with no date."
            return AmbiguityError(f"{place}: {cause}. {fix}", "undated", ["drop"])
        if self._numbers is not None:
            return TallycastError(
                f"{place}: {quoted(text)} is not numbered like the other periods. Correct it."
            )
        if numbered([text])[1] and len(self._columns) == 1:
            return TallycastError(f"{error} If the periods are numbered, set data.first_period.")
        return error

    def tell(self) -> None:
        if self._left_out and self._wanted:
            rows = " and ".join(f"{counted(n, 'row')} of {grain}s" for grain, n in self._left_out.items())
            kept = max(self._wanted, key=INTERVALS.index)
            self._source.notice(
                f"{self._source.name} holds several frequencies. Its {kept}s "
                f"were read, and {rows} were left out."
            )


def _grains(reader: DateReader, seconds: Ints) -> list[Interval | None]:
    """What each time names. A midnight may stand among hours, so clock times count as days."""
    if len(seconds) > _MOST_LABELS:
        return ["day"] * len(seconds)
    return [grain and max(grain, "day", key=INTERVALS.index) for grain in reader.grains]


def grains_to_keep(source: Source, columns: Sequence[str], data: DataSettings) -> set[Interval]:
    """The frequency that is `data.interval`, or else the nearest finer one. A lone other date is a slip."""
    reader = DateReader(source, columns, data.interval, mixed=True)
    times: dict[Interval, set[int]] = {}
    examples: dict[Interval, str] = {}
    for chunk in source.chunks(columns):
        codes, seconds = reader.read(chunk)
        rows = first_rows(codes, len(seconds)).tolist()
        for grain, time, i in zip(_grains(reader, seconds), seconds.tolist(), rows, strict=True):
            if grain and i < len(chunk):
                times.setdefault(grain, set()).add(time)
                if grain not in examples:
                    place = source.place(chunk.rows[i], columns[0])
                    examples[grain] = f"{place}: {quoted(reader.text(chunk, i))}"
    kinds = [{grain} for grain in sorted(times, key=INTERVALS.index)]
    # Firsts of months may stand among the names of months.
    if len(kinds) > 1 and kinds[0] == {"day"} and (named := min(kinds[1])) in ("week", "month"):
        days = np.array(sorted(times["day"]))
        if not is_coarser(named, own_interval(days)) and not is_coarser(named, data.interval):
            kinds[:2] = [{"day", named}]
    for kind in kinds[1:]:
        if len(times[grain := min(kind)]) == 1:
            raise TallycastError(
                f"{examples[grain]} is a whole {grain}, among shorter periods. "
                "Correct it, or remove the row if it is a subtotal."
            )
    if len(kinds) > 1 and sum(len(times[grain]) for grain in kinds[0]) == 1:
        raise TallycastError(
            f"{examples[min(kinds[0])]} is a {min(kinds[0])}, among longer periods. Correct it."
        )
    fitting = [kind for kind in kinds if not any(is_coarser(grain, data.interval) for grain in kind)]
    return (fitting or kinds[:1])[-1]
