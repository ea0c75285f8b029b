"""`tallycast publish`."""

from typing import Annotated

import typer

from tallycast.cli.options import StoreArgument


def publish(
    store: StoreArgument,
    run: Annotated[
        str, typer.Argument(metavar="RUN", help="Its id, from `tallycast runs`.", show_default=False)
    ],
) -> None:
    """Make a run the published one: release a held run, or go back to an earlier one."""
    from tallycast.flows.publishing import publish_stored

    for line in publish_stored(store, run):
        print(line)
