"""`tallycast query`."""

from pathlib import Path
from typing import Annotated

import typer

from tallycast.cli.console import notice
from tallycast.cli.options import (
    ByOption,
    IntervalOption,
    OutOption,
    QuantilesOption,
    RunOption,
    SeriesOption,
    StoreArgument,
    TimesOption,
    WhereOption,
)
from tallycast.cli.startup import without_pandas


def query(
    store: StoreArgument,
    where: WhereOption = None,
    series: SeriesOption = None,
    by: ByOption = None,
    interval: IntervalOption = None,
    statistic: Annotated[
        str, typer.Option(metavar="S", help="total, average, min, median or max.")
    ] = "total",
    variance: Annotated[
        str, typer.Option(metavar="V", help="calibrated, same, proportional or sum.")
    ] = "calibrated",
    limits: Annotated[
        str | None,
        typer.Option(
            metavar="L", help="quantile, gaussian or shift; by default quantile with calibrated variance."
        ),
    ] = None,
    level: Annotated[
        float | None,
        typer.Option(metavar="N", help="The limits' confidence in percent; by default the run's."),
    ] = None,
    quantiles: QuantilesOption = None,
    cumulative: Annotated[
        bool, typer.Option("--cumulative", help="Only the lead, as running totals.")
    ] = False,
    times: TimesOption = None,
    run: RunOption = None,
    out: OutOption = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw it, as .png, .svg or .html.")
    ] = None,
) -> None:
    """Forecast any group of series, as the sum of its leaves."""
    from tallycast.aggregate.query import aggregate, remarks
    from tallycast.cli.series_file import listed_series
    from tallycast.settings.aggregate import Question
    from tallycast.settings.validation import validated
    from tallycast.store.catalog import Catalog
    from tallycast.tables.output import write_table

    options = {"interval": interval, "statistic": statistic, "variance": variance, "limits": limits}
    extras = {"level": level, "quantiles": quantiles, "cumulative": cumulative, "times": times}
    question = validated(Question, {"where": where, "by": by, **options, **extras})
    opened = Catalog(store).open(run)
    among = listed_series(opened, series)
    with without_pandas(not (series or plot)):
        table = aggregate(opened, question, among)
    for text in remarks(table):
        notice(text)
    if plot:
        from tallycast.report.plot import write_plot

        what = ("running " if cumulative else "") + question.statistic
        title = f"{what.capitalize()} of {where or (series and series.name) or 'all series'}"
        title += f", times {times}" if times else ""
        write_plot(table, plot, title, opened, question)
    write_table(table, out)
