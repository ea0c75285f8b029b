"""From a config file and its overrides to checked settings."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tallycast.core.location import is_url
from tallycast.errors import TallycastError
from tallycast.settings.config import Settings
from tallycast.settings.document import Document, parse_document, read_document
from tallycast.settings.environment import from_environment
from tallycast.settings.section import Key, dotted
from tallycast.settings.validation import validated

_QUOTED = re.compile(r""" '[^']*' | "[^"]*" | "([^"\\]|\\.)*" """, re.VERBOSE)


def load_settings(config: Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Settings:
    """Read a config and apply dotted `KEY=VALUE` overrides.

    Paths come out absolute: a file's are taken from its folder, and all others from the working folder.
    """
    if isinstance(config, Mapping):
        document, folder = Document("The config", config), Path.cwd()
    else:
        document, folder = read_document(config), config.absolute().parent
    if not isinstance(document.values, Mapping):
        raise TallycastError(
            f"{document.name} is not a config: it has no keys such as data and store. "
            "`tallycast init DATA` prints a config for a data file."
        )
    values = document.values
    overridden: list[Key] = []
    for override in overrides:
        key, value = _parse_override(override)
        values = _with(values, key, value, ())
        overridden.append(key)

    def is_overridden(key: Key) -> bool:
        return any(key[: len(other)] == other for other in overridden)

    def place(key: Key) -> str:
        if is_overridden(key) or (
            key not in document.lines and any(o[: len(key)] == key for o in overridden)
        ):
            return "--set: " if key else ""
        while key and key not in document.lines:
            key = key[:-1]
        if key:
            return f"{document.name}, line {document.lines[key]}: "
        return f"{document.name}: " if document.lines else ""

    values, filled = from_environment(values, place)
    settings = validated(Settings, values, place)
    settings._filled = filled
    anchored: Settings = _anchored(settings, (), lambda key: Path.cwd() if is_overridden(key) else folder)
    return anchored


def _parse_override(override: str) -> tuple[Key, Any]:
    name, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not all(name.split(".")):
        raise TallycastError(f'--set "{override}" is not KEY=VALUE. Write it like --set forecast.horizon=6.')
    key = tuple(int(part) if part.isdecimal() else part for part in name.split("."))
    quoted = _QUOTED.fullmatch(text)
    # Anything else is one piece of text, even with the characters of a glob or a filter in it.
    if quoted or text.startswith(("[", "{")) or text in ("", "~", "null", "Null", "NULL"):
        return key, parse_document(text, f"--set {name}").values
    return key, text


def _with(values: Any, key: Key, value: Any, above: Key) -> Any:
    """A copy of `values`, which lie at `above`, with `value` at `key`."""
    if not key:
        return value
    part, here = key[0], (*above, key[0])
    if isinstance(part, int) and not isinstance(values, Mapping):
        items = list(values) if isinstance(values, list | tuple) else [] if values is None else [values]
        if part > len(items):
            raise TallycastError(
                f"--set {dotted(above + key)}: {dotted(above)} has no item {part}. "
                f"Items count from 0, and {len(items)} adds one."
            )
        item = _with(items[part] if part < len(items) else None, key[1:], value, here)
        return [*items[:part], *([] if item is None else [item]), *items[part + 1 :]]
    if values is not None and not isinstance(values, Mapping):
        fix = (
            f"Name an item, as in {dotted((*above, 0, *key))}."
            if isinstance(values, list)
            else "Set it whole."
        )
        raise TallycastError(f"--set {dotted(above + key)}: {dotted(above)} has no keys. {fix}")
    values = values or {}
    return {**values, part: _with(values.get(part), key[1:], value, here)}


def _anchored(value: Any, key: Key, folder: Callable[[Key], Path]) -> Any:
    """`value` with every path in it made absolute."""
    if isinstance(value, Path):
        return _absolute(value, key, folder(key))
    if isinstance(value, tuple):
        return tuple(_anchored(item, (*key, i), folder) for i, item in enumerate(value))
    if isinstance(value, BaseModel):
        anchored = {name: _anchored(item, (*key, name), folder) for name, item in value}
        return value.model_copy(
            update={name: new for name, new in anchored.items() if new != getattr(value, name)}
        )
    return value


def _absolute(path: Path, key: Key, folder: Path) -> Path:
    text = str(path)
    if is_url(text):
        raise TallycastError(f"{dotted(key)} is a URL, but must be a path on this machine or on a mount.")
    if re.search(r"[\x00-\x1f]", text):
        raise TallycastError(
            f"{dotted(key)} is {text!r}, which holds a control character. "
            "Write the path with forward slashes."
        )
    if os.sep == "/" and not os.path.lexists(folder / path):
        if re.match(r"[A-Za-z]:[\\/]|\\\\", text):
            raise TallycastError(
                f"{dotted(key)} is {text}, a Windows drive or share that this machine does not have. "
                "Give the path from the config's folder."
            )
        text = text.replace("\\", "/")
    return folder / os.path.expanduser(text)  # noqa: PTH111 (pathlib's raises for a name such as ~old.csv)
