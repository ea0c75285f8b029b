"""Takes `${NAME}` from the environment, and keeps its value and every password out of what is shown."""

import os
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote
from uuid import uuid4

_VARIABLE = re.compile(r"\$(?P<escaped>\$?)\{(?P<name>[A-Za-z_]\w*)\}")
# People leave @, / and # unencoded, so a password runs to the last @ that is no part of a parameter.
_IN_ADDRESS = r"(?P<lead>\w://?[^:/?#\s]*:)(?P<password>(?:(?![?&]\w+=|://){0})+)(?=@)"
_AS_PARAMETER = re.compile(r"(?P<lead>(?:password|secret_key|session_token)=)(?P<password>[^&#\s]+)")
PASSWORD = re.compile(_IN_ADDRESS.format("."))
"""Finds the password in a text that is one URL."""
_PASSWORD_IN_PROSE = re.compile(_IN_ADDRESS.format(r"\S"))
_SHORTEST_HIDDEN = 4

_used: set[str] = set()
"""The variables that configs have named."""


def expanded(text: str) -> str:
    """With each `${NAME}` filled in, and `$${NAME}` as `${NAME}`. A name that is not set is a KeyError."""

    def value(variable: re.Match[str]) -> str:
        if variable["escaped"]:
            return variable[0][1:]
        found = os.environ[variable["name"]]
        _used.add(variable["name"])
        before, after = text[: variable.start()], text[variable.end() :]
        is_login = re.search(r"://[^/]*$", before) and re.match(r"[^/]*@", after)
        return quote(found, safe="") if is_login or re.search(r"://.*[?&]\w+=$", before) else found

    return _VARIABLE.sub(value, text)


def shown(text: str) -> str:
    """With `${NAME}` for each value from the environment, and `***` for any other password.

    Short values and numbers stay unless they are a password, since a message may hold them by chance.
    """
    values = {os.environ.get(name, ""): name for name in tuple(_used)}
    for value in sorted(values, key=len, reverse=True):
        if len(value) >= _SHORTEST_HIDDEN and not re.fullmatch(r"[\d.]{0,6}", value):
            whole = r"(?<![^\W_])(?<!\$\{)" * value[0].isalnum() + re.escape(value)
            text = re.sub(whole + r"(?![^\W_])" * value[-1].isalnum(), f"${{{values[value]}}}", text)
    for pattern in _password_patterns(text):
        text = pattern.sub(lambda m: m[0] if _VARIABLE.fullmatch(m["password"]) else f"{m['lead']}***", text)
    return text


def without_passwords(value: Any) -> Any:
    """A config or its overrides, fit to be stored: each password moves to this process's environment."""
    if isinstance(value, Mapping):
        return {name: without_passwords(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_passwords(item) for item in value]
    if isinstance(value, str) and "://" in value:
        for pattern in _password_patterns(value):
            value = pattern.sub(_moved_to_environment, value)
    return value


def _password_patterns(text: str) -> list[re.Pattern[str]]:
    if re.match(r"([\w.]+=)?[\w+:]+://", text) and text.count("://") == 1:
        return [PASSWORD, _AS_PARAMETER]
    return [_PASSWORD_IN_PROSE, _AS_PARAMETER]


def _moved_to_environment(found: re.Match[str]) -> str:
    if _VARIABLE.search(found["password"]):
        return found[0]
    name = f"TALLYCAST_PASSWORD_{uuid4().hex[:8].upper()}"
    os.environ[name] = unquote(found["password"])
    return f"{found['lead']}${{{name}}}"
