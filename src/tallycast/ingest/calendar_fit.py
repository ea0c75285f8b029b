"""Whether the dates of a table fit its calendar, and which calendars of whole weeks they would fit."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import get_args

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.core.calendar import DAY, Anchor, Calendar, Interval, WeekPattern, is_coarser
from tallycast.errors import TallycastError
from tallycast.ingest.coverage import own_interval, periods_of, seconds_of, usual_weekday
from tallycast.ingest.doubts import words_of
from tallycast.settings.calendar import MONTHS

YEAR_ENDS = (12, 1, 3, 6, 9, 2, 4, 5, 7, 8, 10, 11)
"""The commonest first."""

_ENDING = re.compile(r"\b(end|ends|ending|ended|we|w e|weekending|wkend|thru|through|(wochen)?ende)\b")
_FEWEST_DATES, _FEWEST_TO_REFUSE = 6, 12
_REGULARLY, _MOSTLY = 0.15, 0.7
_SEE_INIT = "`tallycast init` prints a calendar that fits the dates, if there is one."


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
        _refuse_whole_weeks(name, seconds, calendar, time, misfit)
        return [
            f"{name}: {misfit}, so some {interval}s count double and others as gaps. If the dates belong to "
            f"a calendar of whole weeks, such as 4-4-5, set calendar.weeks. {_SEE_INIT}"
        ]
    return []


def _refuse_whole_weeks(
    name: str, seconds: Ints, calendar: Calendar, time: Sequence[str], misfit: str
) -> None:
    if (
        len(seconds) < _FEWEST_TO_REFUSE
        or not is_coarser(calendar.interval, "week")
        or (np.diff(seconds) % (7 * DAY)).any()
    ):
        return
    fitting = whole_week_calendars(seconds, calendar.interval, says_ending(time))
    if any(max(on_edges(seconds, other), on_edges(seconds + DAY, other)) == 1 for other in fitting):
        keys = ", ".join(f"{key}: {value}" for key, value in calendar_section(fitting[0]).items())
        raise TallycastError(
            f"{name}: {misfit}, because the dates are those of a fiscal calendar of whole weeks. Set "
            f"data.week_start to {fitting[0].week_start}, and add this section, "
            "with your own year's end if it differs: "
            f"calendar: {{{keys}}}"
        )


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


def on_edges(times: Ints, calendar: Calendar) -> float:
    return float(np.mean(seconds_of(calendar, periods_of(calendar, times)) == times))


def whole_week_calendars(times: Ints, interval: Interval, ending: bool) -> list[Calendar]:
    """The calendars of whole weeks that the dates do not contradict, the likeliest first."""
    # Few businesses begin their weeks on these days, and many end them there.
    ending, ranked = ending or usual_weekday(times) in ("friday", "saturday"), []
    for later, weeks, year_end, anchor in product(
        (1, 0) if ending else (0, 1), get_args(WeekPattern), YEAR_ENDS, get_args(Anchor)
    ):
        calendar, opens = (
            Calendar(interval, usual_weekday(times, later), year_end, weeks, anchor),
            times + later * DAY,
        )
        with suppress(TallycastError):
            calendar_doubts("", times, calendar, ())
            # An export is apt to hold whole years, or at least to begin with one, or with a quarter.
            ends = seconds_of(calendar, periods_of(calendar, times[[0, -1]]) + np.array([0, 1]))
            fit, years = on_edges(opens, calendar), calendar.at("year")
            whole = fit > _MOSTLY and on_edges(ends, years) == 1
            begins = [on_edges(ends[:1], longer) for longer in (years, calendar.at("quarter"))]
            ranked.append(((fit > _MOSTLY, later == ending, whole, fit, begins), calendar))
    ranked.sort(key=lambda entry: entry[0], reverse=True)
    return [calendar for score, calendar in ranked if score[3] >= ranked[0][0][3]]


def calendar_section(calendar: Calendar) -> dict[str, str]:
    weeks = {"weeks": calendar.weeks, "anchor": calendar.anchor} if calendar.weeks else {}
    return {"year_end": MONTHS[calendar.year_end - 1], **weeks}
