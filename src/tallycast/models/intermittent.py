"""Models for demand that is often zero. Each predicts a flat rate."""

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.kernels import kernel
from tallycast.core.panel import Panel
from tallycast.models.family import ALPHA, BETA, BUCKET, Candidates, Model, Track, track_of
from tallycast.models.preparation.averages import observed_length, series_means
from tallycast.models.problem import FitProblem, Targets, loss, targets_between

MODELS = (
    Model("croston", 1, prior=0.1),
    Model("sba", 1),
    Model("tsb", 2),
    Model("adida", 2, prior=2),
    Model("imapa", 2),
)
CROSTON, SBA, TSB, ADIDA, IMAPA = range(len(MODELS))

_RATES = (0.1, 0.2, 0.3)
_MOST_BUCKET_SIZES = 6
_LARGEST_SIZE = 8.0


def suits(problem: FitProblem) -> Floats:
    return problem.intermittent.astype(np.float64)


def fit(problem: FitProblem, wanted: Bools, out: Candidates) -> None:
    y = problem.y
    out.fitted[:] = wanted
    buckets = np.rint(1 / (1 - problem.zeros)).astype(np.int64)
    capped = _capped(y)
    _search(y.offsets, problem.targets._replace(y=capped), buckets, out)
    cut = np.repeat(series_means(y, y.values - capped), y.lengths)
    for rates in (out.predict, out.outlook):
        np.add(rates, cut, out=rates, where=np.repeat(wanted, y.lengths))


def _capped(y: Panel) -> Floats:
    """`y` with its one largest order cut down, so that the rate does not depend on when that came.

    It is cut to the second largest, or to a multiple of the demands' geometric mean if that is more. What
    is cut off belongs in the mean all the same, so `fit` spreads it over all periods.
    """
    firsts, demands = y.offsets[:-1], np.where(y.values > 0, y.values, np.nan)
    largest = demands == np.repeat(np.fmax.reduceat(demands, firsts), y.lengths)
    alone = largest & np.repeat(np.add.reduceat(largest, firsts) == 1, y.lengths)
    second = np.fmax.reduceat(np.where(alone, np.nan, demands), firsts)
    cap = np.fmax(second, _LARGEST_SIZE * np.exp(series_means(y, np.log(demands))))
    capped: Floats = np.minimum(y.values, np.repeat(cap, y.lengths))
    return capped


@kernel
def demand_rate(y: Floats, model: int, alpha: float, beta: float, predict: Floats) -> None:
    """Smooth the size z of demands with α, and their interval p or their probability q with β.

    Croston (1972): ŷ = z/p.  SBA (Syntetos and Boylan, 2005): ŷ = (1 − β/2)·z/p.
    TSB (Teunter, Syntetos and Babai, 2011): ŷ = qz, where q is updated in every period.
    Each estimate is a plain mean until it rests on 1/α or 1/β terms, so none needs a starting value.
    Until then, SBA corrects for the larger rate that the mean amounts to.
    """
    z, p, q, rate = 0.0, 1.0, 0.0, 0.0
    periods, demands, waited = 0, 0, 0
    for t in range(len(y)):
        predict[t] = q * z if model == TSB else rate
        if np.isnan(y[t]):
            continue
        periods, waited = periods + 1, waited + 1
        q += (beta if periods * beta >= 1 else 1 / periods) * ((y[t] != 0) - q)
        if y[t] != 0:
            demands += 1
            z += max(alpha, 1 / demands) * (y[t] - z)
            gain = max(beta, 1 / demands)
            p += gain * (waited - p)
            rate, waited = z / p * (1 - gain / 2 if model == SBA else 1.0), 0


@kernel
def bucketed_rate(y: Floats, size: int, alpha: float, share: float, predict: Floats) -> None:
    """Add to `predict` this share of the smoothed mean of buckets of `size` periods.

    ADIDA (Nikolopoulos and others, 2011) takes the mean interval between demands as the size. IMAPA
    (Petropoulos and Kourentzes, 2015) averages over sizes up to it. The last bucket ends with the history.
    """
    level, seen, total, count = 0.0, 0, 0.0, 0
    left = (observed_length(y) - 1) % size + 1
    for t in range(len(y)):
        predict[t] += share * level
        if not np.isnan(y[t]):
            total, count = total + y[t], count + 1
        left -= 1
        if left == 0:
            if count:
                seen += count
                level += max(alpha / size, 1 / seen) * (total - count * level)
            left, total, count = size, 0.0, 0


@kernel
def _search(offsets: Ints, targets: Targets, buckets: Ints, out: Candidates) -> None:
    for i in range(len(offsets) - 1):
        if not out.fitted[0, i]:
            continue
        a, b = offsets[i], offsets[i + 1]
        series, y, bucket = targets_between(targets, a, b), targets.y[a:b], buckets[i]
        for model, parameters in enumerate(out.parameters[:, i]):
            least, sizes = np.inf, min(bucket, _MOST_BUCKET_SIZES) if model == IMAPA else 1
            for alpha in _RATES:
                trial, beta = np.zeros(b - a), alpha / 3 if model == TSB else alpha
                if model < ADIDA:
                    demand_rate(y, model, alpha, beta, trial)
                    column, value = BETA, beta
                else:
                    for k in range(sizes):
                        size = bucket - k * (bucket - 1) // max(sizes - 1, 1)
                        bucketed_rate(y, size, alpha, 1 / sizes, trial)
                    column, value = BUCKET, bucket
                found = loss(series, trial, trial)
                if found < least:
                    least, parameters[ALPHA], parameters[column] = found, alpha, value
                    _record(y, trial, alpha / bucket, track_of(out, model, a, b))


@kernel
def _record(y: Floats, rate: Floats, alpha: float, track: Track) -> None:
    """The variance grows as that of simple smoothing, with `alpha` for each period."""
    gap = 0
    for t in range(len(y)):
        track.predict[t], track.outlook[t], track.growth[t] = rate[t], rate[t], 1 + gap * alpha**2
        gap = gap + 1 if np.isnan(y[t]) else 0
