"""`tallycast deliver`."""

from tallycast.cli.options import ConfigArgument, SetOption
from tallycast.errors import TallycastError


def deliver(
    config: ConfigArgument,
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
