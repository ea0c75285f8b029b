"""`tallycast init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tallycast.cli.console import notice
from tallycast.errors import TallycastError


def init(
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA",
            help="A data file, a glob in quotes, book.xlsx#Sheet, or a URL.",
            show_default=False,
        ),
    ],
) -> None:
    """Look at a data file, and print a commented config for it."""
    from tallycast.core.location import located
    from tallycast.core.secrets import expanded
    from tallycast.ingest.guess.data_section import guess_data
    from tallycast.ingest.guess.draft import draft_config

    try:
        location = located(expanded(data))
    except KeyError as unset:
        raise TallycastError(f"DATA names the variable {unset.args[0]}, which is not set. Set it.") from None
    guess = guess_data(location.absolute() if isinstance(location, Path) else location)
    # A config is UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(draft_config(guess).encode())
    sys.stdout.flush()
    for remark in [*map(str, guess.doubts), *guess.choices.values(), *guess.notices]:
        notice(remark)
