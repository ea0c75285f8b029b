"""Tells whether bytes that are not UTF-8 can safely be read as Windows' Western code page."""

import re

WESTERN = "cp1252"

# Western text has no long runs of accents, and no symbols inside its words. Other code pages read as both.
_FOREIGN = re.compile(r"[^\x00-\x7f]{3}|\ufffd|[^\W\d][‚ƒ„†‡ˆ‰‹›˜¢£¤¥¦§¨¬¯±³¶¸¹¼½¾¿÷][^\W\d]")


def is_partly_utf8(raw: bytes) -> bool:
    text = raw.decode(errors="ignore")
    sound, stray = len(text) - len(text.encode("ascii", "ignore")), len(raw) - len(text.encode())
    return sound >= stray


def first_foreign(raw: bytes) -> int | None:
    """Where the bytes first read as no Western European language."""
    found = _FOREIGN.search(raw.decode(WESTERN, "replace"))
    return found.start() if found else None
