"""`tallycast benchmark`."""

from pathlib import Path
from typing import Annotated

import typer

from tallycast.cli.options import OutOption

_INTERVALS = "quarter_hour, half_hour, hour, day, week, month, quarter or year"
_LIST = "A list, with commas, is chosen from per series."


def benchmark(
    indicator: Annotated[Path, typer.Argument(help="The table of forecasts at the fine interval.")],
    benchmarks: Annotated[Path, typer.Argument(help="The table that they must add up to.")],
    interval: Annotated[str, typer.Option(metavar="I", help=f"The indicator's: {_INTERVALS}.")],
    bench_interval: Annotated[str, typer.Option(metavar="I", help="The benchmarks', which is coarser.")],
    time: Annotated[str, typer.Option(metavar="COL", help="The column of dates in both tables.")] = "date",
    value: Annotated[str, typer.Option(metavar="COL", help="The column of values in both.")] = "predict",
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COL", help="A column that identifies a series. May be repeated."),
    ] = None,
    rho: Annotated[
        str, typer.Option(metavar="R", help=f"From 0 to 1: how smoothly the corrections change. {_LIST}")
    ] = "0.9",
    lambda_: Annotated[
        str,
        typer.Option("--lambda", metavar="L", help=f"0 corrects by amounts, and 1 by percentages. {_LIST}"),
    ] = "1",
    bias: Annotated[
        str, typer.Option(metavar="B", help=f"none, additive or multiplicative. {_LIST}")
    ] = "none",
    zeros: Annotated[
        str, typer.Option(metavar="Z", help="keep them at zero, or set them free to take up discrepancies.")
    ] = "keep",
    sign: Annotated[str, typer.Option(metavar="S", help="any, nonnegative or auto.")] = "any",
    weight: Annotated[
        float, typer.Option(metavar="W", help="The benchmarks' share in a blend with the indicator's totals.")
    ] = 1,
    accumulate: Annotated[
        str, typer.Option(metavar="A", help="What a benchmark is of its periods: their total or average.")
    ] = "total",
    gaps: Annotated[
        str, typer.Option(metavar="G", help="What a period with no row in the indicator is: zero or missing.")
    ] = "zero",
    week_start: Annotated[
        str | None,
        typer.Option(metavar="DAY", help="A week's first day; by default that of the weekly dates."),
    ] = None,
    year_end: Annotated[
        str, typer.Option(metavar="MONTH", help="The month in which the fiscal year ends.")
    ] = "december",
    weeks: Annotated[
        str | None, typer.Option(metavar="W", help="Months of whole weeks: 4-4-5, 4-5-4 or 5-4-4.")
    ] = None,
    anchor: Annotated[
        str, typer.Option(metavar="A", help="Such a year ends on the last such weekday, or the nearest.")
    ] = "last",
    named_by: Annotated[
        str, typer.Option(metavar="N", help="A fiscal year is named by the year of its end, or its start.")
    ] = "end",
    std: Annotated[
        str, typer.Option(metavar="S", help="keep the standard errors, or take those of the regression form.")
    ] = "keep",
    criterion: Annotated[
        str, typer.Option(metavar="C", help="The error that lists are chosen by, such as rmse, mae or mape.")
    ] = "rmse",
    statistics: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the statistics of fit to this file.")
    ] = None,
    out: OutOption = None,
) -> None:
    """Make forecasts from anywhere add up to forecasts at a coarser interval."""
    from tallycast.cli.console import console, notice
    from tallycast.reconcile.temporal.standalone import reconcile_tables
    from tallycast.settings.benchmark import BenchmarkSettings
    from tallycast.settings.validation import validated
    from tallycast.tables.output import write_table, writer_for
    from tallycast.tables.side_table import read_table

    settings = validated(
        BenchmarkSettings,
        {"interval": interval, "bench_interval": bench_interval, "week_start": week_start}
        | {"time": time, "value": value, "by": by, "accumulate": accumulate, "gaps": gaps}
        | {"rho": _items(rho), "lambda": _items(lambda_), "bias": _items(bias), "criterion": criterion}
        | {"year_end": year_end, "weeks": weeks, "anchor": anchor, "named_by": named_by}
        | {"zeros": zeros, "sign": sign, "weight": weight, "std": std},
    )
    for path in filter(None, (out, statistics)):
        writer_for(path)
    fine, coarse = (read_table(path, expected=settings.columns) for path in (indicator, benchmarks))
    result = reconcile_tables(fine, coarse, settings, statistics=statistics is not None)
    write_table(result.table(), out)
    if statistics is not None:
        write_table(result.statistics, statistics)
    for text in result.notices:
        notice(text)
    console.print(result.summary)


def _items(text: str) -> str | list[str]:
    return [item.strip() for item in text.split(",")] if "," in text else text
