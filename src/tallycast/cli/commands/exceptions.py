"""`tallycast exceptions`."""

from typing import Annotated

import typer

from tallycast.cli.console import notice
from tallycast.cli.options import OutOption, RunOption, StoreArgument


def exceptions(
    store: StoreArgument,
    where: Annotated[
        str | None, typer.Option(metavar="SQL", help="One condition over the keys and attributes.")
    ] = None,
    times: Annotated[
        str | None, typer.Option(metavar="COL", help="Rank by units times this attribute, such as a price.")
    ] = None,
    top: Annotated[int | None, typer.Option(metavar="N", help="Only the N weightiest.")] = None,
    run: RunOption = None,
    out: OutOption = None,
) -> None:
    """List the series that need a look, the weightiest first."""
    from tallycast.evaluate.exceptions import exceptions as find
    from tallycast.settings.evaluate import ExceptionsQuestion
    from tallycast.settings.load import validated
    from tallycast.store.catalog import Catalog
    from tallycast.store.leads import previous_forecast
    from tallycast.tables.output import write_table

    question, catalog = (
        validated(ExceptionsQuestion, {"where": where, "times": times, "top": top}),
        Catalog(store),
    )
    run = catalog.resolve(run)
    write_table(find(catalog.open(run), question, previous_forecast(catalog, run), notice=notice), out)
