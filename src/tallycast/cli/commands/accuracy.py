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
    WhereOption,
)


def accuracy(
    store: StoreArgument,
    where: WhereOption = None,
    series: SeriesOption = None,
    by: ByOption = None,
    interval: IntervalOption = None,
    times: Annotated[
        str | None, typer.Option(metavar="COL", help="Multiply each series by a numeric attribute first.")
    ] = None,
    detail: Annotated[
        bool, typer.Option("--detail", help="A row for each origin and period, in place of the scores.")
    ] = False,
    backtests: Annotated[bool, typer.Option(help="Whether the evaluation's backtests count too.")] = True,
    run: RunOption = None,
    out: OutOption = None,
) -> None:
    """Score the past forecasts of any group against the actuals that have come since."""
    from tallycast.aggregate.picks import picked
    from tallycast.evaluate.accuracy import accuracy as assess
    from tallycast.settings.evaluate import AccuracyQuestion
    from tallycast.settings.load import validated
    from tallycast.store.catalog import Catalog
    from tallycast.tables.output import write_table
    from tallycast.tables.side_table import read_table

    options = {"where": where, "by": by, "interval": interval, "times": times, "backtests": backtests}
    question, catalog = validated(AccuracyQuestion, options), Catalog(store)
    run = catalog.resolve(run)
    opened = catalog.open(run)
    listed = None if series is None else read_table(series, expected=opened.profile.by)
    found = assess(catalog, question, run, None if listed is None else picked(opened, listed))
    for text in ([] if listed is None else listed.notices) + found.notices:
        notice(text)
    write_table(found.detail if detail else found.by_lag, out)
