"""Times the temporal stage on generated series: per series, by length, and for a million."""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from tallycast.core.calendar import Calendar, Interval
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.measures import statistics_of_fit
from tallycast.reconcile.temporal import FineAndCoarse, coarse_actual, coarse_horizon, reconcile_leaves
from tallycast.settings.temporal import TemporalSettings

SHARD = 10_000
PAPERS_GRID = {"rho": [step / 10 for step in range(11)], "lambda": [0, 0.5, 1]}


def guess(actual: Panel, horizon: int, level: float, random: np.random.Generator) -> Prediction:
    ahead = actual.between(None, actual.end + horizon)
    size = len(ahead.values)
    return Prediction(
        ahead.like(level * random.lognormal(0, 0.3, size)), np.ones(size), np.zeros(size, np.uint32)
    )


def generate(count: int, points: int, fine: Interval, coarse: Interval, seed: int = 0) -> FineAndCoarse:
    """`points` periods in all, of which the last 12 are the lead."""
    random, history, windows = np.random.default_rng(seed), points - 12, Calendar(coarse)
    values = random.poisson(5, count * history).astype(np.float64)
    actual = Panel(Calendar(fine), history, np.arange(count + 1) * history, values)
    totals = coarse_actual(actual, None, windows, False)
    coarse_guess = guess(totals, coarse_horizon(actual, 12, windows), totals.values.mean(), random)
    return FineAndCoarse(actual, guess(actual, 12, 5, random), totals, coarse_guess)


def stage(
    forecasts: FineAndCoarse, options: dict[str, object], backtest: FineAndCoarse | None = None
) -> Panel:
    """The whole stage: blending the benchmarks, solving with the bound at zero, and flagging."""
    settings = TemporalSettings.model_validate(
        {"interval": forecasts.coarse_actual.calendar.interval, **options}
    )
    nonnegative = np.ones(len(forecasts.actual), np.bool_)
    reconciled = reconcile_leaves(forecasts, settings, backtest, nonnegative=nonnegative, average=False)
    return reconciled.prediction.predict


def cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    """The least processor time, summed over all threads."""
    spans = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        spans.append(time.process_time() - start)
    return min(spans)


def per_series() -> None:
    forecasts = generate(SHARD, 72, "month", "quarter")
    for options in (
        {},
        {"rho": 0.9, "lambda": 1},
        {"rho": 1, "lambda": 0.7, "bias": "additive", "weight": 1},
    ):
        micros = cpu_seconds(partial(stage, forecasts, options), 5) / SHARD * 1e6
        print(
            f"72 months to quarters, {options or 'the defaults'}: {micros:.1f} µs a series (target under 20)"
        )
    backtest = generate(SHARD, 60, "month", "quarter")
    micros = cpu_seconds(partial(stage, forecasts, PAPERS_GRID, backtest), 2) / SHARD * 1e6
    print(f"  choosing among the paper's 33 pairs: {micros:.0f} µs a series")
    fit = partial(statistics_of_fit, forecasts.actual, forecasts.fine.predict, np.zeros(SHARD, np.int64))
    print(f"  statistics of fit: {cpu_seconds(fit, 5) / SHARD * 1e6:.1f} µs a series")


def by_length() -> None:
    before = None
    for hours in (2_600, 26_000, 260_000):
        seconds = cpu_seconds(
            partial(stage, generate(1, hours, "hour", "month"), {"rho": 0.9, "lambda": 1}), 30
        )
        growth = f", {seconds / before:.1f} times the last (target at most 12)" if before else ""
        print(f"{hours:,} hours to months: {seconds * 1e3:.2f} ms{growth}")
        before = seconds


def many(count: int) -> None:
    seconds, worst = 0.0, 0.0
    for first in range(0, count, SHARD):
        forecasts = generate(min(SHARD, count - first), 72, "month", "quarter", first)
        start = time.perf_counter()
        predict = stage(forecasts, {})
        seconds += time.perf_counter() - start
        fine = forecasts.fine.predict.values.reshape(-1, 3).sum(axis=1)
        wanted = (fine + forecasts.coarse.predict.values) / 2
        worst = max(worst, np.abs(predict.values.reshape(-1, 3).sum(axis=1) / wanted - 1).max())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(
        f"{count:,} series through the stage, {SHARD:,} at a time: {seconds:.1f} s, {peak:.0f} MB at most; "
        f"benchmarks are met to {worst:.0e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1_000_000)
    arguments = parser.parse_args()
    per_series()
    by_length()
    many(arguments.series)


if __name__ == "__main__":
    main()
