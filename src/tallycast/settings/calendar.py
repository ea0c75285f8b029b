"""The `calendar` section: a business's own year, and its holidays."""

from dataclasses import replace
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, field_validator, model_validator

from tallycast.core.calendar import Anchor, Calendar, NamedBy, WeekPattern
from tallycast.core.holidays import checked_region
from tallycast.settings.section import Section, also_spelled

Month = Literal[
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
]  # fmt: skip
MONTHS: tuple[Month, ...] = get_args(Month)

_MONTH_SPELLINGS = also_spelled({month: f"{month[:3]} {n} {n:02}" for n, month in enumerate(MONTHS, 1)})
_WEEK_SPELLINGS = also_spelled({weeks: weeks.replace("-", "") for weeks in get_args(WeekPattern)})
_AS_TEXT = BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)


class CalendarSettings(Section):
    year_end: Annotated[Month, _MONTH_SPELLINGS, _AS_TEXT] = "december"
    weeks: Annotated[WeekPattern | None, _WEEK_SPELLINGS, _AS_TEXT] = None
    anchor: Anchor = "last"
    named_by: NamedBy = "end"
    holidays: str | None = None

    def applied_to(self, calendar: Calendar) -> Calendar:
        year_end = MONTHS.index(self.year_end) + 1
        return replace(
            calendar, year_end=year_end, weeks=self.weeks, anchor=self.anchor, named_by=self.named_by
        )

    @field_validator("holidays")
    @classmethod
    def _known_region(cls, region: str | None) -> str | None:
        return None if region is None else checked_region(region)

    @model_validator(mode="after")
    def _anchor_needs_weeks(self) -> Self:
        if self.anchor != "last" and self.weeks is None:
            raise ValueError(
                "calendar.anchor says where a year of whole weeks ends. Set calendar.weeks too, or remove it."
            )
        return self
