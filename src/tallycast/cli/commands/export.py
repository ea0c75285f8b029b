"""`tallycast export`."""

from typing import Annotated

import typer

from tallycast.cli.options import OutOption, RunOption, StoreArgument

_TABLES = "aggregates, series, forecasts, benchmarks, models, statistics or evaluation."


def export(
    store: StoreArgument,
    table: Annotated[str, typer.Argument(metavar="TABLE", help=_TABLES, show_default=False)],
    run: RunOption = None,
    out: OutOption = None,
) -> None:
    """Write one of a store's tables."""
    from tallycast.store.catalog import Catalog
    from tallycast.store.export import export as read
    from tallycast.tables.output import write_table

    write_table(read(Catalog(store).open(run), table), out)
