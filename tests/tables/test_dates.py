import pandas as pd
import pytest

from tallycast.errors import TallycastError
from tallycast.tables.formats import decoding


def table(dates):
    return "date,shop,sales\n" + "".join(f'"{date}",a,{i + 1}\n' for i, date in enumerate(dates))


@pytest.mark.parametrize(
    ("interval", "first", "dates"),
    [
        ("day", "2021-01-31", ["31/01/2021", "01/02/2021"]),
        ("day", "2021-01-31", ["1/31/2021", "2/1/2021"]),
        ("day", "2021-01-31", ["31.01.21", "01.02.21"]),
        ("day", "2021-01-31", ["2021/01/31", "2021.02.01"]),
        ("day", "2021-01-31", ["20210131", "20210201"]),
        ("day", "2021-01-31", ["31JAN2021", "01FEB2021:10:30:00"]),
        ("day", "2021-01-31", ["31-Jan-21", "1 février 2021"]),
        ("day", "2021-01-31", ["Jan 31, 2021", "Monday, February 1st, 2021"]),
        ("day", "2021-01-31", ["44227", "44228.75"]),
        ("day", "2021-01-31", ["2021-01-31T23:59:59.999-08:00", "2021-02-01T00:00:00Z"]),
        ("day", "2021-02-01", ["01/02/2021", "02/02/2021", "03/02/2021"]),
        ("day", "2021-01-02", ["01/02/2021", "01/03/2021", "01/04/2021"]),
        ("day", "2021-01-13", ["21-01-13", "21-01-14", "21-01-15"]),
        ("hour", "2021-01-31 23:00", ["1/31/2021 11:00 PM", "2/1/2021 12:15 AM"]),
        ("hour", "2021-01-31 23:00", ["2021-01-31 23:00 UTC", "2021-01-31 24:00"]),
        ("hour", "2021-01-31 23:00", ["2021013123", "20210201T000000Z"]),
        ("hour", "2021-01-31 01:00", ["44227.0416666", "44227.0833333"]),
        ("week", "2020-12-28", ["2020-W53", "2021-W01"]),
        ("week", "2020-12-28", ["202053", "202101"]),
        ("week", "2021-02-01", ["Week 5 2021", "KW06/2021"]),
        ("month", "2021-02-01", ["01/02/2021", "01/03/2021"]),
        ("month", "2021-02-01", ["02/01/2021", "03/01/2021"]),
        ("month", "2021-02-01", ["01/02/21", "01/03/21"]),
        ("month", "2021-01-01", ["31/01/2021", "2021-02-28"]),
        ("month", "2021-12-01", ["202112", "202201"]),
        ("month", "2021-12-01", ["2021-12", "2022M01"]),
        ("month", "2021-12-01", ["12/2021", "1/2022"]),
        ("month", "1999-12-01", ["DEC99", "Jan-00"]),
        ("month", "1949-12-01", ["DEC49", "January 1950"]),
        ("month", "2021-03-01", ["Mär 2021", "2021 Apr"]),
        ("quarter", "2021-10-01", ["2021 Q4", "2022Q1"]),
        ("quarter", "2021-10-01", ["Q4 2021", "1Q22"]),
        ("quarter", "2021-10-01", ["2021-4", "2022-1"]),
        ("quarter", "2021-10-01", ["20214", "20221"]),
        ("quarter", "2021-01-01", ["2021-01", "2021-04"]),
        ("year", "2021-01-01", ["2021", "2022.0"]),
    ],
)
def test_dates_are_read_as_people_write_them(read, interval, first, dates):
    result = read(table(dates), interval=interval)
    assert (result.span[0], result.actual["a"]) == (first, list(range(1, len(dates) + 1)))


def test_day_against_month_is_decided_on_the_whole_column(read, monkeypatch):
    monkeypatch.setattr(decoding, "FIRST_BLOCK_BYTES", 100)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 100)
    assert read(table(["01/02/2021"] * 30 + ["02/13/2021"]), interval="day").span == (
        "2021-01-02",
        "2021-02-13",
    )


@pytest.mark.parametrize(
    ("dates", "firsts"),
    [
        (["03/04/2021", "05/06/2021"], {"day-first": "2021-04-03", "month-first": "2021-03-04"}),
        (["22283", "22284"], {"sas": "2021-01-03", "excel": "1961-01-02"}),
        (["03042021", "05062021"], {"%d%m%Y": "2021-04-03"}),
    ],
)
def test_dates_that_the_file_cannot_settle_need_the_key(read, dates, firsts):
    with pytest.raises(TallycastError, match=r"data\.date_format"):
        read(table(dates), interval="day")
    assert {form: read(table(dates), interval="day", date_format=form).span[0] for form in firsts} == firsts


def test_a_side_table_is_told_a_fix_that_it_can_take(read, tmp_path):
    (tmp_path / "events.csv").write_text("name,date\nfair,01/05/2021\n")
    with pytest.raises(TallycastError, match=r"events\.csv.*Write the dates like 2021-01-31\.$"):
        read(table(["2021-01-01"]), events=tmp_path / "events.csv")


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["13/01/2021", "14/01/2021", "01/15/2021"], "line 4.*not a date with the day first"),
        (["13/01/2021", "01/15/2021"], "line 3.*not a date with the day first"),
        (["2021-01-01", "2021-W53"], "line 3.*not a date"),
        (["2021-01-01", "2021-01-01 25:00"], "line 3.*not a date"),
        (["2021.9", "2021.1"], "line 2.*not a date"),
        (["Jan 13", "Jan 14"], "line 2.*not a date"),
        (["1", "2"], "line 2.*not a date"),
        ([f"{day}/02/21" for day in range(13, 30)], "line 18.*not a date with the day first"),
        (["2021-01-30", "2021-01-31", "2021"], "line 4.*is a whole year"),
        (["2021-01-31", "2021-01"], "line 3.*is a whole month"),
        (
            ["2021-11-01", "2021-12-01", "13/01/2021", "14/01/2021", "2021-10-02"],
            "swapped their days and months",
        ),
    ],
)
def test_dates_that_contradict_each_other_or_are_none_are_refused(read, dates, message):
    with pytest.raises(TallycastError, match=message):
        read(table(dates), interval="day")


@pytest.mark.parametrize(
    "typo", ["0201-03-01", "9999-12-31", "01/03/0201", "2201-03-01", "1921-03-01", "2031-03-01"]
)
def test_a_mistyped_year_is_named_by_its_line(read, typo):
    dates = [f"{day:%F}" for day in pd.date_range("2020-01-01", periods=24, freq="MS")]
    dates[14] = typo
    with pytest.raises(TallycastError, match=r"line 16.*Correct the year"):
        read(table(dates))


def test_a_date_that_is_merely_far_from_the_others_is_noticed(read):
    assert (
        "line 2: 2012-01-01 lies 9.1 years before"
        in read(table(["2012-01", "2021-02", "2021-03", "2021-04"])).notices
    )


def test_too_many_periods_are_refused(read):
    with pytest.raises(TallycastError, match="The limit is 1,000,000 a series"):
        read(table(range(1850, 2000)), interval="hour")


@pytest.mark.parametrize(
    ("header", "rows", "interval", "first"),
    [
        ("Month,Year", ["12,2020", "1,2021"], "month", "2020-12-01"),
        ("year,month", ["2020,December", "2021,Jan"], "month", "2020-12-01"),
        ("year,period", ["2020,12", "2021,1"], "month", "2020-12-01"),
        ("year,quarter", ["2020,4", "2021,Q1"], "quarter", "2020-10-01"),
        ("year,week", ["2021,4", "2021,5"], "week", "2021-01-25"),
        ("day,month,year", ["1,2,2021", "2,2,2021"], "day", "2021-02-01"),
        ("date,hour", ["2021-02-01,23", "2021-02-02,0"], "hour", "2021-02-01 23:00"),
    ],
)
def test_a_date_may_lie_in_several_columns(read, header, rows, interval, first):
    text = f"{header},shop,sales\n" + "".join(f"{row},a,1\n" for row in rows)
    result = read(text, time=header.split(","), interval=interval)
    assert (result.span[0], result.actual["a"]) == (first, [1, 1])


def test_separate_columns_are_suggested_and_must_all_be_filled(read):
    text = "year,month,shop,sales\n2021,1,a,1\n2021,,a,1\n"
    with pytest.raises(TallycastError, match=r"set data\.time to \[year, month\]"):
        read(text)
    with pytest.raises(TallycastError, match="line 3"):
        read(text, time=["year", "month"])


def test_rows_that_do_not_fit_the_interval_are_noticed(read):
    assert (
        "at most one row a month"
        in read(table(["2021-01", "2021-02", "2021-03", "2021-04"]), interval="day").notices
    )
    assert "dated on a Sunday" in read(table(["2021-01-03", "2021-01-10"]), interval="week").notices
