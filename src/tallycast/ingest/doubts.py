"""What is suspect in the shape of the series: too few rows, zeros left out, or several frequencies."""

import re

from tallycast.ingest.coverage import LateStarts
from tallycast.settings.data import DataSettings

_FREQUENCY = re.compile(r"\b(freq|frequency|periodicity|time format)\b")


def words_of(name: str) -> str:
    """A column's name as words in lower case, so that "WeekEnding" and "week_ending" are the same."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).strip().lower()


def shape_doubts(name: str, data: DataSettings, starts: LateStarts, brief: int, periods: int) -> list[str]:
    """`brief` series have rows in only one or two of the data's `periods`."""
    doubts = []
    if starts.series >= 5 and periods >= 5 and brief > starts.series / 2:
        doubts.append(
            f"{name}: {brief:,} of {starts.series:,} series have only one or two rows. If a key "
            "numbers orders or lines, or is a part of the date, take it out of data.by."
        )
    if data.start is None and data.gaps == "zero" and starts.omits_zeros:
        advice = (
            "Set data.start to common, or to first-row if the late series are new."
            if starts.by_chance
            else "Many late series look new. Set data.start to first-row if they are, or else to common."
        )
        doubts.append(
            f"{name} seems to leave out its rows of zeros: the series start with a sale, and "
            f"{starts.gaps / starts.values:.0%} of their periods have no row. {starts.late:,} of "
            f"{starts.series:,} series start late, and lose the zeros before their first sale, which makes "
            f"their forecasts too high. {advice}"
        )
    for key in data.by:
        if _FREQUENCY.search(words_of(key)) and data.layout != "columns" and starts.series > 1:
            doubts.append(
                f'{name}: if "{key}" holds several frequencies, a sum over its series counts each amount '
                "more than once. Export one frequency."
            )
    return doubts
