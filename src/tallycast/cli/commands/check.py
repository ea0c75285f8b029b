"""`tallycast check`."""

from tallycast.cli.options import ConfigArgument, SetOption


def check(
    config: ConfigArgument,
    overrides: SetOption = None,
) -> None:
    """Read a config and its data, and say what was found. Nothing is forecast or stored."""
    from rich.console import Console

    from tallycast.cli.checking import checked
    from tallycast.settings.load import load_settings

    lines = checked(load_settings(config, overrides or ()))
    Console(highlight=False, markup=False, emoji=False, soft_wrap=True).print("\n".join(lines))
