"""Reconciles many series, each to its own benchmarks, and chooses ρ, λ and the bias for each from lists."""

from dataclasses import dataclass, replace
from itertools import product
from typing import get_args

import numpy as np

from tallycast.core.arrays import Bits, Bools, Floats, Ints
from tallycast.core.flags import Flag
from tallycast.core.kernels import in_parallel
from tallycast.core.panel import Panel
from tallycast.measures import score
from tallycast.reconcile.temporal.accumulation import Accumulation
from tallycast.reconcile.temporal.denton_kernels import (
    DentonInputs,
    DentonOutputs,
    DentonParameters,
    WindowArrays,
    solve_run,
)
from tallycast.settings.temporal import Bias, MethodSettings

# A later candidate must win by more than rounding.
_MARGIN = 1 - 1e-9


@dataclass(frozen=True)
class DentonProblem:
    """An indicator, and for each window of `accumulation` the total to meet, or NaN for none."""

    accumulation: Accumulation
    indicator: Floats
    totals: Floats
    nonnegative: Bools
    free_zeros: bool = False
    apart: Ints | None = None
    """How many of each series' first periods are corrected as if ρ were 0. The true ρ must be below 1."""


@dataclass(frozen=True)
class DentonSolution:
    values: Floats
    flags: Bits
    window_flags: Bits


def solve(problem: DentonProblem, method: DentonParameters) -> DentonSolution:
    """A window that counts a missing value cannot be met, and the value stays missing."""
    values, flags, _ = _run(problem, method)
    return DentonSolution(values[0], flags[problem.accumulation.window], flags)


def solve_for_biases(problem: DentonProblem, rho: float, lambda_: float, biases: Ints) -> Floats:
    """A row of reconciled values for each bias. Biases that leave D as it is share one factorisation."""
    count = len(problem.accumulation)
    rhos, lambdas = np.full(count, rho, float), np.full(count, lambda_, float)
    return _run(problem, DentonParameters(rhos, lambdas, np.repeat(biases[:, None], count, 1)))[0]


def regression_std(problem: DentonProblem, method: DentonParameters, std: Floats | None) -> Floats:
    """The standard errors of θ in the regression  s = θ + C·e,  J·θ = a,  where e is AR(1) with ρ < 1.

    Knowing the benchmarks shrinks the error of each period by a factor that J, D and ρ fix. That factor is
    applied to `std`; without one, to C = κ·|s|^λ, with κ estimated from the discrepancies.
    """
    unbounded = replace(problem, nonnegative=np.zeros_like(problem.nonnegative))
    _, _, (factor, estimated) = _run(unbounded, method, errors=True)
    shrunk: Floats = factor * (estimated if std is None else std)
    return np.where(np.isnan(problem.indicator), np.nan, shrunk)


def _run(problem: DentonProblem, method: DentonParameters, errors: bool = False) -> DentonOutputs:
    j, x = problem.accumulation, problem.indicator
    totals, blocked = problem.totals, np.zeros(len(j.periods), np.bool_)
    if np.isnan(x).any():
        blocked = np.isnan(j.totals(x)) & ~np.isnan(totals)
        totals = np.where(blocked, np.nan, totals)
    method = method._replace(bias=np.atleast_2d(method.bias))
    apart = np.zeros(len(j), np.int64) if problem.apart is None else problem.apart
    given = DentonInputs(x, totals, apart, problem.nonnegative, problem.free_zeros)
    theta, spreads = np.empty((len(method.bias), len(x))), np.empty((2, len(x) if errors else 0))
    out = DentonOutputs(theta, np.zeros(len(totals), np.uint32), spreads)
    arrays = WindowArrays(j.offsets, j.window_offsets, j.window, j.share, j.carry)
    in_parallel(solve_run, j.offsets, arrays, given, method, out)
    out.flags[blocked] |= np.uint32(Flag.UNMET)
    return out


def first_choice(settings: MethodSettings, count: int) -> DentonParameters:
    """The first of each list, for every series."""
    return DentonParameters(
        np.full(count, settings.rhos[0]),
        np.full(count, settings.lambdas[0]),
        np.full(count, get_args(Bias).index(settings.bias[0])),
    )


def choose(
    problem: DentonProblem, settings: MethodSettings, criterion: str, actual: Panel, positions: Ints
) -> DentonParameters:
    """The method whose values at `positions` come nearest to `actual`. A tie goes to the first listed."""
    chosen, best = first_choice(settings, len(actual)), np.full(len(actual), np.inf)
    biases = np.array([get_args(Bias).index(bias) for bias in settings.bias])
    for rho, lambda_ in product(settings.rhos, settings.lambdas):
        for bias, values in zip(biases, solve_for_biases(problem, rho, lambda_, biases), strict=True):
            error = score(criterion, actual, values[positions])
            wins = error < best * _MARGIN
            best[wins] = error[wins]
            chosen.rho[wins], chosen.lambda_[wins], chosen.bias[wins] = rho, lambda_, bias
    return chosen
