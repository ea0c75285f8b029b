"""YAML as plain lists, mappings and text, with the line of each key.

Every scalar but null stays text until its setting gives it a type, so `NO` and `007` can name columns.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from tallycast.errors import TallycastError
from tallycast.settings.section import Key, dotted
from tallycast.settings.tidying import decoded, tidied

MOST_BYTES = 1 << 20
MOST_VALUES = 50_000
MOST_ALIASES = 1_000
MOST_DEPTH = 20

_TAG = "tag:yaml.org,2002:"
_TAGS = {_TAG + name for name in ("null", "bool", "int", "float", "str", "timestamp", "value", "seq", "map")}


@dataclass
class Document:
    name: str
    values: Any = None
    lines: dict[Key, int] = field(default_factory=dict)


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise TallycastError(f"The config {path} cannot be read: {error.strerror}. Check its path.") from None
    if len(raw) > MOST_BYTES:
        raise TallycastError(
            f"{path.name} is larger than {MOST_BYTES >> 20} MB, which is the limit for a config. "
            "If it is the data, `tallycast init` prints a config for it."
        )
    return parse_document(tidied(decoded(raw, path.name)), path.name)


def parse_document(text: str, name: str) -> Document:
    try:
        root = _Composer(text, name).get_single_node()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        if error.context_mark and (error.context or "").startswith(
            ("while scanning", "while parsing a flow")
        ):
            mark = error.context_mark
        fix = "Check the indents and quotes."
        if "alias" in f"{error.context} {error.problem}" or "cannot start any token" in str(error.problem):
            fix = "Put quotes around a value that begins with *, %, @ or `, or that holds a tab."
        place = f"{name}, line {mark.line + 1}" if mark else name
        raise TallycastError(f"{place}: this is not valid YAML ({error.problem}). {fix}") from None
    except yaml.YAMLError:
        raise TallycastError(
            f"{name} is not a config: it holds characters that are not text. "
            "If it is the data, `tallycast init` prints a config for it."
        ) from None
    document = Document(name)
    document.values = None if root is None else _Flattener(document).plain(root, ())
    return document


def _past_limit(name: str, line: int, what: str) -> TallycastError:
    return TallycastError(f"{name}, line {line + 1}: the config is past its limit of {what}. Simplify it.")


class _Composer(yaml.SafeLoader):
    """Stops as soon as a limit is passed."""

    def __init__(self, text: str, name: str) -> None:
        super().__init__(text)
        self._name, self._depth, self._aliases, self._values = name, 0, 0, 0

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        self._aliases += self.check_event(yaml.AliasEvent)
        self._values += 1
        self._depth += 1
        for count, most, what in (
            (self._depth, MOST_DEPTH, "levels of nesting"),
            (self._aliases, MOST_ALIASES, "aliases"),
            (self._values, MOST_VALUES, "values"),
        ):
            if count > most:
                raise _past_limit(self._name, self.line, f"{most:,} {what}")
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


class _Flattener:
    """Expands aliases, and counts what they expand to."""

    def __init__(self, document: Document) -> None:
        self._document, self._values = document, 0

    def plain(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        name, line = self._document.name, node.start_mark.line
        self._values += 1
        if self._values > MOST_VALUES or depth > MOST_DEPTH:
            raise _past_limit(
                name, line, f"{MOST_VALUES:,} values in {MOST_DEPTH} levels, once aliases expand"
            )
        if node.tag not in _TAGS:
            raise TallycastError(
                f"{name}, line {line + 1}: a config takes no YAML tags. "
                "Put quotes around a value that begins with !."
            )
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            self._document.lines |= {(*key, i): item.start_mark.line + 1 for i, item in enumerate(node.value)}
            return [self.plain(item, (*key, i), depth + 1) for i, item in enumerate(node.value)]
        # In a list, NULL can only be a column's name.
        is_name = node.value and key and isinstance(key[-1], int)
        return None if node.tag == _TAG + "null" and not is_name else node.value

    def _mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for label, item in node.value:
            line = label.start_mark.line + 1
            place = f"{self._document.name}, line {line}"
            if not isinstance(label, yaml.ScalarNode):
                raise TallycastError(f"{place}: a key must be a word. Put quotes around a value in braces.")
            if label.tag == _TAG + "merge":
                for other in item.value if isinstance(item, yaml.SequenceNode) else [item]:
                    if not isinstance(values := self.plain(other, key, depth), dict):
                        raise TallycastError(f"{place}: << merges sections only. Give it the alias of one.")
                    merged = values | merged
                continue
            name = label.value
            if name in own:
                raise TallycastError(
                    f'{place}: duplicate key "{dotted((*key, name))}", which line {lines[name]} '
                    "sets already. Keep one."
                )
            self._document.lines[(*key, name)] = lines[name] = line
            own[name] = self.plain(item, (*key, name), depth)
        return merged | own
