"""`tallycast runs`."""

from typing import Annotated

import typer

from tallycast.cli.options import OutOption, StoreArgument


def runs(
    store: StoreArgument,
    verify: Annotated[
        bool, typer.Option("--verify", help="Read every file in full, and check it against its checksum.")
    ] = False,
    out: OutOption = None,
) -> None:
    """List the runs that a store holds, oldest first."""
    from tallycast.cli.console import notice
    from tallycast.errors import TallycastError
    from tallycast.store.catalog import Catalog, list_runs
    from tallycast.tables.output import write_table

    catalog = Catalog(store)
    write_table(list_runs(catalog, verify), out)
    try:
        catalog.published()
    except TallycastError as fault:
        notice(str(fault))
