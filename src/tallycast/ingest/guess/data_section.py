"""Guesses the `data` and `calendar` sections for a table, and says where it had a choice."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from tallycast.core.calendar import Calendar, is_coarser
from tallycast.core.location import Url
from tallycast.errors import TallycastError
from tallycast.ingest.calendar_fit import calendar_section, says_ending
from tallycast.ingest.coverage import distinct_times, own_interval, usual_weekday
from tallycast.ingest.doubts import words_of
from tallycast.ingest.guess import timing
from tallycast.ingest.guess.roles import Roles, are_series, guess_roles
from tallycast.ingest.guess.shape import TableShape, guess_shape
from tallycast.ingest.guess.survey import Column, looks_wide
from tallycast.ingest.labels import match
from tallycast.ingest.stage import ingest
from tallycast.settings.calendar import MONTHS
from tallycast.settings.config import Settings
from tallycast.settings.validation import validated
from tallycast.tables.cells import matches
from tallycast.tables.dates import calendar_part
from tallycast.tables.formats.header import is_unnamed
from tallycast.tables.opening import split_member
from tallycast.tables.reading import AmbiguityError, Reading, folded, listing, quoted
from tallycast.tables.side_table import Table
from tallycast.tables.source import Source

_MOST_NEIGHBOURS = 30
_LARGEST_LOOKUP = 2 << 20
_LOOKUP_KINDS = (".csv", ".tsv", ".xlsx", ".xls", ".parquet")


@dataclass
class Guess:
    data: dict[str, Any]
    """Keys of the `data` section."""
    calendar: dict[str, Any] = field(default_factory=dict)
    fiscal: bool = False
    """Whether the dates are named by a fiscal year, of which the table does not show the end."""
    choices: dict[str, str] = field(default_factory=dict)
    """For each key that could well have been another value, a sentence that says so."""
    numbers: list[str] = field(default_factory=list)
    """Other columns that could be the value, or inputs."""
    unused: list[str] = field(default_factory=list)
    doubts: list[AmbiguityError] = field(default_factory=list)
    """What the file leaves open. The guess was made under the first option of each."""
    notices: list[str] = field(default_factory=list)


def guess_data(path: Path | Url) -> Guess:
    doubts: list[AmbiguityError] = []
    while True:
        settled = {doubt.key: doubt.options[0] for doubt in doubts}
        try:
            guess = _guess(path, settled)
        except AmbiguityError as doubt:
            if not doubt.key or doubt.key in settled:
                raise
            doubts.append(doubt)
        else:
            guess.doubts = doubts
            return guess


def _guess(path: Path | Url, settled: dict[str, str]) -> Guess:
    # Latin-1 reads any bytes, so the table's shape can be seen before its code page is known.
    stated: dict[str, Any] = settled | ({"encoding": "latin-1"} if "encoding" in settled else {})
    reading = {key: value for key, value in stated.items() if key in vars(Reading())}
    source = Source.open(path, Reading(configured=True, **reading))
    shape = guess_shape(source, settled.get("first_period"))
    wide, months = "layout" in shape.keys, np.ptp(shape.seconds) / Calendar("month").seconds
    roles = guess_roles(shape.columns, shape.times, wide, shape.other_dates, months)
    guess = Guess({"path": path, **shape.keys}, fiscal=shape.fiscal)
    _choose_columns(guess, source, shape, roles)
    _choose_calendar(guess, shape, roles)
    if isinstance(path, Path):
        guess.data["lookups"] = _lookups(path, source, [c for c in shape.columns if c.name in roles.by])
    if shape.whole:
        notices = _reading_notices(guess, stated)
        # What rests on a made-up first period would only mislead.
        guess.notices = [] if "first_period" in settled else notices
    else:
        guess.notices = [
            f"The guesses rest on the first {len(shape.times):,} rows. `tallycast check` reads them all."
        ]
    return guess


def _choose_columns(guess: Guess, source: Source, shape: TableShape, roles: Roles) -> None:
    data = guess.data
    # In a sorted file, a column that is the same in all the first rows may be the outermost key.
    same = [column.name for column in shape.columns if len(column.texts) == 1 and not shape.whole]
    outer = [name for name in same if name in roles.attributes]
    data |= {"by": outer + roles.by, "attributes": [name for name in roles.attributes if name not in outer]}
    guess.unused = roles.unused
    if "layout" in data:
        guess.unused = roles.unused + roles.numbers
        return
    if rivals := [name for name in shape.other_dates if name in roles.unused and not _is_year(name)]:
        chosen = listing(np.atleast_1d(data["time"]).tolist())
        guess.choices["time"] = f"The rows are dated by {chosen}, not by {listing(rivals, 'or')}."
    numeric = [
        c for c in shape.columns if c.is_numeric and not calendar_part(c.name) and not is_unnamed(c.name)
    ]
    if not data["by"] and not roles.transactions and not source.has("predict") and are_series(numeric):
        names = [column.name for column in numeric]
        key = next(name for name in ("series", "series name", "header") if not source.has(name))
        data |= {"layout": "columns", "by": [key], "attributes": []}
        guess.unused = [
            column.name for column in shape.columns if column.name not in names and not column.is_empty
        ]
        guess.choices["layout"] = (
            f"Each of {listing(names, most=4)} is a series. If they are different measures, "
            "remove layout and by, and name one as the value."
        )
        return
    guess.numbers = _name_numbers(source, roles.numbers, data)
    if guess.numbers and "predict" not in data:
        fix = "" if data["by"] else " If each is a series, set layout to columns and by to [series]."
        guess.choices["value"] = (
            f"{quoted(data['value'])} is forecast, not {listing(guess.numbers, 'or')}.{fix}"
        )


def _is_year(name: str) -> bool:
    return calendar_part(name) == "year" or "year" in words_of(name).split()


def _choose_calendar(guess: Guess, shape: TableShape, roles: Roles) -> None:
    data, seconds, time = guess.data, shape.seconds, np.atleast_1d(guess.data.get("time", [])).tolist()
    interval, times = timing.interval_of_readings(seconds), distinct_times(seconds)
    long = "layout" not in data
    # Readings come at even steps, and events when they like.
    uneven = long and (seconds % Calendar("quarter_hour").seconds).any() and not timing.are_even(seconds)
    if roles.transactions or uneven:
        interval = timing.interval_of_transactions(seconds, roles.series)
        if is_coarser(interval, own_interval(times)):
            guess.choices["interval"] = (
                f"The rows are transactions, and are added up by {interval}, which suits their density."
            )
    calendar, *others = timing.fitting_calendars(seconds, interval, time)
    data["interval"] = interval
    if calendar.whole_weeks or own_interval(times) == interval == "week":
        data["week_start"] = calendar.week_start
    if (
        interval == "week"
        and calendar.week_start == usual_weekday(times) != "monday"
        and not says_ending(time)
        and len(time) < 2
    ):
        guess.choices["week_start"] = (
            f"Each date is taken to begin its week. If not, set week_start to {usual_weekday(times, 1)}."
        )
    if shape.year_end:
        guess.calendar = {"year_end": MONTHS[shape.year_end - 1]}
        guess.choices["calendar"] = (
            "The months run past December, so each row is a fiscal year. A year of one number is taken as "
            "that in which it ends. If it is that in which it starts, set named_by to start."
        )
    elif calendar.fiscal and not shape.fiscal:
        guess.calendar = calendar_section(calendar)
        rivals = "; ".join(", ".join(calendar_section(other).values()) for other in others[:4])
        guess.choices["calendar"] = "The dates are those of this fiscal calendar." + (
            f" They fit others as well, so check it: {rivals}." if others else ""
        )
    if long and (value := next((c for c in shape.columns if c.name == data["value"]), None)):
        zeros = matches(value.texts, r"0*[.,]?0*")[value.codes]
        if (starts := timing.late_starts(seconds, roles.series, zeros, calendar)).omits_zeros:
            data["start"] = "common" if starts.by_chance else "first-row"
            guess.choices["start"] = "The table seems to leave out its rows of zeros" + (
                ", so all series start with the data. If the late ones are new, set start to first-row."
                if starts.by_chance
                else ", but many late series look new, so each starts at its first row. "
                "If they are not new, set start to common."
            )


def _name_numbers(source: Source, numbers: list[str], data: dict[str, Any]) -> list[str]:
    """Set the value, and the forecasts of an OUTFOR table. Returns the numeric columns that are left."""
    if not numbers:
        raise TallycastError(
            f"{source.name} has no column of numbers to forecast. Add one, such as a count of 1."
        )
    data["value"] = numbers[0]
    if not (source.has("actual") and source.has("predict")):
        return numbers[1:]
    named = {key: source.find(key) for key in ("actual", "predict", "std") if source.has(key)}
    data |= {"value": named.pop("actual"), **named}
    taken = {"actual", "predict", "std", "lower", "upper", "error"}
    data["attributes"] = [name for name in data["attributes"] if folded(name) not in taken]
    return [name for name in numbers if folded(name) not in taken]


def _lookups(path: Path, source: Source, keys: list[Column]) -> list[Path]:
    """The first small file beside the data that has no dates, and one row for each value of some keys."""
    path, neighbours = split_member(path)[0], []
    with suppress(OSError):
        files = (file for file in path.parent.iterdir() if file.suffix.lower() in _LOOKUP_KINDS)
        neighbours = sorted(f for f in files if not f.match(path.name) and f.stat().st_size < _LARGEST_LOOKUP)
    for file in neighbours[:_MOST_NEIGHBOURS] if keys else []:
        with suppress(TallycastError):
            if _describes(Source.open(file, Reading()), source, keys):
                return [file]
    return []


def _describes(lookup: Source, source: Source, keys: list[Column]) -> bool:
    shared = [key for key in keys if lookup.has(key.name)]
    if not shared or not len(shared) == sum(map(source.has, lookup.columns)) < len(lookup.columns):
        return False
    if looks_wide(lookup):
        return False
    table = Table(lookup)
    offered = [table.text(key.name) for key in shared]
    covers = all((match([key.texts], [texts]) >= 0).all() for key, texts in zip(shared, offered, strict=True))
    return covers and bool((match(offered, offered) == np.arange(len(table))).all())


def _reading_notices(guess: Guess, stated: dict[str, Any]) -> list[str]:
    """What reading the whole table under the guess has to say."""
    with TemporaryDirectory() as out:
        config = {"data": guess.data | stated, "calendar": guess.calendar, "store": out}
        try:
            data = validated(Settings, config | {"forecast": {"horizon": 1}}).data
            return ingest(data, None if data.predict else 1, Path(out)).notices
        except TallycastError as error:
            if isinstance(error, AmbiguityError) and error.key and error.key not in stated:
                raise
            return [f"The config will not run until this is mended: {error}"]
