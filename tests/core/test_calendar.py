import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.tseries.offsets import FY5253, FY5253Quarter

from tallycast.core.calendar import INTERVALS, WEEKDAYS, Calendar, Windows

RETAIL = Calendar("year", "sunday", 1, "4-5-4", "nearest", "start")
CALENDARS = st.builds(
    Calendar,
    st.sampled_from(INTERVALS),
    st.sampled_from(WEEKDAYS),
    st.integers(1, 12),
    st.sampled_from([None, "4-4-5", "4-5-4", "5-4-4"]),
    st.sampled_from(["last", "nearest"]),
    st.sampled_from(["end", "start"]),
)


def last_days(calendar):
    first, end = calendar.periods(np.array(["1950-06-15", "2050-06-15"], "datetime64[D]"))
    return pd.DatetimeIndex(calendar.times(np.arange(first, end) + 1)) - pd.Timedelta(days=1)


@pytest.mark.parametrize("anchor", ["last", "nearest"])
@pytest.mark.parametrize(("month", "week_start"), [(1, 6), (2, 0), (8, 5), (9, 6), (12, 0), (12, 3)])
def test_years_and_quarters_of_whole_weeks_match_pandas_over_a_century(month, week_start, anchor):
    calendar = Calendar("year", WEEKDAYS[week_start], month, "4-4-5", anchor)
    rule = {"weekday": (week_start - 1) % 7, "startingMonth": month, "variation": anchor}
    for interval, offset in [
        ("year", FY5253(**rule)),
        ("quarter", FY5253Quarter(**rule, qtr_with_extra_week=4)),
    ]:
        ends = last_days(calendar.at(interval))
        assert [end + offset for end in ends[:-1]] == list(ends[1:])


@pytest.mark.parametrize("month", [1, 3, 6, 11])
def test_fiscal_quarters_match_pandas(month):
    days = pd.date_range("1965-01-01", "1975-01-01", freq="11D")
    expected = days.to_period(f"Q-{pd.Timestamp(2000, month, 1):%b}".upper())
    calendar = Calendar("quarter", year_end=month)
    periods = calendar.periods(days)
    assert (calendar.times(periods) == expected.start_time).all()
    assert [calendar.name(period) for period in periods] == list(expected.strftime("FY%F Q%q"))


def test_retail_year_2023_has_a_53rd_week_in_its_last_month():
    year = int(RETAIL.numbered(2023, 1))
    assert [RETAIL.label(year), RETAIL.label(year + 1)] == ["2023-01-29", "2024-02-04"]
    months = RETAIL.at("month")
    assert (months.lengths(months.numbered(2023, np.arange(1, 13))) / 7).tolist() == [4, 5, 4] * 3 + [4, 5, 5]


@pytest.mark.parametrize(
    ("interval", "label"),
    [
        ("year", "FY2023"),
        ("quarter", "FY2023 Q4"),
        ("month", "FY2023 P12"),
        ("week", "FY2023 W53"),
        ("day", "FY2023 P12 D35"),
        ("half_hour", "FY2023 P12 D35 23:30"),
    ],
)
def test_the_last_minute_of_a_year_is_labelled_in_it(interval, label):
    calendar = RETAIL.at(interval)
    assert calendar.fiscal_label(int(calendar.periods(np.datetime64("2024-02-03T23:59")))) == label


@given(CALENDARS, st.integers(-200, 200))
def test_a_period_holds_its_own_first_and_last_second_and_is_found_by_its_number(calendar, first):
    periods = np.arange(first, first + 80)
    assert (calendar.periods(calendar.times(periods)) == periods).all()
    assert (calendar.periods(calendar.times(periods + 1) - np.timedelta64(1, "s")) == periods).all()
    assert (calendar.numbered(*calendar.numbers(periods)) == periods).all()


@given(CALENDARS, st.integers(-200, 200))
def test_the_shares_of_fine_periods_fill_each_window(fine, first):
    if fine.coarser:
        windows = Windows(fine, fine.at(fine.coarser), first, first + 400)
        place = windows.window - windows.window[0]
        held = np.bincount(np.append(place, place + 1), np.append(windows.share, 1 - windows.share))[1:-2]
        assert held == pytest.approx(windows.sizes(windows.window[0] + 1 + np.arange(len(held))))
        assert not fine.whole_weeks or (windows.share == 1).all()
