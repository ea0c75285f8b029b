"""The words with which reports label their sums."""

import re

GRAND = r"(grand|overall|report|sub)[- ]?totals?|total g[eé]n[eé]ral|gesamt(summe|ergebnis)|zwischensumme"
"""Never the name of a series."""
TOTAL = rf"[* ]*({GRAND}|totals?|totale|totaal|gesamt|summe)[*: ]*"
"""Seldom the name of a series."""
PERHAPS = r"\(?(all|sum|overall|result)\)?"
"""As often a name as a sum."""
_LEADING, _TRAILING = r"(sub)?totals?( for| of)?[-: ]+", r"[- ]+(sub)?totals?:?"
BEFORE, AFTER = f"{_LEADING}.+", f".+{_TRAILING}"
"""As in "Total North" and "North Total"."""
BESIDE = f"^{_LEADING}|{_TRAILING}$"
"""What those two add to the group's name."""
ANY = f"{TOTAL}|{PERHAPS}|{BEFORE}|{AFTER}"


def says_total(text: str) -> bool:
    return re.fullmatch(ANY, text.strip()[:200], re.IGNORECASE) is not None
