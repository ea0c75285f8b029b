"""The `tallycast` command."""

import gc
import os
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from tallycast.cli import commands
from tallycast.cli.console import error
from tallycast.cli.ending import leave, stopping_cleanly
from tallycast.errors import TallycastError

_USER_MISTAKE = 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tallycast {version('tallycast')}")
        raise typer.Exit


@app.callback()
def tallycast(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Forecast every series once, then query any group of them at any interval."""


for module in iter_modules(commands.__path__):
    app.command()(getattr(import_module(f"{commands.__name__}.{module.name}"), module.name))


def main() -> None:
    # Shards already fill the cores, and BLAS threads that compete with them stall.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and compiling make many objects and little garbage. The default would search them all the time.
    gc.set_threshold(500_000, 10, 10)
    try:
        with stopping_cleanly():
            app(prog_name="tallycast")
    except SystemExit as ending:
        leave(int(ending.code or 0))
    except TallycastError as mistake:
        error(str(mistake))
        leave(_USER_MISTAKE)
    except OSError as fault:
        error(f"{fault.filename or 'The output'}: {fault.strerror or fault}. Check the disk and permissions.")
        os._exit(_USER_MISTAKE)  # An ordinary exit would try standard output once more.
