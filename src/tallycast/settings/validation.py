"""Checks values against a section. A failure gives one message that names the key, the cause and the fix."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tallycast.core.secrets import shown
from tallycast.errors import TallycastError, suggest
from tallycast.settings.section import Key, dotted, keyword

M = TypeVar("M", bound=BaseModel)

_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text",
    "path": "a path",
    "bool": "true or false",
    "tuple": "a list",
    "list": "a list",
    "model": "a section of keys and values",
    "dict": "a section of keys and values",
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_MOST_SHOWN = 60


def validated(model: type[M], values: Mapping[str, Any], place: Callable[[Key], str] = lambda _: "") -> M:
    """`values` as a `model`, or one clear error that begins with its key's `place`.

    None stands for a key's default.
    """
    values = _regular(model, values)
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        key, message = _explain(model, values, failure)
        raise TallycastError(place(key) + message) from None


def _regular(annotation: Any, values: Any) -> Any:
    """With keywords in lower case, and without each key that has no value unless it can take none."""
    if isinstance(values, list | tuple):
        return [_regular(annotation, item) for item in values]
    if isinstance(values, str):
        return keyword(values) if keyword(values) in _keywords(annotation) else values
    section = next(_sections_in(annotation), None)
    if section is None or not isinstance(values, Mapping):
        return values
    fields = _fields_of(section)
    return {
        name: _regular(fields.get(name), value)
        for name, value in values.items()
        if value is not None or name not in fields or type(None) in get_args(fields[name])
    }


def _keywords(annotation: Any) -> list[object]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for argument in get_args(annotation) for word in _keywords(argument)]


def _explain(model: type[BaseModel], values: Mapping[str, Any], failure: ValidationError) -> tuple[Key, str]:
    """The key at fault, and what to do. An unknown key comes first, since it explains a missing one."""
    errors = [(_key_of(error, values), error) for error in failure.errors()]
    for key, error in errors:
        if error["type"] in ("extra_forbidden", "invalid_key"):
            return key, _unknown(model, key)
    first = errors[0][0]
    key = max((key for key, _ in errors if key[: len(first)] == first), key=len)
    return key, _invalid(model, key, [error for other, error in errors if other == key])


def _key_of(error: ErrorDetails, values: Any) -> Key:
    """The error's location, without the parts that name the branches of a union."""
    key: list[str | int] = []
    for part in error["loc"]:
        items = dict(enumerate(values)) if isinstance(values, list | tuple) else values
        if isinstance(items, Mapping) and part in items:
            key.append(part)
            values = items[part]
    return (*key, error["loc"][-1]) if error["type"] == "missing" else tuple(key)


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)


def _fields_of(model: type[BaseModel]) -> dict[str, Any]:
    """Each key of a section, as users spell it, with its annotation."""
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _section_at(model: type[BaseModel], key: Key) -> type[BaseModel]:
    for part in key:
        if isinstance(part, str):
            model = next(_sections_in(_fields_of(model).get(part)), model)
    return model


def _homes(model: type[BaseModel], name: str | int) -> Iterator[str]:
    """The dotted keys, anywhere under `model`, that end in `name`."""
    for field, annotation in _fields_of(model).items():
        if field == name:
            yield field
        for section in _sections_in(annotation):
            yield from (f"{field}.{home}" for home in _homes(section, name))


def _unknown(model: type[BaseModel], key: Key) -> str:
    advice = suggest(str(key[-1]), _fields_of(_section_at(model, key[:-1])))
    if homes := list(_homes(model, key[-1])):
        advice = f'Did you mean "{homes[0]}"? Check its section and its indent.'
    return f'"{dotted(key)}" is not a known key. {advice}'


def _invalid(model: type[BaseModel], key: Key, errors: list[ErrorDetails]) -> str:
    name = dotted(key)
    for error in errors:
        if error["type"] == "missing":
            keys = [
                field for field, info in _section_at(model, key).model_fields.items() if info.is_required()
            ]
            inner = any(_sections_in(_fields_of(_section_at(model, key[:-1])).get(str(key[-1]))))
            return f"{name} is missing. Add it" + (f", with {' and '.join(keys)}." if inner and keys else ".")
        if error["type"] == "value_error":
            cause = str(error["ctx"]["error"])
            return cause if f"{name}." in cause or not name or f"{name} " in cause else f"{name}: {cause}"
    given = errors[0]["input"]
    wanted = " or ".join(dict.fromkeys(_wanted(error) for error in errors))
    choices = [
        choice
        for error in errors
        if error["type"] == "literal_error"
        for choice in re.findall(r"'([^']*)'", error["ctx"]["expected"])
    ]
    near = suggest(given, choices) if isinstance(given, str) else ""
    return f"{name} is {_shown(given)}, but must be {wanted}." + (f" {near}" if near.endswith("?") else "")


def _wanted(error: ErrorDetails) -> str:
    context, kind = error.get("ctx", {}), error["type"]
    if kind == "literal_error":
        return str(context["expected"]).replace("'", "")
    for bound, words in _BOUNDS.items():
        if bound in context:
            return f"a number {'of ' if words.startswith('at') else ''}{words} {context[bound]:,.12g}"
    unit = "characters" if kind.startswith("string") else "items"
    if "min_length" in context:
        return "filled in" if context["min_length"] == 1 else f"at least {context['min_length']} {unit} long"
    if "max_length" in context:
        return f"at most {context['max_length']:,} {unit} long"
    return _KINDS.get(kind.split("_")[0], f"valid ({error['msg']})")


def _shown(value: object) -> str:
    if value is None or (isinstance(value, str | list | tuple) and not value):
        return "empty"
    if isinstance(value, Mapping):
        return "a section"
    if isinstance(value, list | tuple):
        return "a list"
    text = shown(str(value))
    text = text if len(text) <= _MOST_SHOWN else text[:_MOST_SHOWN] + "…"
    return f'"{text}"' if isinstance(value, str) else text
