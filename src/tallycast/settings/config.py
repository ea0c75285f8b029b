"""A whole config, and the rules that span its sections."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PrivateAttr, ValidationInfo, field_validator, model_validator

from tallycast.core.calendar import Calendar, Interval, is_coarser
from tallycast.core.location import Location
from tallycast.settings.aggregate import NamedAggregate
from tallycast.settings.calendar import CalendarSettings
from tallycast.settings.data import DataSettings
from tallycast.settings.deliver import DeliverSettings, check_deliveries
from tallycast.settings.environment import Filled, restored
from tallycast.settings.evaluate import EvaluateSettings
from tallycast.settings.forecast import ForecastSettings
from tallycast.settings.hierarchy import HierarchySettings
from tallycast.settings.operations import (
    CheckSettings,
    ComputeSettings,
    NotifySettings,
    RetentionSettings,
    ScheduleSettings,
)
from tallycast.settings.section import Section, listed
from tallycast.settings.temporal import TemporalSettings


class _DataInCalendar(DataSettings):
    """The `data` section, joined by the `calendar` section that its dates are read in."""

    section: CalendarSettings

    @property
    def calendar(self) -> Calendar:
        return self.section.applied_to(super().calendar)

    @property
    def holidays(self) -> str | None:
        return self.section.holidays


class Settings(Section):
    calendar: CalendarSettings = CalendarSettings()
    data: DataSettings
    store: Path
    forecast: ForecastSettings = ForecastSettings()
    temporal: TemporalSettings | None = None
    hierarchy: HierarchySettings | None = None
    aggregates: tuple[NamedAggregate, ...] = ()
    evaluate: EvaluateSettings | None = None
    checks: CheckSettings | None = None
    deliver: Annotated[tuple[DeliverSettings, ...], BeforeValidator(listed)] = ()
    notify: NotifySettings | None = None
    schedule: ScheduleSettings = ScheduleSettings()
    compute: ComputeSettings = ComputeSettings()
    retention: RetentionSettings = RetentionSettings()
    _filled: Filled = PrivateAttr(default_factory=dict)

    def as_written(self) -> dict[str, Any]:
        """Fit to be stored: with `${NAME}` in place of its value, and without passwords."""
        return restored(self.model_dump(mode="json", by_alias=True), self._filled)

    @property
    def history(self) -> tuple[Location, Interval] | None:
        """The file of a longer history, and the interval that it is read at."""
        temporal = self.temporal
        return (temporal.history, temporal.interval) if temporal and temporal.history else None

    def notices(self) -> list[str]:
        """Names the keys that forecasts made elsewhere leave with little or no use."""
        keys = {
            "forecast.models": self.forecast.models != ForecastSettings().models,
            "data.inputs": self.data.inputs,
            "data.events": self.data.events,
            "calendar.holidays": self.calendar.holidays,
            "forecast.outliers": "outliers" in self.forecast.model_fields_set,
        }
        if self.data.predict is None or not (given := " and ".join(key for key in keys if keys[key])):
            return []
        others = (
            " Only the coarse periods' and the nodes' forecasts are made here."
            if self.temporal or self.hierarchy
            else ""
        )
        return [f"data.predict gives the series' forecasts, so they are made without {given}.{others}"]

    @field_validator("data")
    @classmethod
    def _in_calendar(cls, data: DataSettings, info: ValidationInfo) -> DataSettings:
        if (section := info.data.get("calendar", CalendarSettings())) == CalendarSettings():
            return data
        return _DataInCalendar.model_construct(data.model_fields_set, **dict(data) | {"section": section})

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        fine = self.data.interval
        if self.forecast.horizon is None and self.data.predict is None:
            raise ValueError(f"forecast.horizon is missing. Set it to the number of {fine}s to forecast.")
        if self.temporal and not is_coarser(self.temporal.interval, fine):
            raise ValueError(
                f"temporal.interval is {self.temporal.interval}, which is not coarser than data.interval "
                f"({fine}). Choose a coarser interval, or leave the temporal section out."
            )
        for name, count in Counter(aggregate.name for aggregate in self.aggregates).items():
            if count > 1:
                raise ValueError(f'{count} aggregates are named "{name}". Give each a name of its own.')
        check_deliveries(dict(self))
        return self
