"""`tallycast explore`."""

from typing import Annotated

import typer

from tallycast.cli.console import notice
from tallycast.cli.options import StoreArgument


def explore(
    store: StoreArgument,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65_535, help="The port to listen on; 0 for any free one.")
    ] = 8050,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Beyond loopback, others can read it all.")
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Also answer to this host name, such as a proxy's. May be repeated."
        ),
    ] = None,
) -> None:
    """Serve a web page for picking any group of series and seeing its forecast."""
    from tallycast.explorer.server import exposure, serve

    if warning := exposure(host):
        notice(warning)

    def announce(url: str) -> None:
        print(f"Exploring {store} at {url} (Ctrl+C stops)", flush=True)

    serve(store, host, port, announce, allow_host or ())
