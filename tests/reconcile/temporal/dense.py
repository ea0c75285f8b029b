"""The method written out with dense matrices, as an oracle, and random cases to try it on."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from tallycast.core.calendar import Calendar
from tallycast.reconcile.temporal.accumulation import Accumulation
from tallycast.reconcile.temporal.denton import DentonProblem, solve
from tallycast.reconcile.temporal.denton_kernels import DentonParameters
from tallycast.settings.temporal import Bias

PAIRS = [("month", "quarter"), ("quarter", "year"), ("day", "week"), ("week", "month"), ("month", "year")]


def overlaps(fine, coarse, start, length):
    """J, with a row for each window that a period begins in, by the seconds that they share."""
    edges = fine.times(np.arange(start, start + length + 1))
    windows = np.unique(coarse.periods(edges[:-1]))[:, None]
    shared = np.minimum(edges[1:], coarse.times(windows + 1)) - np.maximum(edges[:-1], coarse.times(windows))
    return np.maximum(shared / np.diff(edges), 0)


def penalty(rho, length):
    v = (1 + rho**2) * np.eye(length) - rho * (np.eye(length, k=1) + np.eye(length, k=-1))
    v[0, 0] = v[-1, -1] = 1
    return v


def corrected(x, j, a, bias):
    if bias == "additive":
        return x + (a.sum() - (j @ x).sum()) / j.sum()
    return x * a.sum() / (j @ x).sum() if bias == "multiplicative" else x


def weights(s, lambda_):
    return np.where(s == 0, float(lambda_ == 0), np.where(s == 0, 1, np.abs(s)) ** lambda_)


def dense_solve(x, j, a, rho, lambda_, bias="none"):
    s = corrected(x, j, a, bias)
    d = weights(s, lambda_)
    system = np.block([[penalty(rho, len(s)), (j * d).T], [j * d, np.zeros((len(a), len(a)))]])
    return s + d * np.linalg.solve(system, np.r_[np.zeros(len(s)), a - j @ s])[: len(s)]


@dataclass
class Case:
    """One series, with `totals` for every window and `j` and `a` for those that have a benchmark."""

    accumulation: Accumulation
    rows: np.ndarray
    x: np.ndarray
    totals: np.ndarray

    @property
    def j(self):
        return self.rows[~np.isnan(self.totals)]

    @property
    def a(self):
        return self.totals[~np.isnan(self.totals)]

    def problem(self, nonnegative=False, free=False):
        return DentonProblem(self.accumulation, self.x, self.totals, np.array([nonnegative]), free)

    def solve(self, rho, lambda_, bias="none", nonnegative=False, free=False):
        return solve(self.problem(nonnegative, free), method(rho, lambda_, bias))


def method(rho, lambda_, bias="none"):
    return DentonParameters(
        np.array([float(rho)]), np.array([float(lambda_)]), np.array([get_args(Bias).index(bias)])
    )


def case_of(x, totals, pair=("month", "quarter"), start=0):
    fine, coarse = Calendar(pair[0]), Calendar(pair[1])
    accumulation = Accumulation.of(fine, coarse, np.array([start]), np.array([len(x)]))
    rows = overlaps(fine, coarse, start, len(x))
    return Case(accumulation, rows, np.array(x, float), np.array(totals, float))


def random_case(seed, pairs=PAIRS, zeros=0.0, spread=0.3, longest=45):
    """Partial windows at both ends, and some benchmarks missing, but never all."""
    random = np.random.default_rng(seed)
    length = random.integers(24, longest)
    x = 50 * random.lognormal(0, 0.6, length)
    case = case_of(x, [], pairs[random.integers(len(pairs))], random.integers(2000))
    case.totals = case.rows @ x * random.lognormal(0, spread, len(case.rows))
    binds = case.accumulation.whole & (random.random(len(case.rows)) > 0.15)
    binds[np.argmax(case.accumulation.whole)] = True
    case.totals[~binds] = np.nan
    case.x[random.random(length) < zeros] = 0
    return case
