"""The `data` section."""

import codecs
import re
from datetime import UTC, date, datetime
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from tallycast.core.calendar import Calendar
from tallycast.core.location import Location, selecting
from tallycast.core.shard import SERIES_ID
from tallycast.settings.section import IntervalName, Name, Names, Section, WeekdayName, also_spelled, listed

Accumulate = Literal["total", "average", "min", "max", "first", "last"]

_DELIMITERS = {",": "comma", ";": "semicolon", "\t": r"tab \t", "|": "pipe", " ": "space"}
_DATE_FORMATS = {
    "day-first": "dmy dayfirst day_first",
    "month-first": "mdy monthfirst month_first",
    "year-first": "ymd yearfirst year_first",
    "excel": "",
    **dict.fromkeys(("sas", "fiscal", "calendar", "sunday-weeks", "monday-weeks", "hour-ending"), ""),
}


def _iso(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


class DataSettings(Section):
    path: Location
    query: str | None = None
    layout: Literal["long", "wide", "columns"] = "long"
    by: Names = ()
    attributes: Names = ()
    lookups: Annotated[tuple[Location, ...], BeforeValidator(listed)] = ()
    time: Name | Annotated[tuple[Name, ...], Field(min_length=1, max_length=4)] = "date"
    value: Name | None = None
    interval: IntervalName
    accumulate: Annotated[Accumulate, also_spelled({"total": "sum", "average": "mean avg"})] = "total"
    gaps: Literal["zero", "missing"] = "zero"
    week_start: WeekdayName = "monday"
    predict: Name | None = None
    std: Name | None = None
    inputs: Names = ()
    events: Location | None = None
    start: Annotated[Literal["first-row", "common"] | None, also_spelled({"first-row": "first_row"})] = None
    """Left out, it is `first-row`, with a notice if the table seems to lack its rows of zeros."""
    partial: Literal["drop", "keep"] = "drop"
    exclude: Location | None = None
    lifecycle: Location | None = None
    first_period: Annotated[Name | None, BeforeValidator(_iso)] = None
    undated: Literal["refuse", "drop"] = "refuse"

    # These settle what a file leaves open. Without them, the file decides.
    sheet: Name | None = None
    table: Name | None = None
    encoding: Name | None = None
    delimiter: Annotated[str | None, also_spelled(_DELIMITERS)] = None
    decimal: Annotated[Literal[".", ","] | None, also_spelled({".": "point dot", ",": "comma"})] = None
    date_format: Annotated[str | None, also_spelled(_DATE_FORMATS)] = None
    totals: Literal["auto", "drop", "keep"] = "auto"

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.interval, self.week_start)

    @property
    def holidays(self) -> str | None:
        """The region of `calendar.holidays`. A whole config fills this in, and the calendar's year."""
        return None

    @property
    def averages(self) -> bool:
        """Whether a coarser period is the average of its fine periods: so for levels, as against flows."""
        return self.accumulate != "total"

    @property
    def time_columns(self) -> tuple[str, ...]:
        return (self.time,) if isinstance(self.time, str) else self.time

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "".encode(name)
            return codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not an encoding. Try cp1252, cp1250, cp1251 or utf-8.') from None

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str | None) -> str | None:
        if delimiter is not None and not re.fullmatch(r"[\t !#-~]", delimiter):
            raise ValueError('it must be one character other than a quote, such as ";", or the word tab.')
        return delimiter

    @field_validator("date_format")
    @classmethod
    def _known_format(cls, form: str | None) -> str | None:
        if form is None or form in _DATE_FORMATS:
            return form
        if "%M" in form and not re.search("%[HI]", form):
            raise ValueError(f'in "{form}", %M is the minute. Write %m for the month.')
        if re.search("%[UW]", form) and not re.search("%[aAuwdj]", form):
            raise ValueError(
                f'"{form}" has a week but no day, which a pattern cannot date. '
                "Choose sunday-weeks for %U, or monday-weeks for %W."
            )
        try:
            if re.search("%[YyG]", form):
                datetime.strptime(datetime(2021, 1, 31, tzinfo=UTC).strftime(form), form)
                return form
        except (ValueError, re.error):
            pass
        raise ValueError(
            f'"{form}" is not a form of date. Choose {", ".join(_DATE_FORMATS)}, '
            'or a pattern with a year, such as "%d%m%Y".'
        )

    @field_validator("first_period")
    @classmethod
    def _whole_date(cls, text: str | None) -> str | None:
        """A year or a month alone stands for its first day."""
        if text is None:
            return None
        try:
            moment = datetime.fromisoformat(text + "-01" * {4: 2, 7: 1}.get(len(text), 0))
        except ValueError:
            raise ValueError(f'"{text}" is not a date. Write it like 2021-01-31.') from None
        return moment.replace(tzinfo=None, microsecond=0).isoformat().removesuffix("T00:00:00")

    @model_validator(mode="after")
    def _path_says_which_rows(self) -> Self:
        """The cache asks a location for its fingerprint, so the location must hold the table or the query."""
        vars(self)["path"] = selecting(self.path, self.table, self.query)
        return self

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.first_period is not None and len(self.time_columns) > 1:
            raise ValueError("data.first_period dates one column of numbered periods. Name one in data.time.")
        if self.layout == "columns" and not self.by:
            raise ValueError(
                "data.by is missing. With a column per series it names the key that the headers become, "
                "as in by: [product]."
            )
        if self.layout == "columns" and self.predict is not None:
            raise ValueError("data.predict needs a long table. Export one row per series and period.")
        if self.std is not None and self.predict is None:
            raise ValueError("data.std needs data.predict. Name the column of predictions too.")
        if self.layout == "wide" and (self.predict is not None or self.inputs):
            raise ValueError(
                f"data.{'inputs' if self.inputs else 'predict'} needs a long table, since a wide one holds "
                "only the actuals. Export one row per period."
            )
        return self

    @model_validator(mode="after")
    def _columns_have_one_use(self) -> Self:
        uses = {"by": self.by, "attributes": self.attributes}
        if self.layout != "wide":
            uses |= {"time": self.time_columns, "inputs": self.inputs}
            uses |= {key: (name,) for key in ("value", "predict", "std") if (name := getattr(self, key))}
        seen: dict[str, str] = {}
        for key, name in ((key, name) for key, names in uses.items() for name in names):
            if (folded := " ".join(name.split()).casefold()) == SERIES_ID:
                raise ValueError(f'data.{key} names "{name}", which the store reserves. Rename the column.')
            if folded in seen and (seen[folded], key) != ("attributes", "inputs"):
                where = (
                    f"twice in data.{key}"
                    if seen[folded] == key
                    else f"in data.{seen[folded]} and data.{key}"
                )
                raise ValueError(f'The column "{name}" is named {where}. Name it once.')
            seen[folded] = key
        return self
