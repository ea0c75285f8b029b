"""`${NAME}` in a config: filled in for the run, and put back for the store."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from tallycast.core.secrets import expanded, shown
from tallycast.errors import TallycastError
from tallycast.settings.section import Key, dotted

Filled = dict[Key, tuple[str, str]]
"""For each value that named a variable, its text before and after."""


def from_environment(values: Any, place: Callable[[Key], str]) -> tuple[Any, Filled]:
    filled: Filled = {}

    def fill(value: Any, key: Key) -> Any:
        if isinstance(value, Mapping):
            return {name: fill(item, (*key, name)) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [fill(item, (*key, i)) for i, item in enumerate(value)]
        if not isinstance(value, str) or "${" not in value:
            return value
        try:
            filled[key] = value, expanded(value)
        except KeyError as error:
            raise TallycastError(
                f"{place(key)}{dotted(key)} needs the environment variable {error.args[0]}, which is not "
                "set. Set it, or write $${ for the plain text ${."
            ) from None
        return filled[key][1]

    return fill(values, ()), filled


def restored(config: dict[str, Any], filled: Filled) -> dict[str, Any]:
    """Put back into dumped settings what was written. A path keeps the folder that it was anchored in."""
    for key, (written, text) in filled.items():
        with suppress(LookupError, TypeError):
            holder: Any = config
            for part in key[:-1]:
                # A lone section was dumped as a list of one.
                holder = (
                    holder[0][part] if isinstance(holder, list) and isinstance(part, str) else holder[part]
                )
            if isinstance(holder, list) and isinstance(key[-1], str):
                holder = holder[0]
            dumped = str(holder[key[-1]])
            if set(dumped.strip("[']")) == {"*"} and not re.fullmatch(r"\$\{\w+\}", written):
                continue  # Whatever is written around the variable may be a part of the secret.
            holder[key[-1]] = shown(dumped.removesuffix(text) + written if dumped.endswith(text) else written)
    return config
