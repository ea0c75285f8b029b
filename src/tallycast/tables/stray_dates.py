"""Finds a date whose year was mistyped."""

from collections.abc import Callable

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.core.calendar import DAY, Calendar
from tallycast.errors import TallycastError
from tallycast.tables.date_forms import HOUR
from tallycast.tables.source import Source

_YEAR = 365.25 * DAY


def check_strays(times: Ints, rows: Ints, source: Source, place: Callable[[int], str]) -> None:
    """Refuse a date so far from all others that its year must be mistyped, and tell of a doubtful one."""
    seconds, first = np.unique(times // HOUR * HOUR, return_index=True)
    gaps = np.diff(seconds)
    if not len(gaps):
        return
    cut = int(gaps.argmax()) + 1
    early, late, years = seconds[:cut], seconds[cut:], gaps.max() / _YEAR
    # Between sides of one size, the one farther from the year 2000 is the stray.
    is_late = (len(late), abs(early[-1] - 30 * _YEAR)) < (len(early), abs(late[0] - 30 * _YEAR))
    strays, rest, index = (late, early, cut) if is_late else (early, late, cut - 1)
    alone = len(strays) <= max(2, len(rest) // 50) and len(rest) >= 3 and gaps.max() > 10 * np.median(gaps)
    # A late stray moves the lead of every series. An early one only lengthens its own.
    bearable = max(5, np.ptp(rest) / _YEAR) if is_late else max(20, 2 * np.ptp(rest) / _YEAR)
    if years < 100 and not (alone and years > 1):
        return
    date = Calendar("day").label(int(seconds[index]) // DAY)
    cause = (
        f"{place(int(rows[first[index]]))}: {date} lies {years:,.1f} years "
        f"{'after' if is_late else 'before'} the other dates."
    )
    if years >= 100 or years > bearable:
        raise TallycastError(f"{cause} Correct the year, or remove it.")
    source.notice(f"{cause} Check its year.")
