"""The effects of inputs, as factors exp(β·x): β of all series, then of each group, then of each series.

It is a Poisson regression around each series' local level, by Newton's method. Groups and series depart from
the common β under a ridge penalty, which is chosen on alternate stretches of the history.
"""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints, ratio, row_means, row_totals
from tallycast.core.kernels import kernel
from tallycast.models.learning.history import History
from tallycast.models.learning.patterns import LEAST_GAIN, PRIOR_COUNTS
from tallycast.models.learning.row_sums import by_group, local_level, window_sums

_ROUNDS, _RIDGE, _SETTLED, _LONGEST_STEP = 10, 10.0, 0.02, 0.5
_LOGARITHMS = (-9.0, 4.0)
_JUDGED_A_YEAR = 0.6
_WINDOW_DAYS, _WINDOW_PERIODS = 57, 13
# An input may go this share of its past range beyond that range, before its effect is no longer known.
_BEYOND = 0.5


@dataclass(frozen=True)
class InputScale:
    """An input is measured from each series' own mean, in units of its spread over the sample."""

    logged: bool
    unit: float
    low: float
    high: float
    step: float
    """A round number of about the size by which it moves: in its own units, or as a share if it is logged."""


@dataclass(frozen=True)
class InputEffects:
    scales: dict[str, InputScale]
    common: Floats
    groups: dict[str, Floats]
    """By grouping: what each group adds to β, and a last row of zeros."""
    own_ridge: float | None


def find_scales(history: History) -> dict[str, InputScale]:
    """An input that is always positive, such as a price, acts through its logarithm."""
    scales = {}
    for name, x in history.inputs.items():
        logged = not (x[:, : history.periods][history.seen] <= 0).any()
        past = _centred(history, x, logged)[:, : history.periods][history.seen]
        if past.size and (unit := float(np.sqrt(np.mean(past**2)))) > 1e-9:
            room = _BEYOND * np.ptp(past)
            low, high = (past.min() - room) / unit, (past.max() + room) / unit
            scales[name] = InputScale(logged, unit, low, high, 10.0 ** round(np.log10(np.ptp(past) / 2)))
    return scales


def standardised(history: History, scales: dict[str, InputScale]) -> tuple[Floats, Bools]:
    """The inputs by input, series and period; and the series whose lead goes where no series has been."""
    x = np.zeros((len(scales), len(history), history.periods + history.horizon))
    beyond = np.zeros(len(history), np.bool_)
    for row, (name, scale) in zip(x, scales.items(), strict=True):
        values = _centred(history, history.inputs[name], scale.logged) / scale.unit
        np.clip(values, scale.low, scale.high, out=row)
        beyond |= (row != values)[:, history.periods :].any(axis=1)
    return x, beyond


def learn_effects(
    history: History, x: Floats, so_far: Floats, scales: dict[str, InputScale]
) -> tuple[InputEffects, Floats]:
    """The effects, and β by series of the sample."""
    common, identity, count = np.zeros(len(x)), np.eye(len(x)), len(history)
    for _ in range(_ROUNDS):
        gradient, hessian = _derivatives(history, x, so_far, np.tile(common, (count, 1)))
        step = np.linalg.solve(
            hessian.sum(axis=(0, 1)) + _RIDGE * identity, gradient.sum(axis=(0, 1)) - _RIDGE * common
        )
        common += step * min(1, _LONGEST_STEP / (np.abs(step).max() + 1e-12))
        if np.abs(step).max() < _SETTLED:
            break
    beta, tables = np.tile(common, (count, 1)), {}
    gradient, hessian = _derivatives(history, x, so_far, beta)
    for grouping, codes in history.groups.items():
        summed = _summed(gradient, codes), _summed(hessian, codes)
        if ridge := _best_ridge(*summed):
            tables[grouping] = np.vstack([_step(*summed, ridge), np.zeros(len(x))])
            beta += tables[grouping][codes]
            gradient, hessian = _derivatives(history, x, so_far, beta)
    if ridge := _best_ridge(gradient, hessian):
        beta += _step(gradient, hessian, ridge)
    return InputEffects(scales, common, tables, ridge), beta


def coefficients(history: History, x: Floats, so_far: Floats, effects: InputEffects) -> Floats:
    """β of any series, from the tables of its groups and from its own history."""
    beta = np.tile(effects.common, (len(history), 1))
    for grouping, table in effects.groups.items():
        beta += table[history.groups[grouping]]
    if effects.own_ridge:
        beta += _step(*_derivatives(history, x, so_far, beta), effects.own_ridge)
    return beta


def input_factor(x: Floats, beta: Floats) -> Floats:
    total = np.zeros(x.shape[1:])
    for row, coefficient in zip(x, beta.T, strict=True):
        total += row * coefficient[:, None]
    return np.exp(np.clip(total, *_LOGARITHMS))


def _centred(history: History, x: Floats, logged: bool) -> Floats:
    values = np.log(np.maximum(x, 1e-300)) if logged else x
    return np.nan_to_num(values - row_means(np.where(history.seen, values[:, : history.periods], np.nan)))


def _derivatives(history: History, x: Floats, so_far: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """The gradient and the Hessian of the quasi-likelihood, by half of the history and by series."""
    periods, day = history.periods, history.calendar.per_day
    width = min(_WINDOW_DAYS * day or _WINDOW_PERIODS, max(periods // 2, 3)) | 1
    factor = so_far[:, :periods] * input_factor(x[:, :, :periods], beta) * history.seen
    expected = local_level(history.actual, factor, width)
    residual = np.where(expected > 0, history.actual - expected, 0)
    dispersion = np.maximum(ratio(row_totals(residual**2), row_totals(expected)), 1e-4)
    weight, half = history.recency(_JUDGED_A_YEAR) / dispersion, width // 2
    mass, past = window_sums(factor, half, half), x[:, :, :periods]
    centred = np.array([row - ratio(window_sums(row * factor, half, half), mass) for row in past])
    gradient, hessian = np.zeros((2, *beta.shape)), np.zeros((2, *beta.shape, len(x)))
    _add_products(
        centred, residual * weight, expected * weight, np.arange(periods) // half % 2, gradient, hessian
    )
    return gradient, hessian


@kernel
def _add_products(
    x: Floats, residual: Floats, weight: Floats, half: Ints, gradient: Floats, hessian: Floats
) -> None:
    for i in range(x.shape[1]):
        for p in range(len(x)):
            for t in range(x.shape[2]):
                gradient[half[t], i, p] += x[p, i, t] * residual[i, t]
                for q in range(len(x)):
                    hessian[half[t], i, p, q] += x[p, i, t] * x[q, i, t] * weight[i, t]


def _summed(halves: Floats, codes: Ints) -> Floats:
    groups = int(codes.max()) + 1
    sums = [by_group(half.reshape(len(half), -1), codes, groups) for half in halves]
    return np.array(sums).reshape(2, groups, *halves.shape[2:])


def _solved(gradient: Floats, hessian: Floats, ridge: float) -> Floats:
    penalised = hessian + ridge * np.eye(gradient.shape[-1])
    return np.asarray(np.linalg.solve(penalised, gradient[..., None])[..., 0], np.float64)


def _step(gradient: Floats, hessian: Floats, ridge: float) -> Floats:
    return np.clip(_solved(gradient[0] + gradient[1], hessian[0] + hessian[1], ridge), -1, 1)


def _best_ridge(gradient: Floats, hessian: Floats) -> float | None:
    """The penalty under which each half of the history predicts the other best, if any does."""
    gains = {}
    for ridge in PRIOR_COUNTS[1:]:
        step = _solved(gradient, hessian, ridge)[::-1]
        gains[ridge] = (step * (2 * gradient - (hessian * step[..., None, :]).sum(axis=-1))).sum()
    best = max(gains, key=lambda ridge: gains[ridge])
    return best if gains[best] >= LEAST_GAIN else None
