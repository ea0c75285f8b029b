"""The families of models that a config names, fitted together, with the loss and the prior of each model."""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from typing import cast

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.models.family import Candidates, Family, Model
from tallycast.models.problem import FitProblem, Targets, loss, targets_between

# A drift of this many standard errors leaves a trend's prior as it is.
_NEUTRAL_T = 5.0
_LEAST_ODDS, _MOST_ODDS = 0.03, 8.0
# The first months of a new item climb as it reaches the shelves, and that seldom goes on.
_ODDS_AT_LAUNCH = 1e-6


def odds_of_trend(y: Panel) -> Floats:
    """By series: a factor on the prior of a model that carries a trend into the lead.

    A step, or a few good years, suits a trend in the history about as well as steady growth does, but does
    not go on. They differ in the t statistic of the changes from one season to the next.
    """
    lag = max(y.calendar.seasons, default=1)
    t_squared = np.zeros(len(y))
    _t_squared(y.offsets, y.values, lag, t_squared)
    return np.clip(t_squared / _NEUTRAL_T**2, _LEAST_ODDS, _MOST_ODDS)


@kernel
def _t_squared(offsets: Ints, y: Floats, lag: int, t_squared: Floats) -> None:
    """Changes are averaged over a third of `lag` to quiet the noise. They overlap: one in `lag` counts."""
    width = max(lag // 3, 1)
    for i in range(len(offsets) - 1):
        changes, seen, window = np.empty(offsets[i + 1] - offsets[i]), 0, 0.0
        total, squares = 0.0, 0.0
        for t in range(offsets[i] + lag, offsets[i + 1]):
            changes[seen] = y[t] - y[t - lag]
            if np.isnan(changes[seen]):
                continue
            window += changes[seen] - (changes[seen - width] if seen >= width else 0.0)
            seen += 1
            if seen >= width:
                total, squares = total + window, squares + window * window
        count = seen - width + 1
        if count > width:
            t_squared[i] = total**2 / max(squares - total**2 / count, 1e-18) / count * seen / lag
        else:
            t_squared[i] = _NEUTRAL_T**2 / 2


_RESERVE = "esm"


@dataclass(frozen=True)
class PoolFit:
    candidates: Candidates
    loss: Floats
    """By model and series: infinite where the model has no fit."""
    prior: Floats
    """By model and series."""
    failed: Bools
    """By series: whether a family was asked for it and gave nothing."""


@dataclass(frozen=True)
class Pool:
    """Smoothing comes last, and is there even if it was not asked for: it takes what the others fail on."""

    names: frozenset[str]

    @cached_property
    def families(self) -> dict[str, Family]:
        names = [*sorted(self.names - {_RESERVE}), _RESERVE]
        return {name: cast(Family, import_module(f"tallycast.models.{name}")) for name in names}

    @cached_property
    def models(self) -> list[Model]:
        return [model for family in self.families.values() for model in family.MODELS]

    @cached_property
    def labels(self) -> list[tuple[str, str]]:
        """The family and the name of each model."""
        return [(name, model.name) for name, family in self.families.items() for model in family.MODELS]

    def fit(self, problem: FitProblem) -> PoolFit:
        count = len(problem.y)
        candidates = Candidates.blank(self.models, problem)
        losses, prior = np.full((2, len(self.models), count), np.inf)
        suits = {name: family.suits(problem) * (name in self.names) for name, family in self.families.items()}
        unsuited, failed = sum(suits.values()) == 0, np.zeros(count, np.bool_)
        first, odds = 0, np.where(problem.launched, _ODDS_AT_LAUNCH, odds_of_trend(problem.y))
        for name, family in self.families.items():
            rows = slice(first, first + len(family.MODELS))
            first = rows.stop
            wanted = (suits[name] > 0) | unsuited if name in self.names else np.isinf(losses).all(axis=0)
            prior[rows] = [model.prior * odds**model.trend for model in family.MODELS]
            prior[rows] *= np.where(suits[name], suits[name], 1)
            if wanted.any():
                family.fit(problem, wanted, candidates.rows(rows))
                _losses(problem.y.offsets, problem.targets, candidates.rows(rows), losses[rows])
                failed |= wanted & np.isinf(losses[rows]).all(axis=0)
        return PoolFit(candidates, losses, prior, failed)


@kernel
def _losses(offsets: Ints, targets: Targets, candidates: Candidates, losses: Floats) -> None:
    """Fill in the loss of each model that has a finite fit."""
    for k in range(len(losses)):
        for i in range(len(offsets) - 1):
            if not candidates.fitted[k, i]:
                continue
            a, b = offsets[i], offsets[i + 1]
            total = loss(
                targets_between(targets, a, b), candidates.predict[k, a:b], candidates.outlook[k, a:b]
            )
            if np.isfinite(total + candidates.predict[k, b - 1]):
                losses[k, i] = total


@cache
def pool_of(names: tuple[str, ...]) -> Pool:
    """`gbm` is fitted across series, and is blended in afterwards."""
    return Pool(frozenset(names) - {"gbm"} or frozenset({_RESERVE}))
