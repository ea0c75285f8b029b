"""The one error that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches

from tallycast.core.secrets import shown

_MOST_LISTED = 12


class TallycastError(ValueError):
    """A mistake that the user can mend. The message names the place, the cause and the fix."""

    def __str__(self) -> str:
        return shown(super().__str__())


def suggest(word: str, options: Iterable[str]) -> str:
    """A sentence that offers the option nearest to `word`, or lists the options when none is near."""
    by_folded = {option.casefold(): option for option in options}
    if near := get_close_matches(word.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[near[0]]}"?'
    if not by_folded:
        return "There are none to choose from."
    more = ", …" if len(by_folded) > _MOST_LISTED else "."
    return "Choose from: " + ", ".join(list(by_folded.values())[:_MOST_LISTED]) + more
