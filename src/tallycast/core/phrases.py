"""Turns of phrase that messages, summaries and pages share."""

import shlex
from typing import SupportsInt


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun.replace('_', '-')}{'' if count == 1 else 's'}"


def shell_word(word: str) -> str:
    """Quoted for a shell. Double quotes, where they are safe, leave the quotes of SQL legible."""
    return f'"{word}"' if "'" in word and not set(word) & set('"$`\\!\n') else shlex.quote(word)
