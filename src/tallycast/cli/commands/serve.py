"""`tallycast serve`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer


def serve(
    configs: Annotated[
        list[Path], typer.Argument(metavar="CONFIG...", help="YAML configs.", show_default=False)
    ],
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=65535,
            help="The port of the Prefect server that it starts; by default 4200, or any free one.",
        ),
    ] = None,
) -> None:
    """Run each config on its schedule, with the Prefect UI, until Ctrl-C."""
    from tallycast.runtime import serving

    with suppress(KeyboardInterrupt):
        serving.serve(configs, port, lambda line: print(line, flush=True))
