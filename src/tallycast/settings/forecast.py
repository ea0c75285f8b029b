"""The `forecast` section."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field

from tallycast.settings.section import Criterion, Section, listed

Sign = Literal["auto", "nonnegative", "any"]
Family = Literal["esm", "theta", "intermittent", "arima", "ucm", "shared", "gbm"]
_LEARNED = ("shared", "gbm")

MOST_HORIZON = 100_000


def _in_percent(level: float) -> float:
    if level < 1:
        raise ValueError(f"{level:g} would be under one percent. Give it in percent, as {100 * level:g}.")
    return level


Level = Annotated[float, Field(gt=0, lt=100), AfterValidator(_in_percent)]


class ForecastSettings(Section):
    horizon: Annotated[int, Field(ge=1, le=MOST_HORIZON)] | None = None
    level: Level = 95
    models: Annotated[tuple[Family, ...], BeforeValidator(listed), Field(min_length=1)] = (
        "esm",
        "theta",
        "intermittent",
        "gbm",
    )
    strategy: Literal["combine", "select"] = "combine"
    criterion: Criterion = "rmse"
    sign: Sign = "auto"
    outliers: Literal["auto", "keep"] = "auto"

    @property
    def learns(self) -> bool:
        """Whether the pool has a family that learns across series."""
        return any(name in _LEARNED for name in self.models)

    @property
    def fits_alone(self) -> bool:
        """Whether the pool has a family that is fitted to each series alone."""
        return any(name not in _LEARNED for name in self.models)

    def alone(self) -> Self:
        """With only such families. Smoothing stands in if there is none."""
        models = tuple(name for name in self.models if name not in _LEARNED)
        return self.model_copy(update={"models": models or ("esm",)})
