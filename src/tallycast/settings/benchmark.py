"""The options of `benchmark`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tallycast.core.calendar import Weekday, is_coarser
from tallycast.settings.calendar import CalendarSettings
from tallycast.settings.forecast import Sign
from tallycast.settings.section import Criterion, IntervalName, Names
from tallycast.settings.temporal import Lambdas, MethodSettings, Rhos, Share


class BenchmarkSettings(MethodSettings, CalendarSettings):
    interval: IntervalName
    bench_interval: IntervalName
    time: str = "date"
    value: str = "predict"
    by: Names = ()
    rho: Rhos = (0.9,)
    lambda_: Lambdas = Field((1.0,), alias="lambda")
    weight: Share = 1.0
    sign: Sign = "any"
    accumulate: Literal["total", "average"] = "total"
    gaps: Literal["zero", "missing"] = "zero"
    week_start: Weekday | None = None
    criterion: Criterion = "rmse"
    holidays: None = None
    """No model is fitted here, so holidays could have no effect."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that both tables must have."""
        return (self.time, self.value, *self.by)

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if not is_coarser(self.bench_interval, self.interval):
            raise ValueError(
                f"The benchmarks' interval ({self.bench_interval}) is not coarser than the indicator's "
                f"({self.interval}). Give the finer table first, and each table its own interval."
            )
        names = [name.casefold() for name in (self.time, self.value, *self.by)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f'The column "{twice[0]}" is named twice in time, value and by. Name it once.')
        return self
