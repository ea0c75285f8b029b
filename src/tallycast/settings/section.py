"""What the sections of the config share."""

import unicodedata
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from tallycast.core.calendar import WEEKDAYS, Interval, Weekday

Key = tuple[str | int, ...]
"""The way to a setting, such as `("aggregates", 0, "where")`."""

MOST_NAMES = 500

_INTERVALS = {
    "quarter_hour": "quarter-hour quarterhour quarter-hourly 15min minute15",
    "half_hour": "half-hour halfhour half-hourly 30min minute30",
    "hour": "hours hourly hr h dthour",
    "day": "days daily d",
    "week": "weeks weekly wk w",
    "month": "months monthly mon mth mo m",
    "quarter": "quarters quarterly qtr q",
    "year": "years yearly annual annually yr y",
}


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_by_name=True, defer_build=True
    )


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


def listed(value: object) -> object:
    """A lone value stands for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def keyword(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().lower()


def also_spelled(spellings: Mapping[str, str]) -> BeforeValidator:
    """Takes each keyword in any case, and in the other spellings that are listed with it."""
    meanings = {other: word for word, others in spellings.items() for other in (word, *others.split())}
    return BeforeValidator(
        lambda value: meanings.get(keyword(value), value) if isinstance(value, str) else value
    )


Name = Annotated[str, Field(coerce_numbers_to_str=True)]
Names = Annotated[tuple[Name, ...], BeforeValidator(listed), Field(max_length=MOST_NAMES)]
IntervalName = Annotated[Interval, also_spelled(_INTERVALS)]
WeekdayName = Annotated[Weekday, also_spelled({day: day[:3] for day in WEEKDAYS})]


Criterion = Literal["rmse", "mse", "mae", "mase", "mape", "mdape", "gmape", "smape", "mrae", "mdrae", "gmrae"]
