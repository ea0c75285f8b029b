"""What a family of models is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.models.problem import FitProblem

RATES = ("alpha", "beta", "gamma", "phi")
COUNTS = ("season", "bucket", "p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q")
PARAMETERS = RATES + COUNTS
ALPHA, BETA, GAMMA, PHI, SEASON, BUCKET = range(6)


@dataclass(frozen=True)
class Model:
    name: str
    estimated: int
    """How many parameters it estimates."""
    prior: float = 1.0
    """Its weight in a combination, against other models that fit as well."""
    trend: float = 0.0
    """How much of a trend it carries into the lead, from 0 to 1. Its prior follows the odds of one."""


class Candidates(NamedTuple):
    """Forecasts by several models. The first axis of each array is the model."""

    fitted: Bools
    """By series. Where it is false, the other arrays are not read."""
    predict: Floats
    """By value: its prediction from the observations before it."""
    outlook: Floats
    """By value: the prediction of `Targets.ahead`, from the same observations."""
    growth: Floats
    """By value: the variance of the error of `predict`, as a multiple of the one-step variance."""
    parameters: Floats
    """By series and by `PARAMETERS`; NaN where one does not apply."""
    estimated: Ints
    """By series. It starts as `Model.estimated`."""

    @classmethod
    def blank(cls, models: Sequence[Model], problem: FitProblem) -> "Candidates":
        by_series, by_value = (len(models), len(problem.y)), (len(models), len(problem.y.values))
        return cls(
            np.zeros(by_series, np.bool_),
            np.empty(by_value),
            np.empty(by_value),
            np.empty(by_value),
            np.full((*by_series, len(PARAMETERS)), np.nan),
            np.repeat([[model.estimated] for model in models], len(problem.y), axis=1),
        )

    def rows(self, models: slice) -> "Candidates":
        """A view of some of the models."""
        return Candidates._make(array[models] for array in self)


class Track(NamedTuple):
    """One model's part of `Candidates` for one series."""

    predict: Floats
    outlook: Floats
    growth: Floats


@kernel
def track_of(out: Candidates, model: int, a: int, b: int) -> Track:
    return Track(out.predict[model, a:b], out.outlook[model, a:b], out.growth[model, a:b])


class Family(Protocol):
    """A module with these three names."""

    @property
    def MODELS(self) -> tuple[Model, ...]: ...

    def suits(self, problem: FitProblem) -> Floats:
        """By series: a factor from 0 to 1 on the models' priors.

        At 0 the family is passed over, unless the series suits no family in the pool.
        """

    def fit(self, problem: FitProblem, wanted: Bools, out: Candidates) -> None:
        """Fill `out`, which has a row for each of `MODELS`, for the wanted series."""
