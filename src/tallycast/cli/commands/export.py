"""`tallycast export`."""

from typing import Annotated

import typer

from tallycast.cli.console import notice
from tallycast.cli.options import OutOption, QuantilesOption, RunOption, StoreArgument

_TABLES = "aggregates, series, forecasts, benchmarks, models, statistics, evaluation or lead_demand."


def export(
    store: StoreArgument,
    table: Annotated[str, typer.Argument(metavar="TABLE", help=_TABLES, show_default=False)],
    quantiles: QuantilesOption = None,
    over: Annotated[
        str | None,
        typer.Option(
            metavar="N_OR_COL", help="For lead_demand: a number of periods, or an attribute that holds it."
        ),
    ] = None,
    limits: Annotated[
        str | None, typer.Option(metavar="L", help="For forecasts: quantile or gaussian.")
    ] = None,
    run: RunOption = None,
    out: OutOption = None,
) -> None:
    """Write one of a store's tables."""
    from tallycast.aggregate.export import export as read
    from tallycast.settings.aggregate import ExportOptions
    from tallycast.settings.validation import validated
    from tallycast.store.catalog import Catalog
    from tallycast.tables.output import write_table

    options = validated(ExportOptions, {"quantiles": quantiles, "over": over, "limits": limits})
    write_table(read(Catalog(store).open(run), table, options, notice), out)
