"""Finds the period columns of a wide table."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from tallycast.core.calendar import Calendar, Interval, is_coarser
from tallycast.errors import TallycastError
from tallycast.ingest.coverage import periods_of
from tallycast.ingest.layouts.row_dates import numbered, numbered_times
from tallycast.ingest.layouts.unpivot import is_summary, part_headers
from tallycast.settings.data import DataSettings
from tallycast.tables.date_forms import ParsedDate, parse_date, split_clock
from tallycast.tables.date_styles import choose_style
from tallycast.tables.dates import FIRST_YEAR, LAST_YEAR, is_plausible
from tallycast.tables.formats.table_part import TablePart
from tallycast.tables.reading import folded, listing, quoted
from tallycast.tables.source import Source


def period_columns(source: Source, labels: Collection[str], data: DataSettings) -> dict[str, int]:
    """The time of each column that a period heads, in order of time. Columns of sums are left out."""
    others = [column for column in source.columns if column not in labels]
    if data.first_period is None:
        stamps = dated_headers(source, others, data.interval)
    else:
        times = numbered_times(others, data, source, f"{source.name}, header")
        stamps = {column: ParsedDate(time, data.interval) for column, time in times.items()}
    sums = [c for c in others if c not in stamps and is_summary(c)] + _coarser(stamps)
    times = {column: stamp.seconds for column, stamp in stamps.items() if column not in sums}
    if sums:
        source.notice(f"{source.name}: left out {listing(sums)}, as totals of other columns.")
    if unused := [column for column in others if column not in stamps and column not in sums]:
        source.notice(f"{source.name}: left out {listing(unused)}, as neither periods, keys nor attributes.")
    by_folded, known = {folded(c): time for c, time in times.items()}, {*map(folded, [*sums, *labels]), ""}
    for part in source.parts:
        _check_header(part, by_folded, known)
    return dict(sorted(times.items(), key=lambda item: item[1]))


def dated_headers(
    source: Source, headers: Collection[str], interval: Interval | None
) -> dict[str, ParsedDate]:
    days = {split_clock(column)[0] for column in headers}
    style = choose_style(days, interval, source, f"{source.name}, header")
    if stamps := {column: stamp for column in headers if (stamp := parse_date(column, style))}:
        return stamps
    fix = "If it has one row per period, set data.layout to long."
    if len(numbered(headers)[1]) > 1:
        fix = "If its periods are numbered, set data.first_period to the date of the first."
    elif len(part_headers("year", list(headers))[1]) > 1:
        fix = "If it has a row for each year, name the column of years in data.time."
    raise TallycastError(
        f"{source.name} has no column that is headed by a period, such as JAN96 or 2021-01. {fix}"
    )


def _coarser(stamps: dict[str, ParsedDate]) -> list[str]:
    """Columns such as "2021" or "Q1 2021" among months: their sums."""
    usual = Counter(stamp.grain for stamp in stamps.values()).most_common(1)[0][0]
    # A month's name may stand among dates that are firsts of months, and a midnight among hours.
    return [
        column
        for column, stamp in stamps.items()
        if is_coarser(stamp.grain, usual)
        and (stamp.grain in ("quarter", "year") or _holds_others(stamp, stamps.values()))
    ]


def _holds_others(stamp: ParsedDate, stamps: Collection[ParsedDate]) -> bool:
    if stamp.grain not in ("week", "month"):
        return False
    periods = periods_of(
        Calendar(stamp.grain), np.array([stamp.seconds, *(other.seconds for other in stamps)])
    )
    return int((periods[1:] == periods[0]).sum()) > 2


def _check_header(part: TablePart, times: dict[str, int], known: Collection[str]) -> None:
    names = [folded(column) for column in part.columns]
    positions = [i for i, name in enumerate(names) if name in times]
    if not positions:
        raise TallycastError(f"{part.name} has no period columns. Narrow the glob to leave the file out.")
    seen: dict[int, str] = {}
    for i, (name, column) in enumerate(zip(names, part.columns, strict=True)):
        place = f"{part.place(-1)}, column {i + 1}: {quoted(column)}"
        if name in times:
            if not is_plausible(np.array(times[name])):
                raise TallycastError(
                    f"{place} lies outside the years {FIRST_YEAR} to {LAST_YEAR}. Correct it."
                )
            if times[name] in seen:
                raise TallycastError(
                    f"{place} is the same period as {quoted(seen[times[name]])}. Remove one."
                )
            seen[times[name]] = column
        elif name not in known and _passes_for_period(part.columns, i, positions):
            raise TallycastError(
                f"{place} stands among the periods but is not one. Correct it, remove it, or name it in "
                "data.attributes."
            )


def _passes_for_period(columns: list[str], i: int, periods: list[int]) -> bool:
    """Whether a header lies between periods, or next to them and in their shape."""
    if periods[0] < i < periods[-1]:
        return True
    neighbour = periods[0] if i < periods[0] else periods[-1]
    shapes = {re.sub(r"\d+", "0", re.sub(r"[^\W\d]", "a", columns[k])) for k in (i, neighbour)}
    return abs(i - neighbour) == 1 and len(shapes) == 1
