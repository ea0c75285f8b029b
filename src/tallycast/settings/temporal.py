"""The `temporal` section, and what it shares with the options of `benchmark`."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tallycast.core.location import Location
from tallycast.settings.section import IntervalName, Section, listed

Bias = Literal["none", "additive", "multiplicative"]
Share = Annotated[float, Field(ge=0, le=1)]

# perf/temporal_auto.py compares these with the alternatives.
_AUTO_RHO, _AUTO_LAMBDA = 0.9, 0.5
EVEN_WEIGHT = 0.5
"""What `weight: auto` is where no backtest can tell the two forecasts apart."""

Rhos = Literal["auto"] | Annotated[tuple[Share, ...], BeforeValidator(listed), Field(min_length=1)]
Lambdas = Literal["auto"] | Annotated[tuple[float, ...], BeforeValidator(listed), Field(min_length=1)]


class MethodSettings(Section):
    rho: Rhos = "auto"
    lambda_: Lambdas = Field("auto", alias="lambda")
    bias: Annotated[tuple[Bias, ...], BeforeValidator(listed), Field(min_length=1)] = ("none",)
    zeros: Literal["keep", "free"] = "keep"
    std: Literal["keep", "regression"] = "keep"

    @property
    def rhos(self) -> tuple[float, ...]:
        return (_AUTO_RHO,) if self.rho == "auto" else self.rho

    @property
    def lambdas(self) -> tuple[float, ...]:
        return (_AUTO_LAMBDA,) if self.lambda_ == "auto" else self.lambda_

    @property
    def chooses(self) -> bool:
        """Whether ρ, λ or the bias is chosen per series, which takes forecasts from an earlier origin."""
        return len(self.rhos) * len(self.lambdas) * len(self.bias) > 1

    @model_validator(mode="after")
    def _regression_needs_a_stationary_error(self) -> Self:
        if self.std == "regression" and 1 in self.rhos:
            raise ValueError(
                "Standard errors from the regression form exist only for rho below 1. "
                "Lower rho, or keep the standard errors as they are."
            )
        return self


class TemporalSettings(MethodSettings):
    interval: IntervalName
    history: Location | None = None
    weight: Literal["auto"] | Share = "auto"
