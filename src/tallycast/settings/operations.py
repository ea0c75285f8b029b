"""The sections that say where and when a run happens, and leave its results alone."""

import re
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    SecretStr,
    field_validator,
)

from tallycast.errors import suggest
from tallycast.settings.section import Section, keyword, listed

Event = Literal["failed", "held", "published"]

_UNITS = {
    unit: seconds
    for units, seconds in (
        ("hours hour hrs hr h", 3600),
        ("minutes minute mins min m", 60),
        ("seconds second secs sec s", 1),
    )
    for unit in units.split()
}


class ScheduleSettings(Section):
    cron: str | None = None
    timezone: str = "UTC"

    @field_validator("cron")
    @classmethod
    def _has_its_fields(cls, cron: str | None) -> str | None:
        """Prefect judges the fields themselves, when `serve` starts."""
        if cron is not None and not cron.startswith("@") and len(cron.split()) not in (5, 6):
            raise ValueError(
                f'"{cron}" is no cron schedule. Give minute, hour, day, month and weekday, as in "0 2 * * *".'
            )
        return cron

    @field_validator("timezone")
    @classmethod
    def _is_known(cls, timezone: str) -> str:
        try:
            ZoneInfo(timezone)
        except (KeyError, ValueError, OSError):
            near = suggest(timezone, available_timezones())
            fix = near if near.endswith("?") else "Give a name such as Europe/London."
            raise ValueError(f'"{timezone}" is no time zone. {fix}') from None
        return timezone


class ComputeSettings(Section):
    dask: str | None = None
    shard_size: PositiveInt | None = None
    time_limit: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None

    @field_validator("time_limit")
    @classmethod
    def _has_a_unit(cls, limit: str | None) -> str | None:
        if limit is not None and not _seconds(limit):
            raise ValueError(f'"{limit}" is no length of time. Give one such as 45s, 90m or 2h.')
        return limit

    @property
    def seconds(self) -> float | None:
        return _seconds(self.time_limit) if self.time_limit else None


def _seconds(text: str) -> float:
    """Of a text such as `1h 30m` or `90 minutes`; 0 for any other."""
    part = rf"\s*([0-9]{{1,6}}(?:\.[0-9]+)?)\s*({'|'.join(_UNITS)})"
    whole = re.fullmatch(f"(?:{part})+", text := keyword(text))
    return sum(float(count) * _UNITS[unit] for count, unit in re.findall(part, text)) if whole else 0


class RetentionSettings(Section):
    runs: Literal["all"] | PositiveInt = 14
    """How many runs the store keeps, the published one among them."""
    cache: NonNegativeInt = 2
    """The cache keeps what this many of the latest runs used."""
    leads: Literal["all"] | NonNegativeInt = 100
    """From how many origins the store keeps the lead, for `accuracy`."""


def _without_percent_sign(value: object) -> object:
    return value.strip().removesuffix("%").rstrip() if isinstance(value, str) else value


Percent = Annotated[NonNegativeFloat, BeforeValidator(_without_percent_sign)]


class CheckSettings(Section):
    """How far a run may depart from the published one. None turns a check off."""

    series: Percent | None = 10
    history: Percent | None = 5
    last_period: Percent | None = 30
    lead: Percent | None = 25


class NotifySettings(Section):
    urls: Annotated[tuple[SecretStr, ...], BeforeValidator(listed), Field(min_length=1)]
    """Apprise addresses. Any part of one may be a token."""
    when: Annotated[tuple[Event, ...], BeforeValidator(listed)] = ("failed", "held")
