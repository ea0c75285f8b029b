"""`tallycast run`."""

from pathlib import Path
from typing import Annotated

import typer

from tallycast.cli.options import SetOption

_HELD = 3


def run(
    config: Annotated[
        Path | None,
        typer.Argument(help="A YAML config. Without one, the bundled example runs.", show_default=False),
    ] = None,
    overrides: SetOption = None,
    direct: Annotated[bool, typer.Option("--direct", help="Run the same stages without Prefect.")] = False,
    fresh: Annotated[bool, typer.Option("--fresh", help="Reuse nothing from earlier runs.")] = False,
) -> None:
    """Forecast, reconcile and publish the series that a config describes."""
    from tallycast.cli.console import showing_progress
    from tallycast.runtime.launch import launch
    from tallycast.runtime.request import Request

    request = Request.of(config, overrides or (), fresh)
    with showing_progress() as progress:
        summary = launch(request, direct, progress)

    from tallycast.cli.console import error
    from tallycast.cli.summary import print_summary
    from tallycast.store.summary import HeldError

    print_summary(summary, request.settings())
    if summary.findings.held:
        error(str(HeldError(summary)))
        raise typer.Exit(_HELD)
