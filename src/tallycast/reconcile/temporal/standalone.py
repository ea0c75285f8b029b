"""`tallycast benchmark`: reconciles two tables of forecasts that were made elsewhere."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pyarrow as pa

from tallycast.core.arrays import Bits, Bools, Floats
from tallycast.core.flags import Flag, words
from tallycast.core.phrases import counted
from tallycast.errors import TallycastError
from tallycast.measures import statistics_of_fit
from tallycast.reconcile.temporal.denton import (
    DentonProblem,
    choose,
    first_choice,
    regression_std,
    solve,
)
from tallycast.reconcile.temporal.denton_kernels import DentonParameters
from tallycast.reconcile.temporal.indicator_rows import Alignment, DatedRows, align, has_role, read_rows
from tallycast.settings.benchmark import BenchmarkSettings
from tallycast.settings.temporal import Bias
from tallycast.settings.validation import validated
from tallycast.store.tables import column, with_period
from tallycast.tables.output import dates, write_table
from tallycast.tables.side_table import Table, read_table

_TROUBLES = {
    Flag.UNMET: "The benchmark could not be met",
    Flag.SPREAD: "The benchmark was spread evenly over zeros",
    Flag.BIAS_SKIPPED: "The indicator sums to zero, so the multiplicative bias was skipped",
    Flag.FALLBACK: "The weights |s|^λ are too far apart to compute with, so the values were pro-rated",
}


@dataclass(frozen=True)
class Benchmarked:
    indicator: DatedRows
    columns: dict[str, pa.Array]
    """The indicator's columns that have changed, and the new ones, row for row."""
    statistics: pa.Table | None
    notices: list[str]
    summary: str

    def table(self) -> pa.Table:
        source, settings = self.indicator.table, self.indicator.settings
        known = {source.find(key): source.keys(key) for key in settings.by}
        known[source.find(settings.time)] = dates(self.indicator.times, settings.interval)
        for name in ("actual", "std"):
            if has_role(source, name, settings):
                known[source.find(name)] = column(source.numbers(name))
        known |= self.columns
        kept = {name: known[name] if name in known else source.attributes(name) for name in source.columns}
        return pa.table(kept | self.columns)


def benchmark(
    indicator: pd.DataFrame | Path | str,
    benchmarks: pd.DataFrame | Path | str,
    *,
    interval: str,
    bench_interval: str,
    time: str = "date",
    value: str = "predict",
    by: str | Sequence[str] = (),
    rho: float | str | Sequence[float] = 0.9,
    lambda_: float | str | Sequence[float] = 1.0,
    bias: str | Sequence[str] = "none",
    zeros: str = "keep",
    sign: str = "any",
    statistics: Path | str | None = None,
    **options: object,
) -> pd.DataFrame:
    """Adjust the indicator so that it adds up to the benchmarks, which are at a coarser interval.

    Returns a copy of the indicator with `value` reconciled, `lower` and `upper` moved with it, and the new
    columns `base` and `flags`. The other options of `tallycast benchmark` are taken too: `weight`,
    `accumulate`, `gaps`, `week_start`, `year_end`, `weeks`, `anchor`, `named_by`, `std` and `criterion`.
    `statistics` is a file for the statistics of fit.

    What the command notes on standard error comes as a `UserWarning`.
    """
    columns = {"time": time, "value": value, "by": by, "interval": interval, "bench_interval": bench_interval}
    method = {"rho": rho, "lambda": lambda_, "bias": bias, "zeros": zeros, "sign": sign}
    given = columns | method | options
    settings = validated(BenchmarkSettings, {name: _plain(option) for name, option in given.items()})
    fine, coarse = (
        _read(indicator, "the indicator", settings),
        _read(benchmarks, "the benchmark table", settings),
    )
    if isinstance(indicator, pd.DataFrame) and len(fine) < len(indicator):
        raise TallycastError('The indicator has empty rows. Remove them, as with dropna(how="all").')
    result = reconcile_tables(fine, coarse, settings, statistics=statistics is not None)
    if statistics is not None:
        write_table(result.statistics, Path(statistics))
    for notice in result.notices:
        warnings.warn(notice, stacklevel=2)
    if not isinstance(indicator, pd.DataFrame):
        frame: pd.DataFrame = result.table().to_pandas(date_as_object=False)
        return frame
    frame, labels = indicator.copy(), {str(label).strip(): label for label in indicator.columns}
    for name, cells in result.columns.items():
        frame[labels.get(name, name)] = cells.to_pandas().array
    return frame


def reconcile_tables(
    indicator: Table, benchmarks: Table, settings: BenchmarkSettings, *, statistics: bool
) -> Benchmarked:
    fine, coarse = read_rows(indicator, benchmarks, settings)
    aligned = align(fine, coarse)
    problem, rowless = _pose(aligned, coarse)
    method = first_choice(settings, len(aligned.accumulation))
    if settings.chooses:
        actual = aligned.panel(_actuals(fine, "Choosing from a list"))
        method = choose(problem, settings, settings.criterion, actual, np.arange(len(actual.values)))
    solution = solve(problem, method)
    values = solution.values[aligned.positions]
    window_flags = _window_flags(aligned, solution.window_flags, rowless)
    flags = window_flags[aligned.accumulation.window[aligned.positions]]
    flags[fine.from_actual] |= np.uint32(Flag.FROM_ACTUAL)

    numbers = {indicator.find(settings.value): values} | _limits(aligned, problem, method, values)
    if fine.actual is not None and has_role(indicator, "error", settings):
        numbers[indicator.find("error")] = fine.actual - values
    added = {"base": column(fine.values), "flags": words(flags).dictionary_decode()}
    if fine.calendar.fiscal and not indicator.has("period"):
        added["period"] = with_period(pa.table({"date": fine.times}), fine.calendar)[
            "period"
        ].combine_chunks()
    if settings.chooses:
        added["rho"], added["lambda"] = column(method.rho[fine.series]), column(method.lambda_[fine.series])
        added["bias"] = pa.array(get_args(Bias)).take(method.bias[fine.series])
    return Benchmarked(
        fine,
        {name: column(found) for name, found in numbers.items()}
        | {_free_name(fine, name): cells for name, cells in added.items()},
        _statistics(aligned, values) if statistics else None,
        [*indicator.notices, *benchmarks.notices, *_notices(aligned, coarse, window_flags)],
        _summary(aligned, window_flags),
    )


def _pose(aligned: Alignment, benchmarks: DatedRows) -> tuple[DentonProblem, Bools]:
    """The problem, and the windows that it leaves out because they have no row to meet a benchmark with."""
    j, settings = aligned.accumulation, aligned.indicator.settings
    x = aligned.panel(aligned.indicator.values, 0.0 if settings.gaps == "zero" else np.nan).values
    totals = np.where(j.whole, aligned.benchmarks, np.nan) * (
        j.sizes if settings.accumulate == "average" else 1
    )
    totals = settings.weight * totals + (1 - settings.weight) * np.nan_to_num(j.totals(x))
    empty = j.totals(np.ones(len(x))) == 0
    nonnegative = _never_negative(aligned.indicator, benchmarks, len(j))
    problem = DentonProblem(j, x, np.where(empty, np.nan, totals), nonnegative, settings.zeros == "free")
    return problem, empty & (np.abs(totals) > 0)


def _never_negative(indicator: DatedRows, benchmarks: DatedRows, count: int) -> Bools:
    """`auto` goes by the indicator's actuals, and without any by the values of both tables."""
    if indicator.settings.sign != "auto":
        return np.full(count, indicator.settings.sign == "nonnegative")
    if indicator.actual is not None:
        negative = indicator.series[indicator.actual < 0]
    else:
        negative = np.concatenate([rows.series[rows.values < 0] for rows in (indicator, benchmarks)])
    return ~np.isin(np.arange(count), negative)


def _window_flags(aligned: Alignment, solved: Bits, rowless: Bools) -> Bits:
    j, flags, given = aligned.accumulation, solved.copy(), ~np.isnan(aligned.benchmarks)
    flags[rowless] |= np.uint32(Flag.UNMET)
    flags[given & (aligned.gapped | ~j.whole)] |= np.uint32(Flag.PARTIAL)
    flags[~np.isin(j.owners(), j.owners()[given & j.whole])] |= np.uint32(Flag.NO_BENCHMARKS)
    return flags


def _limits(
    aligned: Alignment, problem: DentonProblem, method: DentonParameters, values: Floats
) -> dict[str, Floats]:
    """Limits keep their distance from the value, unless the standard error changes: then it scales them."""
    rows, table, settings = aligned.indicator, aligned.indicator.table, aligned.indicator.settings
    columns, factor = {}, np.ones(len(values))
    if settings.std == "regression":
        factor = regression_std(problem, method, np.ones(len(problem.indicator)))[aligned.positions]
        if has_role(table, "std", settings):
            columns[table.find("std")] = factor * table.numbers("std")
        else:
            columns[_free_name(rows, "std")] = regression_std(problem, method, None)[aligned.positions]
    floor = np.where(problem.nonnegative[rows.series], 0, -np.inf)
    for limit in ("lower", "upper"):
        if has_role(table, limit, settings):
            shifted = values + factor * (table.numbers(limit) - rows.values)
            columns[table.find(limit)] = np.maximum(shifted, floor)
    return columns


def _statistics(aligned: Alignment, values: Floats) -> pa.Table:
    rows, table = aligned.indicator, aligned.indicator.table
    actual = aligned.panel(_actuals(rows, "Computing statistics of fit"))
    found = statistics_of_fit(actual, aligned.panel(values), np.zeros(len(actual), np.int64))
    _, firsts = np.unique(rows.series, return_index=True)
    keys = [table.keys(key).take(firsts) for key in rows.settings.by]
    names = [*map(table.find, rows.settings.by), *found]
    return pa.table([*keys, *(map(column, found.values()))], names)


def _actuals(indicator: DatedRows, purpose: str) -> Floats:
    if indicator.actual is None or np.isnan(indicator.actual).all():
        raise TallycastError(
            f'{purpose} needs actuals, and {indicator.table.name} has none. Add them as a column "actual".'
        )
    return indicator.actual


def _free_name(indicator: DatedRows, name: str) -> str:
    """The name for a column of the output. It replaces the indicator's own, unless an option needs that."""
    table = indicator.table
    if not table.has(name):
        return name
    if not has_role(table, name, indicator.settings):
        raise TallycastError(f'{table.name}: the output has a column "{name}" of its own. Rename yours.')
    table.notice(f'{table.name}: its column "{table.find(name)}" is replaced in the output.')
    return table.find(name)


def _plain(option: object) -> object:
    """An array or a range serves as a list."""
    return list(option) if isinstance(option, Iterable) and not isinstance(option, str) else option


def _read(source: object, label: str, settings: BenchmarkSettings) -> Table:
    if not isinstance(source, pd.DataFrame | Path | str):
        raise TallycastError(
            f"Cannot read a {type(source).__name__} as {label}. Give a data frame or a path."
        )
    return read_table(Path(source) if isinstance(source, str) else source, label, expected=settings.columns)


def _notices(aligned: Alignment, benchmarks: DatedRows, flags: Bits) -> Iterator[str]:
    indicator, j = aligned.indicator, aligned.accumulation
    ours, theirs = indicator.table.name, benchmarks.table.name
    if len(alone := np.unique(j.owners()[flags & Flag.NO_BENCHMARKS > 0])):
        yield (
            f"{len(alone):,} series of {ours} had no benchmark in {theirs}, and kept their rows with the "
            f"flag no_benchmarks: {indicator.names(alone)}."
        )
    if len(extra := np.unique(benchmarks.series[benchmarks.series >= len(j)])):
        yield f"{len(extra):,} series of {theirs} had no rows in {ours}: {benchmarks.names(extra)}."
    offered = np.count_nonzero(~np.isnan(benchmarks.values[benchmarks.series < len(j)]))
    if unused := offered - np.count_nonzero(_binding(aligned)):
        whole = f"the whole {benchmarks.calendar.interval}"
        yield f"{counted(unused, 'benchmark')} of {theirs} went unused, as {ours} does not cover {whole}."
    if gaps := j.offsets[-1] - len(aligned.positions):
        meaning = "zeros that stay zero" if indicator.settings.gaps == "zero" else "missing"
        yield f"{ours} has no row for {counted(gaps, indicator.calendar.interval)}. Gaps count as {meaning}."
    for rows in (indicator, benchmarks):
        if taken := np.count_nonzero(rows.from_actual):
            yield f"{rows.table.name}: the actual stands in for {counted(taken, 'missing prediction')}."
    for flag, trouble in _TROUBLES.items():
        if len(windows := np.flatnonzero(flags & flag)):
            first = benchmarks.calendar.label(j.periods[windows[0]])
            whose = f" of {indicator.names(j.owners()[windows[:1]])}" if indicator.settings.by else ""
            yield (
                f"{trouble} in {counted(len(windows), 'window')}, flagged {str(flag.name).lower()}. "
                f"The first is {first}{whose}."
            )


def _summary(aligned: Alignment, flags: Bits) -> str:
    binding, unmet = np.count_nonzero(_binding(aligned)), np.count_nonzero(flags & Flag.UNMET)
    met = f"{binding - unmet:,} met, {unmet:,} unmet" if unmet else "all met"
    return f"Reconciled {len(aligned.accumulation):,} series to {counted(binding, 'benchmark')}: {met}."


def _binding(aligned: Alignment) -> Bools:
    return aligned.accumulation.whole & ~np.isnan(aligned.benchmarks)
