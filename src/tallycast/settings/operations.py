"""The sections that say where and when a run happens, and leave its results alone."""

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
from tallycast.settings.section import Section, listed

Event = Literal["failed", "held", "published"]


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
