"""The flow's stage: reconciles the fine forecasts of the leaves to a blend of both forecasts."""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.reconcile.temporal.benchmarks import BlendedBenchmarks, FineAndCoarse, blend
from tallycast.reconcile.temporal.denton import DentonProblem, choose, first_choice, regression_std, solve
from tallycast.settings.temporal import EVEN_WEIGHT, TemporalSettings

# An indicator that is this many times short of its benchmark says little about where the rest belongs.
_DWARFING = 10


@dataclass(frozen=True)
class ReconciledLeaves:
    """The fine prediction, and by series the method that gave it."""

    prediction: Prediction
    coarse: Calendar
    rho: Floats
    lambda_: Floats
    bias: Ints
    """An index into `Bias`."""


@dataclass(frozen=True)
class Reconciled(ReconciledLeaves):
    benchmarks: Panel
    """The benchmark that binds in each window, or NaN for none."""
    base: Floats
    """The coarse model's prediction, lying as the benchmarks do."""
    actual: Floats
    """NaN unless the window is whole, lying as the benchmarks do."""


def reconcile_leaves(
    forecasts: FineAndCoarse,
    settings: TemporalSettings,
    backtest: FineAndCoarse | None = None,
    *,
    nonnegative: Bools,
    average: bool,
    criterion: str = "rmse",
) -> Reconciled:
    """Reconcile history and lead. Lists are chosen from by the lead of `backtest`."""
    method = first_choice(settings, len(forecasts.actual))
    if backtest is not None:
        start, end = backtest.actual.end, backtest.fine.predict.end
        _, problem = _pose(backtest, settings, nonnegative, average)
        lead = backtest.fine.predict.positions(start, end)
        method = choose(problem, settings, criterion, _outcomes(forecasts.outcomes(), start, end), lead)

    fine = forecasts.fine
    blended, problem = _pose(forecasts, settings, nonnegative, average)
    if settings.lambda_ == "auto":
        method.lambda_[_dwarfed(problem, forecasts.coarse_actual.end)] = 0
    solution = solve(problem, method)
    std = regression_std(problem, method, fine.std) if settings.std == "regression" else fine.std
    flags = fine.flags | solution.flags
    alone = ~blended.benchmarks.any(~np.isnan(blended.benchmarks.values))
    flags[np.repeat(alone, fine.predict.lengths)] |= np.uint32(Flag.NO_BENCHMARKS)
    return Reconciled(
        Prediction(fine.predict.like(solution.values), std, flags),
        blended.benchmarks.calendar,
        method.rho,
        method.lambda_,
        method.bias,
        blended.benchmarks,
        blended.base,
        forecasts.coarse_actual.between(None, blended.benchmarks.end).values,
    )


def _pose(
    forecasts: FineAndCoarse, settings: TemporalSettings, nonnegative: Bools, average: bool
) -> tuple[BlendedBenchmarks, DentonProblem]:
    """`rho: auto` smooths the lead only. Each window of the history is then corrected by itself.

    With λ > 0, a discrepancy in a window of tiny predictions is a huge u, which ρ would carry into the lead.
    """
    weight = EVEN_WEIGHT if settings.weight == "auto" else settings.weight
    blended, indicator = blend(forecasts, weight, nonnegative, average), forecasts.fine.predict.values
    apart = forecasts.actual.lengths if settings.rho == "auto" else None
    free = settings.zeros == "free"
    return blended, DentonProblem(blended.accumulation, indicator, blended.totals, nonnegative, free, apart)


def _dwarfed(problem: DentonProblem, first_window: int) -> Ints:
    """The series in whose lead λ > 0 would heap a benchmark on a few small predictions."""
    j = problem.accumulation
    sizes = j.totals(np.abs(problem.indicator))
    return j.owners()[
        (j.periods >= first_window) & (sizes > 0) & (np.abs(problem.totals) > _DWARFING * sizes)
    ]


def _outcomes(actual: Panel, start: int, end: int) -> Panel:
    """The actuals of these periods, missing for a series that had not yet started."""
    offsets = np.arange(len(actual) + 1) * (end - start)
    return Panel(actual.calendar, end, offsets, actual.matrix(start, end).ravel())
