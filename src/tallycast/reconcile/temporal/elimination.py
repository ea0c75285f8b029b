"""Solves  min uᵀVu  subject to  J·D·u = r  for one series, in time linear in its length.

This is an LDLᵀ factorisation of the optimality conditions, with each window's multiplier μ placed just after
the window's last period. In that order, only the next u and the open window's μ are ever coupled to what
has been eliminated, however long a window is. One period is added after the last, which leaves the solution
as it is and keeps every pivot positive at ρ = 1, where V is singular.

The bound θ ≥ 0 is met by block principal pivoting: hold the negative periods at zero, release the held ones
that pull upwards, and solve again until neither is left. Those are the conditions for the minimum.
"""

from typing import Any

import numpy as np

from tallycast.core.arrays import Floats
from tallycast.core.kernels import kernel

Records = np.recarray[Any, Any]

PERIOD = np.dtype(
    [
        ("window", np.int64),  # counted from the series' first
        ("share", np.float64),  # J's entry in that window
        ("carry", np.float64),  # and in the next
        ("s", np.float64),
        ("d", np.float64),
        ("u", np.float64),
        ("theta", np.float64),
        # Once earlier periods are eliminated, u = mean + gain·(the next u) + variance·(coupling·μ + …).
        ("mean", np.float64),
        ("gain", np.float64),
        ("variance", np.float64),
        ("coupling", np.float64),
        ("closes", np.bool_),  # the last period that begins in its window
        ("apart", np.bool_),  # its u has no bearing on the next; for ρ < 1 only
        ("pinned", np.bool_),  # u is given
        ("loose", np.bool_),  # a zero that moves at no cost, apart from u
        ("held", np.bool_),  # θ is held at zero
        ("shut", np.bool_),  # and is never released
        ("exchanged", np.bool_),  # about to be held, or released
    ],
    align=True,
)
WINDOW = np.dtype(
    [
        ("first", np.int64),
        ("last", np.int64),
        ("a", np.float64),
        ("r", np.float64),
        ("size", np.float64),  # the sum of the magnitudes that went into r
        ("reach", np.float64),  # the squared length of its row of J·D
        ("mu", np.float64),
        # With its periods eliminated, μ = inverse·(remainder − coupling·(the next u) − link·(the next μ)).
        ("inverse", np.float64),
        ("remainder", np.float64),
        ("coupling", np.float64),
        ("link", np.float64),
        ("own", np.float64),  # the part of the pivot that the next window has no share in
        ("flags", np.uint32),
        ("binds", np.bool_),
    ],
    align=True,
)

# What a loose zero weighs, where D is at most 1: enough to leave nothing of a discrepancy to the others.
_LOOSE = 1e30
# A constraint that contradicts the earlier ones gets this penalty, so that its μ shows what to release.
_CONTRADICTION = 1e10
_ROUNDING = 1e-12
_FULL_ROUNDS = 8
_SPARE_ROUNDS, _MOST_ROUNDS = 200, 10_000


@kernel
def factorise(periods: Records, windows: Records, rho: float) -> float:
    """Eliminate in the matrix, which depends on ρ, D and what is pinned or loose. Returns the last pivot."""
    precision, coupling, pivot = 1 - rho * rho, 0.0, 0.0
    for t in range(len(periods)):
        p = periods[t]
        if p.pinned:
            p.variance, precision = 0.0, 1.0
        elif p.apart:
            p.variance = 1 / precision
        else:
            p.variance = 1 / (precision + rho * rho)
            precision *= p.variance
        p.gain = rho * p.variance
        if p.apart:
            p.gain, precision = 0.0, 1 - rho * rho
        p.coupling = coupling + p.share * p.d
        coupling = p.coupling * p.gain

        own, added = pivot, p.coupling * p.coupling * p.variance
        link, ahead = p.coupling * p.d * p.variance, p.d * p.d * p.variance
        if p.loose and not p.held:
            own, added = pivot + added, p.share * p.share * _LOOSE
            link, ahead = p.share * _LOOSE, _LOOSE
        pivot = own + added
        if not p.closes:
            continue

        w = windows[p.window]
        w.coupling, w.link, w.own, w.inverse = coupling, p.carry * link, own, 0.0
        left = 1.0
        if w.binds and pivot > 0:
            w.inverse = 1 / pivot
            precision += coupling * coupling * w.inverse
            left = own * w.inverse
        elif w.binds:
            w.inverse = _CONTRADICTION / (w.reach if w.reach > 0 else 1.0)
        pivot, coupling = p.carry * p.carry * ahead * left, p.carry * p.d * p.gain * left
    return precision


@kernel
def substitute(periods: Records, windows: Records, rho: float, last_pivot: float) -> None:
    """Find u, μ and θ = s + D·u for the discrepancies r, from the factors."""
    pull, moved = 0.0, 0.0
    for t in range(len(periods)):
        p = periods[t]
        p.mean = p.u if p.pinned else pull * p.variance
        pull = 0.0 if p.apart else rho * p.mean
        moved += p.coupling * p.mean
        if p.closes:
            w = windows[p.window]
            w.remainder = w.r - moved if w.binds else 0.0
            pull += w.coupling * w.inverse * w.remainder
            moved = p.carry * p.d * p.mean + w.link * w.inverse * w.remainder

    u, mu = pull / last_pivot if last_pivot > 0 else 0.0, 0.0
    for t in range(len(periods) - 1, -1, -1):
        p = periods[t]
        mu_next, spread = mu, _LOOSE * p.share * mu
        if p.closes:
            w = windows[p.window]
            remainder = w.remainder - w.coupling * u
            w.mu = mu = w.inverse * (remainder - w.link * mu_next)
            # From the constraint where one binds, as the two multipliers of a shared week all but cancel.
            bound = w.binds and p.share > 0
            spread = (remainder - w.own * mu) / p.share if bound else _LOOSE * p.carry * mu_next
        p.u = u = p.mean + p.gain * u + p.variance * (p.coupling * mu + p.carry * p.d * mu_next)
        p.theta = 0.0 if p.held else spread if p.loose else p.s + p.d * u


@kernel
def invert(periods: Records, windows: Records, last_pivot: float, variances: Floats) -> None:
    """The diagonal of V⁻¹ − V⁻¹·D·Jᵀ·(J·D·V⁻¹·D·Jᵀ)⁻¹·J·D·V⁻¹, from the factors. ρ must be below 1.

    It follows the substitution backwards, keeping the inverse's entries for the next u and the open μ.
    """
    uu, um, mm = 1 / last_pivot, 0.0, 0.0
    for t in range(len(periods) - 1, -1, -1):
        p = periods[t]
        mu_on_u, mu_on_mu, inverse = 0.0, 1.0, 0.0
        if p.closes:
            w = windows[p.window]
            mu_on_u, mu_on_mu, inverse = -w.inverse * w.coupling, -w.inverse * w.link, w.inverse
        pull = p.variance * p.coupling
        on_u, on_mu = p.gain + pull * mu_on_u, pull * mu_on_mu + p.variance * p.carry * p.d
        with_u, with_mu = on_u * uu + on_mu * um, on_u * um + on_mu * mm
        mm = mu_on_u * (mu_on_u * uu + 2 * mu_on_mu * um) + mu_on_mu * mu_on_mu * mm - inverse
        uu = on_u * with_u + on_mu * with_mu + p.variance - pull * pull * inverse
        um = mu_on_u * with_u + mu_on_mu * with_mu - pull * inverse
        variances[t] = max(uu, 0.0)


@kernel
def hold(periods: Records, t: int, held: bool) -> None:
    """Hold θ at zero in period `t`, or release it."""
    p = periods[t]
    p.held = held
    if p.d > 0:
        p.pinned, p.u = held, -p.s / p.d


@kernel
def _pulls_up(periods: Records, windows: Records, rho: float, t: int) -> bool:
    """Whether the multiplier of a held period's bound, (V·u − D·Jᵀ·μ)ₜ, is negative."""
    p = periods[t]
    here = p.share * windows[p.window].mu
    ahead = p.carry * windows[p.window + 1].mu if p.carry > 0 else 0.0
    if p.loose:
        return bool(here + ahead > _ROUNDING * (abs(here) + abs(ahead)))
    before = periods[t - 1].u if t > 0 and not periods[t - 1].apart else rho * p.u
    after = periods[t + 1].u if t + 1 < len(periods) and not p.apart else rho * p.u
    slope = (1 + rho * rho) * p.u - rho * (before + after) - p.d * (here + ahead)
    return bool(slope < -_ROUNDING * (abs(p.u) + rho * (abs(before) + abs(after))))


@kernel
def lift(periods: Records, windows: Records, rho: float) -> bool:
    """Turn the solution without bounds into the one with them. Returns whether the factors have changed.

    Exchanging every offender at once can cycle, so later rounds pass over a quarter of them, picked by a
    fixed pseudo-random sequence. Should the rounds run out, what is left is clipped, and so shows as unmet.
    """
    # The edge of a run of held periods moves by as little as one period a round.
    most_rounds = min(_SPARE_ROUNDS + len(periods), _MOST_ROUNDS)
    rounds, draw = 0, 1
    while rounds < most_rounds:
        offenders = 0
        for t in range(len(periods)):
            p = periods[t]
            if p.held:
                offends = not p.shut and _pulls_up(periods, windows, rho, t)
            else:
                offends = p.theta < -_ROUNDING * abs(p.s)
            p.exchanged = False
            if offends:
                offenders += 1
                draw = draw * 48_271 % 2_147_483_647
                p.exchanged = rounds < _FULL_ROUNDS or draw % 4 > 0
        if offenders == 0:
            break
        for t in range(len(periods)):
            if periods[t].exchanged:
                hold(periods, t, not periods[t].held)
        substitute(periods, windows, rho, factorise(periods, windows, rho))
        rounds += 1
    for t in range(len(periods)):
        periods[t].theta = max(periods[t].theta, 0.0)
    return rounds > 0
