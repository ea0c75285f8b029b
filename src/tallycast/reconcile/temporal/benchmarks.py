"""A run's benchmarks: weight·(the coarse prediction) + (1 − weight)·(the accumulated fine ones)."""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Bools, Floats, offsets_of
from tallycast.core.calendar import Calendar, Windows
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.reconcile.temporal.accumulation import Accumulation


def coarse_actual(actual: Panel, history: Panel | None, coarse: Calendar, average: bool) -> Panel:
    """The whole windows of `actual`. `history` supplies those that it lacks, up to its last whole one."""
    recent = actual.accumulate(coarse, average)
    if history is None:
        return recent
    earlier = history.between(None, recent.end)
    lengths = np.where(earlier.any(~np.isnan(earlier.values)), earlier.lengths, 0)
    offsets = offsets_of(np.maximum(recent.lengths, lengths))
    joined = Panel(coarse, recent.end, offsets, np.full(offsets[-1], np.nan))
    for source in (earlier, recent):
        known = ~np.isnan(source.values)
        positions = offsets[1:][source.owners()] - (source.end - source.periods())
        joined.values[positions[known]] = source.values[known]
    return joined


def coarse_horizon(actual: Panel, horizon: int, coarse: Calendar) -> int:
    """How many windows close during the lead, and at least one."""
    lead = Windows(actual.calendar, coarse, actual.end, actual.end + horizon)
    return max(lead.whole_until(lead.end) - lead.whole_until(lead.start), 1)


@dataclass(frozen=True)
class FineAndCoarse:
    """The same series, forecast from the same origin at both intervals."""

    actual: Panel
    fine: Prediction
    coarse_actual: Panel
    coarse: Prediction

    def outcomes(self) -> Panel:
        """The actuals that a backtest is judged on: those that `data.exclude` does not name."""
        flags = self.fine.flags[self.fine.predict.positions(None, self.actual.end)]
        return self.actual.like(np.where(flags & Flag.EXCLUDED, np.nan, self.actual.values))


@dataclass(frozen=True)
class BlendedBenchmarks:
    accumulation: Accumulation
    """J, without the periods of a straddling window that have an actual."""
    totals: Floats
    """What the periods that J counts must add up to."""
    benchmarks: Panel
    base: Floats


def blend(forecasts: FineAndCoarse, weight: float, nonnegative: Bools, average: bool) -> BlendedBenchmarks:
    fine, coarse = forecasts.fine.predict, forecasts.coarse.predict
    j = Accumulation.of(fine.calendar, coarse.calendar, fine.starts, fine.lengths)
    owners = j.owners()
    learnt = forecasts.coarse_actual.any(~np.isnan(forecasts.coarse_actual.values))
    usable = j.whole & learnt[owners] & (j.periods >= coarse.starts[owners]) & (j.periods < coarse.end)
    rows = (coarse.offsets[1:][owners] - (coarse.end - j.periods))[usable]
    divisor = j.sizes if average else np.ones(len(j.periods))

    predicted = np.full(len(j.periods), np.nan)
    predicted[usable] = coarse.values[rows] * divisor[usable]
    straddles, seen = j.periods == forecasts.coarse_actual.end, np.zeros(len(j.periods))
    opening = int(fine.calendar.periods(coarse.calendar.times(forecasts.coarse_actual.end)))
    if opening < forecasts.actual.end:
        everything, (j, seen) = j, _take_out_actuals(j, straddles, forecasts, opening)
        predicted[straddles] = _still_to_come(predicted, everything, j, fine.values)[straddles]

    totals = weight * predicted + (1 - weight) * j.totals(fine.values)
    totals[nonnegative[owners] & (totals < 0)] = 0
    benchmarks, base = np.full(len(coarse.values), np.nan), coarse.values.copy()
    benchmarks[rows] = ((seen + totals) / divisor)[usable]
    base[rows[straddles[usable]]] = ((seen + predicted) / divisor)[usable & straddles]
    base[np.repeat(~learnt, coarse.lengths)] = np.nan
    return BlendedBenchmarks(j, totals, coarse.like(benchmarks), base)


def _take_out_actuals(
    j: Accumulation, straddles: Bools, forecasts: FineAndCoarse, opening: int
) -> tuple[Accumulation, Floats]:
    """J without the straddling windows' periods that have an actual, and the total of those actuals."""
    actual, fine = forecasts.actual, forecasts.fine.predict
    values = actual.values[actual.positions(opening, actual.end)]
    positions = fine.positions(opening, actual.end)[~np.isnan(values)]
    known = np.zeros(len(fine.values))
    known[positions] = values[~np.isnan(values)]
    return j.without(positions, straddles), np.where(straddles, j.totals(known), 0.0)


def _still_to_come(coarse: Floats, everything: Accumulation, ahead: Accumulation, fine: Floats) -> Floats:
    """The part of each coarse prediction that falls in the periods that `ahead` counts.

    The coarse model has not seen the actuals of a straddling window. Bound to all of its prediction, the
    window's last periods would have to make up for every surprise in its first. So its disagreement with
    the fine model is shared out by the size of the fine predictions, or by time where they are all zero.
    """
    sizes, by_time = np.abs(fine), ahead.totals(np.ones(len(fine))) / ahead.sizes
    whole = everything.totals(sizes)
    share = np.divide(ahead.totals(sizes), whole, out=by_time.copy(), where=whole > 0)
    shared = ahead.totals(fine) + share * (coarse - everything.totals(fine))
    return np.where(np.isnan(whole), coarse * by_time, shared)
