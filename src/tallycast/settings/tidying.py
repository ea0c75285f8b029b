"""Mends what Windows editors and web pages do to a config. Every line keeps its number."""

import codecs
import re

from tallycast.core.codepage import WESTERN, first_foreign, is_partly_utf8
from tallycast.errors import TallycastError

_QUOTED = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
_PATH_IN_QUOTES = re.compile(
    r"""(?P<lead>\b(?:path|store): +)"(?P<any>[^"\n]*\\[^"\n]*)"(?= *($|[#,}]))"""
    r"""|(?<=[ \[,])"(?P<file>[^"'\n]*\\[^"'\n]*\.[a-zA-Z][a-zA-Z\d]{1,7}(#[^"\n]*)?)"(?= *($|[#,\]}]))"""
)
_ESCAPE = re.compile(r"\\(\\|/|x[89A-Fa-f][\dA-Fa-f]|u[\dA-Fa-f]{4}|U[\dA-Fa-f]{8})")


def decoded(raw: bytes, name: str) -> str:
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        if wide or is_partly_utf8(raw) or first_foreign(raw) is not None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise TallycastError(
                f"{name}, line {line}: this is not UTF-8 text. Save the config as UTF-8. "
                "If it is the data, `tallycast init` prints a config for it."
            ) from None
    return raw.decode(WESTERN)


def tidied(text: str) -> str:
    lines = re.split(r"\r\n?|\n", text)
    indents = [len(line) - len(line.lstrip(" ")) for line in lines if line.strip()[:1] not in ("", "#")]
    step = min(filter(None, indents), default=2)
    return "\n".join(_with_spaces(_with_slashes(line), step) for line in lines)


def _with_spaces(line: str, step: int) -> str:
    """A tab in an indent is one step of it. Other tabs and no-break spaces are spaces, unless quoted."""
    if "\t" not in line and "\u00a0" not in line:
        return line
    body = line.lstrip(" \t\u00a0")
    indent = line[: len(line) - len(body)].replace("\u00a0", " ").expandtabs(step)
    return indent + re.sub(f"({_QUOTED})|[\t\u00a0]", lambda found: found[1] or " ", body)


def _with_slashes(line: str) -> str:
    r"""In double quotes, YAML would find a line break in "data\new.csv"."""

    def mend(found: re.Match[str]) -> str:
        path = found["any"] or found["file"]
        if "\\" not in _ESCAPE.sub("", path):
            return found[0]
        return f'{found["lead"] or ""}"' + path.replace("\\", "\\\\") + '"'

    return _PATH_IN_QUOTES.sub(mend, line) if "\\" in line and len(line) < 5_000 else line
