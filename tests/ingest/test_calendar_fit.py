import numpy as np
import pandas as pd
import pytest

from tallycast.core.calendar import Calendar
from tallycast.errors import TallycastError
from tallycast.ingest.calendar_fit import calendar_doubts

WEEKS = np.cumsum([0, *[4, 4, 5] * 12])
STARTS_445 = pd.Timestamp("2021-01-03") + pd.to_timedelta(7 * WEEKS[:-1], "D")
ENDS_445 = pd.Timestamp("2021-01-02") + pd.to_timedelta(7 * WEEKS[1:], "D")


def doubts(dates, calendar, column="date"):
    seconds = pd.DatetimeIndex(dates).to_numpy().astype("datetime64[s]").astype(np.int64)
    return " ".join(calendar_doubts("sales.csv", seconds, calendar, [column]))


def whole_weeks(weeks):
    return Calendar("month", "sunday", 12, weeks, "nearest")


@pytest.mark.parametrize(
    ("dates", "calendar"),
    [
        (STARTS_445, whole_weeks("4-4-5")),
        (ENDS_445, whole_weeks("4-4-5")),
        (pd.date_range("2021-01-01", periods=400), whole_weeks("4-4-5")),
        (pd.date_range("2021-01-01", periods=30, freq="BME"), Calendar("month")),
        (pd.date_range("2021-01-01", periods=9, freq="QE-JAN"), Calendar("quarter", year_end=1)),
        (pd.date_range("2021-03-01", periods=9, freq="3MS"), Calendar("quarter", year_end=6)),
    ],
)
def test_dates_that_fit_their_calendar_raise_no_doubt(dates, calendar):
    assert doubts(dates, calendar) == ""


def test_periods_that_are_regularly_doubled_and_empty_are_told_of():
    assert "2021-01-03 and 2021-01-31 both fall in Jan 2021" in doubts(STARTS_445[:9], Calendar("month"))
    assert "count double" in doubts(pd.date_range("2021", periods=40, freq="28D"), Calendar("month"))
    assert "every 2 weeks" in doubts(pd.date_range("2021-01-04", periods=9, freq="14D"), Calendar("week"))


@pytest.mark.parametrize(
    ("dates", "calendar"),
    [
        (STARTS_445, whole_weeks("5-4-4")),
        (ENDS_445, whole_weeks("4-5-4")),
        (STARTS_445, Calendar("month", year_end=6)),
        (pd.date_range("2021-01-15", periods=30, freq=pd.DateOffset(months=1)), whole_weeks("4-4-5")),
        (pd.date_range("2021-01-01", periods=9, freq="QS"), Calendar("quarter", year_end=1)),
        (pd.date_range("2011-01-01", periods=9, freq="YE"), Calendar("year", year_end=6)),
    ],
)
def test_a_calendar_that_the_dates_contradict_is_refused(dates, calendar):
    with pytest.raises(TallycastError, match="the calendar section contradicts the dates"):
        doubts(dates, calendar)


@pytest.mark.parametrize("dates", [STARTS_445, ENDS_445])
def test_months_of_whole_weeks_are_refused_without_their_calendar(dates):
    with pytest.raises(
        TallycastError, match=r"sunday.*calendar: {year_end: december, weeks: 4-4-5, anchor: nearest}"
    ):
        doubts(dates, Calendar("month"))


def test_weekly_dates_must_begin_or_end_their_weeks():
    fridays = pd.date_range("2021-01-01", periods=9, freq="7D")
    assert doubts(fridays, Calendar("week", "friday")) == ""
    assert doubts(fridays, Calendar("week", "saturday"), "WeekEnding") == ""
    assert "set data.week_start to saturday" in doubts(fridays, Calendar("week", "friday"), "week_end")
    assert "from the Monday before" in doubts(fridays, Calendar("week"))


def test_a_key_that_leaves_most_series_a_row_or_two_is_told_of(read):
    text = "date,shop,order,sales\n" + "".join(f"2021-{k % 12 + 1:02},a,{k},1\n" for k in range(24))
    assert "24 of 24 series have only one or two rows" in read(text, by="order").notices
    assert "one or two" not in read(text).notices
