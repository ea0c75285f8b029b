"""`tallycast accuracy`."""

from typing import Annotated

import typer

from tallycast.cli.console import notice
from tallycast.cli.options import (
    ByOption,
    IntervalOption,
    OutOption,
    RunOption,
    SeriesOption,
    StoreArgument,
    TimesOption,
    WhereOption,
)


def accuracy(
    store: StoreArgument,
    where: WhereOption = None,
    series: SeriesOption = None,
    by: ByOption = None,
    interval: IntervalOption = None,
    times: TimesOption = None,
    detail: Annotated[
        bool, typer.Option("--detail", help="A row for each origin and period, in place of the scores.")
    ] = False,
    backtests: Annotated[bool, typer.Option(help="Whether the evaluation's backtests count too.")] = True,
    run: RunOption = None,
    out: OutOption = None,
) -> None:
    """Score the past forecasts of any group against the actuals that have come since."""
    from tallycast.cli.series_file import listed_series
    from tallycast.evaluate.accuracy import accuracy as assess
    from tallycast.settings.evaluate import AccuracyQuestion
    from tallycast.settings.validation import validated
    from tallycast.store.catalog import Catalog
    from tallycast.tables.output import write_table

    options = {"where": where, "by": by, "interval": interval, "times": times, "backtests": backtests}
    question, catalog = validated(AccuracyQuestion, options), Catalog(store)
    run = catalog.resolve(run)
    found = assess(catalog, question, run, listed_series(catalog.open(run), series))
    for text in found.notices:
        notice(text)
    write_table(found.detail if detail else found.by_lag, out)
