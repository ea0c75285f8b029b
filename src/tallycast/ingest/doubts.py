"""What is suspect in the shape of the data: dates that do not fit the calendar, and odd series."""

import re
from collections.abc import Sequence

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.core.calendar import DAY, Calendar, is_coarser
from tallycast.errors import TallycastError
from tallycast.ingest.coverage import LateStarts, own_interval, periods_of, seconds_of, usual_weekday
from tallycast.settings.data import DataSettings

_ENDING = re.compile(r"\b(end|ends|ending|ended|we|w e|weekending|wkend|thru|through|(wochen)?ende)\b")
_FREQUENCY = re.compile(r"\b(freq|frequency|periodicity|time format)\b")
_FEWEST_DATES = 6
_REGULARLY = 0.15
_SEE_INIT = "`tallycast init` prints a calendar that fits the dates, if there is one."


def words_of(name: str) -> str:
    """A column's name as words in lower case, so that "WeekEnding" and "week_ending" are the same."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).strip().lower()


def says_ending(columns: Sequence[str]) -> bool:
    """Whether the name of a column of dates says that they are the last days of their periods."""
    return any(_ENDING.search(words_of(column)) for column in columns)


def calendar_doubts(name: str, seconds: Ints, calendar: Calendar, time: Sequence[str]) -> list[str]:
    """Where these distinct times do not fit the calendar. A stated calendar that they deny is refused."""
    own, interval = own_interval(seconds), calendar.interval
    if len(seconds) > 3 and is_coarser(own, interval):
        return [f"{name} has at most one row a {own}, but data.interval is {interval}. Check it."]
    if len(seconds) > 1 and own == "week" and np.median(np.diff(seconds)) < 2 * 7 * DAY:
        return _week_doubts(name, seconds, calendar, time) if interval == "week" or calendar.weeks else []
    if len(seconds) < _FEWEST_DATES:
        return []
    if (step := int(np.gcd.reduce(np.diff(periods_of(calendar, seconds))))) > 1 and not is_coarser(
        interval, own
    ):
        return [f"{name} has rows only every {step} {interval}s, with gaps between. Check data.interval."]
    astray = _off_the_edges(seconds, calendar) if calendar.fiscal else None
    if astray and calendar.whole_weeks and _in_step(seconds, calendar):
        return [f"{name}: {astray}, and counts for it. Check the calendar section."]
    if misfit := _uneven(seconds, calendar) or astray:
        if calendar.fiscal:
            raise TallycastError(
                f"{name}: the calendar section contradicts the dates, since {misfit}. Correct "
                f"calendar.year_end, weeks and anchor, and data.week_start. {_SEE_INIT}"
            )
        return [
            f"{name}: {misfit}, so some {interval}s count double and others as gaps. If the dates belong to "
            f"a calendar of whole weeks, such as 4-4-5, set calendar.weeks. {_SEE_INIT}"
        ]
    return []


def _week_doubts(name: str, seconds: Ints, calendar: Calendar, time: Sequence[str]) -> list[str]:
    weekday, next_day = usual_weekday(seconds), usual_weekday(seconds, 1)
    if calendar.week_start == (next_day if says_ending(time) else weekday):
        return []
    dated = f"{name}: the rows are dated on a {weekday.title()}"
    if calendar.week_start == next_day:
        return [f"{dated}, which is taken as the last day of each week. If not, set data.week_start."]
    if calendar.week_start == weekday:
        return [
            f"{dated}, which is taken as the first day of each week, though the column's name says that it "
            f"is the last. If it is, set data.week_start to {next_day}."
        ]
    return [
        f"{dated}, and each counts for the week from the {calendar.week_start.title()} before. "
        f"Set data.week_start to {weekday} if the dates begin weeks, or to {next_day} if they end them."
    ]


def _uneven(seconds: Ints, calendar: Calendar) -> str | None:
    """Whether dates that come about once a period regularly fall two in one period, and none in the next."""
    steps = np.diff(seconds) / calendar.seconds
    steady = (steps > 0.7) & (steps < 1.4)
    if steady.mean() < 0.9:
        return None
    periods = periods_of(calendar, seconds)
    doubled, skipped = (np.flatnonzero(steady & (np.diff(periods) == step)) for step in (0, 2))
    if len(doubled) + len(skipped) < 2 or not len(doubled):
        return None
    first, second = (calendar.at("day").label(t // DAY) for t in seconds[doubled[0] : doubled[0] + 2])
    empty = f", and none in {calendar.name(periods[skipped[0]] + 1)}" if len(skipped) else ""
    return f"{first} and {second} both fall in {calendar.name(periods[doubled[0]])}{empty}"


def _off_the_edges(seconds: Ints, calendar: Calendar) -> str | None:
    """Whether dates that come once a period mark other periods than those of a fiscal calendar."""
    periods = periods_of(calendar, seconds)
    opens, closes = seconds_of(calendar, periods), seconds_of(calendar, periods + 1)
    plain = Calendar(calendar.interval)
    if (
        own_interval(seconds) != plain.interval
        or (opens == seconds_of(plain, periods_of(plain, opens))).all()
    ):
        return None
    # A row may be dated by its period's first or last working day.
    off = np.minimum(seconds - opens, closes - seconds) > 3 * DAY
    if off.mean() <= _REGULARLY:
        return None
    i, label = int(off.argmax()), calendar.at("day").label
    return (
        f"{label(seconds[i] // DAY)} neither begins nor ends {calendar.name(periods[i])}, which runs from "
        f"{label(opens[i] // DAY)} to {label(closes[i] // DAY - 1)}"
    )


def _in_step(seconds: Ints, calendar: Calendar) -> bool:
    """Whether the dates keep step with the periods' lengths, as when only a 53rd week lies elsewhere."""
    periods = periods_of(calendar, seconds)
    offsets = [np.abs(seconds - seconds_of(calendar, periods + k)) for k in (0, 1)]
    steady = (offset.max() <= 8 * DAY and np.mean(np.diff(offset) != 0) <= _REGULARLY for offset in offsets)
    return bool(np.diff(periods).all() and any(steady))


def shape_doubts(name: str, data: DataSettings, starts: LateStarts, brief: int, periods: int) -> list[str]:
    """`brief` series have rows in only one or two of the data's `periods`."""
    doubts = []
    if starts.series >= 5 and periods >= 5 and brief > starts.series / 2:
        doubts.append(
            f"{name}: {brief:,} of {starts.series:,} series have only one or two rows. If a key "
            "numbers orders or lines, or is a part of the date, take it out of data.by."
        )
    if data.start == "first-row" and data.gaps == "zero" and starts.omits_zeros:
        advice = (
            "Set data.start to common, unless the late series are new."
            if starts.by_chance
            else "Many of the late series look new. If they are not, set data.start to common."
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
