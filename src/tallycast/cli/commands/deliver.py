"""`tallycast deliver`."""

from pathlib import Path
from typing import Annotated

import typer

from tallycast.cli.options import SetOption
from tallycast.errors import TallycastError


def deliver(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.", show_default=False)],
    overrides: SetOption = None,
) -> None:
    """Deliver the published run's tables again, where a config says."""
    from tallycast.flows import delivery
    from tallycast.settings.load import load_settings
    from tallycast.store.catalog import Catalog
    from tallycast.store.writing import writing

    settings = load_settings(config, overrides or ())
    if not settings.deliver:
        raise TallycastError(
            f"{config.name} has no deliver section. Add one, with a table and where it goes to."
        )
    Catalog(settings.store).published()
    with writing(settings.store):
        print(*delivery.deliver(settings.store, settings.deliver), sep="\n")
