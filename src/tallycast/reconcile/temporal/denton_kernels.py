"""Reconciles one series: θ = s + D·u, where s is the indicator corrected for bias and D = diag(|s|^λ).

The method is that of Trovero, Blair and Leonard, "Multifrequency Forecasting with SAS High-Performance
Forecasting Software" (2011), equations 1 and 2. `_solve_one` gives the order of the steps.
"""

import math
from typing import Any, NamedTuple, get_args

import numpy as np

from tallycast.core.arrays import Bits, Bools, Floats, Ints
from tallycast.core.flags import Flag
from tallycast.core.kernels import kernel
from tallycast.reconcile.temporal.elimination import (
    PERIOD,
    WINDOW,
    Records,
    factorise,
    hold,
    invert,
    lift,
    substitute,
)
from tallycast.settings.temporal import Bias

_ADDITIVE, _MULTIPLICATIVE = get_args(Bias).index("additive"), get_args(Bias).index("multiplicative")
_SPREAD, _UNMET, _BIAS_SKIPPED = int(Flag.SPREAD), int(Flag.UNMET), int(Flag.BIAS_SKIPPED)
_FALLBACK = int(Flag.FALLBACK)

_EPSILON = 1e-15
# Keeps the squares of D within the range of a float.
_LEAST_D = 1e-100
# Beside a discrepancy this many times as large, a value is as good as zero.
_DWARFED = 1e10
# Shares of a window's magnitude: a miss up to the first is rounding to take out, and over the second a miss.
_MENDABLE, _MET = 1e-4, 1e-9


@kernel
def discrepancies(periods: Records, windows: Records) -> None:
    """r = a − J·θ, and exactly zero where it is only rounding."""
    total, size = 0.0, 0.0
    for t in range(len(periods)):
        p = periods[t]
        total += p.share * p.theta
        size += p.share * abs(p.s)
        if p.closes:
            w = windows[p.window]
            w.size = size + abs(w.a)
            w.r = 0.0 if abs(w.a - total) <= _EPSILON * w.size else w.a - total
            total, size = p.carry * p.theta, p.carry * abs(p.s)


@kernel
def correct_bias(periods: Records, windows: Records, x: Floats, bias: int) -> bool:
    """s = x + b or b·x, with the benchmarks' total over their windows. Returns whether s is x rescaled."""
    shift, factor = 0.0, 1.0
    if bias in (_ADDITIVE, _MULTIPLICATIVE):
        wanted, total, size, count = 0.0, 0.0, 0.0, 0.0
        for t in range(len(periods)):
            p = periods[t]
            weight = p.share if windows[p.window].binds else 0.0
            if p.carry > 0 and windows[p.window + 1].binds:
                weight += p.carry
            if weight > 0:
                total, size, count = total + weight * x[t], size + weight * abs(x[t]), count + weight
            if p.closes and windows[p.window].binds:
                wanted += windows[p.window].a
        if bias == _ADDITIVE:
            shift = (wanted - total) / count if abs(wanted - total) > _EPSILON * size else 0.0
        elif abs(total) > _EPSILON * size:
            factor = wanted / total
        elif count > 0:
            for m in range(len(windows)):
                windows[m].flags |= _BIAS_SKIPPED
    for t in range(len(periods)):
        periods[t].s = periods[t].theta = 0.0 if math.isnan(x[t]) else factor * x[t] + shift
    return shift == 0 and factor != 0


@kernel
def _power(size: float, lambda_: float) -> float:
    """The usual exponents need no call to `pow`."""
    return size if lambda_ == 1 else math.sqrt(size) if lambda_ == 0.5 else math.pow(size, lambda_)


@kernel
def weigh(periods: Records, windows: Records, lambda_: float, free: bool) -> None:
    """D = |s|^λ, scaled to at most 1. Unless λ = 0, a zero gets no weight: it stays, or moves freely."""
    least, most = math.inf, 0.0
    for t in range(len(periods)):
        size = abs(periods[t].s)
        least, most = min(least, size if size > 0 else least), max(most, size)
    unit, reach = most if lambda_ > 0 else least, 0.0
    for t in range(len(periods)):
        p = periods[t]
        if lambda_ == 0 or p.s == 0:
            p.d = 1.0 if lambda_ == 0 else 0.0
        else:
            p.d = max(_power(abs(p.s) / unit, lambda_), _LEAST_D)
        p.loose = p.pinned = free and p.d == 0
        p.held = p.shut = False
        p.u = 0.0
        reach += (p.share * p.d) ** 2
        if p.closes:
            windows[p.window].reach, reach = reach, (p.carry * p.d) ** 2


@kernel
def loosen(periods: Records, windows: Records, lambda_: float, shared_weeks_serve: bool) -> bool:
    """Where a window has nothing else to move, let its zeros move. Returns whether there was one.

    A week that is shared with the next window is left alone if it can be, so as not to disturb that window.
    """
    found = False
    for m in range(len(windows)):
        w = windows[m]
        if not w.binds:
            continue
        least = abs(w.r) / _DWARFED if lambda_ > 0 else 0.0
        stuck, inner = True, False
        for t in range(max(w.first - 1, 0), w.last + 1):
            p = periods[t]
            if (p.share if t >= w.first else p.carry) > 0:
                inner = inner or (t >= w.first and p.share == 1)
                if p.d > 0 and abs(p.s) >= least and (shared_weeks_serve or p.carry == 0):
                    stuck = False
                    break
        if not stuck:
            continue
        found = True
        w.flags |= _SPREAD
        for t in range(w.first, w.last + 1):
            p = periods[t]
            if p.share > 0 and (p.share == 1 or not (inner or (p.d > 0 and abs(p.s) >= least))):
                p.loose, p.d, p.s, p.theta = True, 0.0, 0.0, 0.0
    return found


@kernel
def shut(periods: Records, windows: Records) -> bool:
    """Hold at zero the windows whose benchmarks leave no room above it. Returns whether there was one."""
    found = False
    for m in range(len(windows)):
        w = windows[m]
        if w.binds and w.a <= 0:
            found, w.binds = True, False
            for t in range(max(w.first - 1, 0), w.last + 1):
                if (periods[t].share if t >= w.first else periods[t].carry) > 0:
                    periods[t].shut = True
                    hold(periods, t, periods[t].shut)
    return found


@kernel
def settle(periods: Records, windows: Records) -> bool:
    """Take out the rounding that a badly scaled D leaves, and flag misses. Returns whether all is met."""
    discrepancies(periods, windows)
    met, largest = True, 0.0
    for m in range(len(windows)):
        largest = max(largest, windows[m].size if windows[m].binds else 0.0)
    for m in range(len(windows)):
        w = windows[m]
        if math.isnan(w.a):
            continue
        inner = 0.0
        for t in range(w.first, w.last + 1):
            inner += periods[t].share * abs(periods[t].theta) if periods[t].carry == 0 else 0.0
        if w.a == 0 and inner == 0:
            w.flags &= ~_SPREAD
        exact_enough = _EPSILON * inner <= _MET * largest
        if exact_enough and 0 < abs(w.r) <= _MENDABLE * inner:
            for t in range(w.first, w.last + 1):
                p = periods[t]
                p.theta += abs(p.theta) * (w.r / inner) if p.carry == 0 and p.share > 0 else 0.0
        elif not (exact_enough and abs(w.r) <= _MET * max(w.size, _EPSILON * largest)):
            w.flags |= _UNMET
            met = met and not w.binds
    return met


class WindowArrays(NamedTuple):
    """J, as `Accumulation` describes it."""

    offsets: Ints
    window_offsets: Ints
    window: Ints
    share: Floats
    carry: Floats


class DentonInputs(NamedTuple):
    x: Floats
    a: Floats
    apart: Ints
    nonnegative: Bools
    free: bool


class DentonParameters(NamedTuple):
    """For each series, ρ, λ, and the bias as an index into `Bias`. The kernel takes a row per bias to try."""

    rho: Floats
    lambda_: Floats
    bias: Ints


class DentonOutputs(NamedTuple):
    theta: Floats
    flags: Bits
    spreads: Floats


class _Room(NamedTuple):
    periods: Any
    windows: Any


def solve_run(first: int, last: int, offsets: Ints, j: WindowArrays, *arguments: Any) -> None:
    """Give the kernel room for the longest series of its run."""
    periods = np.empty(np.diff(offsets[first : last + 1]).max(initial=0), PERIOD)
    windows = np.empty(np.diff(j.window_offsets[first : last + 1]).max(initial=0), WINDOW)
    _solve_each(first, last, _Room(periods, windows), j, *arguments)


@kernel
def _solve_each(
    first: int,
    last: int,
    room: _Room,
    j: WindowArrays,
    given: DentonInputs,
    method: DentonParameters,
    out: DentonOutputs,
) -> None:
    offsets, window_offsets, window, share, carry = j
    (x, a, apart, nonnegative, free), (rho, lambda_, biases), (theta, flags, spreads) = given, method, out
    for i in range(first, last):
        start, end, opening, closing = offsets[i], offsets[i + 1], window_offsets[i], window_offsets[i + 1]
        periods, windows = room.periods[: end - start], room.windows[: closing - opening]
        for t in range(end - start):
            p, k = periods[t], start + t
            p.window, p.share, p.carry = window[k] - opening, share[k], carry[k]
            p.apart = t < apart[i]
            p.closes = k + 1 == end or window[k + 1] != window[k]
            if t == 0 or periods[t - 1].closes:
                windows[p.window].first, windows[p.window].a = t, a[window[k]]
            windows[p.window].last = t
        pivot = math.nan
        for b in range(len(biases)):
            rules = rho[i], lambda_[i], biases[b, i], nonnegative[i], free
            pivot = _solve_one(periods, windows, x[start:end], rules, pivot)
            for t in range(end - start):
                theta[b, start + t] = math.nan if math.isnan(x[start + t]) else periods[t].theta
        for m in range(closing - opening):
            flags[opening + m] = windows[m].flags
        if spreads.size:
            _spreads(periods, windows, rho[i], spreads[0, start:end], spreads[1, start:end])


@kernel
def _solve_one(
    periods: Records, windows: Records, x: Floats, rules: tuple[float, float, int, bool, bool], pivot: float
) -> float:
    """Solve for θ. Takes and returns the last pivot of factors that are those of x itself, or else NaN.

    If a benchmark is missed, two windows may ask different things of the one week that they can move, so
    the second attempt moves their zeros. If D spans more digits than a float holds, the third pro-rates.
    """
    rho, lambda_, bias, nonnegative, free = rules
    for attempt in range(3):
        if attempt == 2:
            rho, lambda_ = 0.0, 0.5
        for m in range(len(windows)):
            windows[m].binds, windows[m].flags = not math.isnan(windows[m].a), _FALLBACK * (attempt == 2)
        plain = correct_bias(periods, windows, x, bias) or lambda_ == 0
        discrepancies(periods, windows)
        factored = plain and attempt == 0 and not math.isnan(pivot)
        if not factored:
            weigh(periods, windows, lambda_, free)
        if loosen(periods, windows, lambda_, attempt == 0):
            discrepancies(periods, windows)
            plain = False
        if nonnegative and shut(periods, windows):
            plain = False
        if not (factored and plain):
            pivot = factorise(periods, windows, rho)
        substitute(periods, windows, rho, pivot)
        if nonnegative and lift(periods, windows, rho):
            plain = False
        if settle(periods, windows):
            return pivot if plain and attempt == 0 else math.nan
    return math.nan


@kernel
def _spreads(periods: Records, windows: Records, rho: float, factor: Floats, estimated: Floats) -> None:
    """What the benchmarks leave of each standard error, and κ·d, where κ² = uᵀVu / (1 − ρ²) per benchmark."""
    invert(periods, windows, factorise(periods, windows, rho), factor)
    cost, count = 0.0, 0
    for t in range(len(periods)):
        p = periods[t]
        follows = t > 0 and not periods[t - 1].apart
        cost += (p.u - rho * periods[t - 1].u) ** 2 / (1 - rho * rho) if follows else p.u**2
        count += p.closes and windows[p.window].binds and not windows[p.window].flags & _SPREAD
    for t in range(len(periods)):
        factor[t] = math.sqrt(factor[t] * (1 - rho * rho)) if periods[t].d > 0 else 1.0
        estimated[t] = periods[t].d * math.sqrt(cost / count) if count else math.nan
