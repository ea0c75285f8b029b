"""Fiscal and ERP periods, week numbers, hours 1 to 24, and the spans that labels cover."""

from datetime import date, timedelta

import pandas as pd
import pytest
from ingest.ingested import write

from tallycast.core.calendar import Calendar
from tallycast.errors import TallycastError
from tallycast.tables.dates import DateReader
from tallycast.tables.formats import decoding
from tallycast.tables.reading import Reading
from tallycast.tables.side_table import read_table
from tallycast.tables.source import Source

MONTHS = Calendar("month")
JUNE = Calendar("month", year_end=6)
RETAIL = Calendar("month", "sunday", 1, "4-5-4", "nearest", "start")


@pytest.fixture
def dates(tmp_path):
    def read(rows, calendar, header="Period", **keys):
        path = write(tmp_path / "t.csv", "".join(f"{row},1\n" for row in rows).join([f"{header},n\n", ""]))
        source = Source.open(path, Reading(configured=True, calendar=calendar, **keys))
        reader, times = DateReader(source, header.split(","), calendar.interval), []
        for chunk in source.chunks(header.split(",")):
            codes, seconds = reader.read(chunk)
            found = pd.DatetimeIndex(seconds[codes].astype("datetime64[s]"))
            if found.hasnans:
                raise reader.unreadable(chunk, int(found.isna().argmax()))
            times += [f"{time:%F %R}".removesuffix(" 00:00") for time in found]
        read.notices = " ".join(source.notices)
        return times

    return read


@pytest.mark.parametrize(
    "label",
    [
        *("FY24 P03", "FY2024-P3", "fy24p03", "P03 FY24", "FY 2024 Period 3", "FY24-03", "FY24 M03"),
        *("2024 P03", "P3/2024", "2024003", "003.2024", "2024/003", "2024.03", "202403"),
    ],
)
def test_a_period_counts_from_the_start_of_the_fiscal_year(dates, label):
    assert dates([label], MONTHS) == ["2024-03-01"]
    assert dates([label], JUNE) == ["2023-09-01"]
    assert dates([label], RETAIL) == ["2024-04-07"]


@pytest.mark.parametrize(
    ("label", "interval", "first"),
    [
        ("FY24", "year", "2023-07-01"),
        ("2024", "year", "2023-07-01"),
        ("2023/24", "year", "2023-07-01"),
        ("FY23/24", "year", "2023-07-01"),
        ("2023-2024", "year", "2023-07-01"),
        ("1999/00", "year", "1999-07-01"),
        ("2011/12", "year", "2011-07-01"),
        ("Q3 FY24", "quarter", "2024-01-01"),
        ("2023/24 Q3", "quarter", "2024-01-01"),
        ("Q3 2011-12", "quarter", "2012-01-01"),
        ("FY23/24 P03", "month", "2023-09-01"),
        ("Sep FY24", "month", "2023-09-01"),
        ("2023/24 Feb", "month", "2024-02-01"),
        ("Sep 2024", "month", "2024-09-01"),
        ("2024-09", "month", "2024-09-01"),
        ("2024M09", "month", "2024-09-01"),
    ],
)
def test_only_fiscal_labels_follow_a_year_that_ends_in_june(dates, label, interval, first):
    assert dates([label], JUNE.at(interval)) == [first]


@pytest.mark.parametrize("calendar", [JUNE, RETAIL, Calendar("month", year_end=3, named_by="start")])
@pytest.mark.parametrize("interval", ["week", "month", "quarter", "year"])
def test_the_labels_that_tables_get_read_back(dates, calendar, interval):
    calendar = calendar.at(interval)
    periods = range(*calendar.periods(pd.to_datetime(["2021-01-01", "2025-01-01"]).to_numpy()))
    assert dates(map(calendar.fiscal_label, periods), calendar) == list(map(calendar.label, periods))


def test_a_number_that_could_count_either_way_is_told_and_can_be_set(dates):
    assert dates(["202403"], JUNE, "date") == ["2024-03-01"]
    assert "begins on 2024-03-01. If not, set data.date_format to fiscal" in dates.notices
    assert dates(["202403"], JUNE, "date", date_format="fiscal") == ["2023-09-01"]
    assert dates(["2024 Q1"], JUNE.at("quarter")) == ["2023-07-01"]
    assert "set data.date_format to calendar" in dates.notices
    assert dates(["2024 Q1"], JUNE.at("quarter"), date_format="calendar") == ["2024-01-01"]
    dates(["FY24 P03"], MONTHS)
    assert "set calendar.year_end" in dates.notices


def test_a_month_of_whole_weeks_is_found_by_its_name(dates):
    assert dates(["2023-02", "Mar 2023", "2023-08"], RETAIL) == ["2023-01-29", "2023-02-26", "2023-07-30"]


def test_a_year_column_and_a_period_column_are_read_together(dates):
    assert dates(["1,2024", "12,2024"], JUNE, "FiscalPeriod,FiscalYear") == ["2023-07-01", "2024-06-01"]
    assert dates(["24,3", "2023/24,4"], JUNE, "FY,Period") == ["2023-09-01", "2023-10-01"]
    assert dates(["2024,Sep"], JUNE, "Fiscal Year,Month") == ["2023-09-01"]
    assert dates(["2024,9", "2024.0,10.0"], JUNE, "Year,Month") == ["2024-09-01", "2024-10-01"]
    assert dates(["2023,1", "2023,53"], RETAIL.at("week"), "Year,Week") == ["2023-01-29", "2024-01-28"]


@pytest.mark.parametrize(
    ("label", "calendar", "message"),
    [
        ("FY24 P13", JUNE, "past the twelve periods"),
        ("2024016", MONTHS, "past the twelve periods"),
        ("FY24 W53", RETAIL.at("week"), "no period of its fiscal year"),
        ("Jul FY24", MONTHS, r"Set calendar\.year_end"),
    ],
)
def test_a_period_that_the_calendar_lacks_is_refused(dates, label, calendar, message):
    with pytest.raises(TallycastError, match=f"line 2.*{message}"):
        dates([label], calendar)


def test_the_column_tells_two_years_from_a_month(dates):
    assert dates(["2010/11", "2011/12"], Calendar("year")) == ["2010-01-01", "2011-01-01"]
    assert dates(["2011/11", "2011/12"], MONTHS) == ["2011-11-01", "2011-12-01"]
    assert dates(["2011/12"], MONTHS) == ["2011-12-01"]


def test_a_period_that_was_stored_as_a_number_gets_its_zero_back(dates):
    assert dates([2022.09, 2022.10, 2023.01], MONTHS) == ["2022-09-01", "2022-10-01", "2023-01-01"]
    assert dates([2022.09, 2022.20], Calendar("week")) == ["2022-02-28", "2022-05-16"]
    assert dates([12.2019, 1.2020], MONTHS) == ["2019-12-01", "2020-01-01"]
    assert dates(["2022.1", "2022.10"], MONTHS) == ["2022-01-01", "2022-10-01"]


@pytest.mark.parametrize(
    ("code", "weekday", "keys"),
    [("%U", "sunday", {}), ("%W", "monday", {"date_format": "monday-weeks"})],
)
@pytest.mark.parametrize("excel", [True, False])
def test_weeks_counted_from_new_year_hold_the_days_that_they_were_made_of(dates, code, weekday, keys, excel):
    days = [date(1999, 1, 1) + timedelta(k) for k in range(30 * 365)]
    days = [day for day in days if day.month in (1, 12)]

    def number(day):
        # WEEKNUM gives 1 to the week of 1 January, and strftime 0 unless it is whole.
        return int(day.strftime(code)) + excel * (1 - int(day.replace(month=1, day=1).strftime(code)))

    weeks = Calendar("week", weekday)
    starts = [str(day - timedelta((day.weekday() + (weekday == "sunday")) % 7)) for day in days]
    assert dates([f"{day.year},{number(day)}" for day in days], weeks, "Year,Week", **keys) == starts


def test_weeks_that_show_late_that_they_are_not_isos_need_the_key(dates, monkeypatch):
    monkeypatch.setattr(decoding, "FIRST_BLOCK_BYTES", 100)
    rows, weeks = [f"2022,{week}" for week in range(1, 54)], Calendar("week", "sunday")
    with pytest.raises(TallycastError, match=r'Set data\.date_format to "sunday-weeks"'):
        dates(rows, weeks, "Year,Week")
    assert dates(rows, weeks, "Year,Week", date_format="sunday-weeks")[::52] == ["2021-12-26", "2022-12-25"]


def test_one_week_53_among_iso_weeks_is_a_slip(dates):
    rows = [f"{year},{week}" for year in (2021, 2022, 2023) for week in range(1, 53)]
    assert dates(rows, Calendar("week"), "Year,Week")[0] == "2021-01-04"
    with pytest.raises(TallycastError, match='"2021 53" is not a date'):
        dates([*rows, "2021,53"], Calendar("week"), "Year,Week")


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Date,Hour", "2024-01-01,{}".format),
        ("Date,HE", "2024-01-01,HE{:02}".format),
        ("Time", "2024-01-01 {:02}:00".format),
        ("Time", "1/1/2024 {}:00".format),
        ("Date,Hour", lambda hour: f"2024-01-01,{hour - 1}"),
        ("Date,Hour", lambda hour: f"2024-01-01,{hour - 1:02}:00-{hour:02}:00"),
    ],
)
def test_the_hours_of_a_day_stay_in_it(dates, header, spell):
    hours = dates(map(spell, range(1, 25)), Calendar("hour"), header)
    assert hours == ["2024-01-01", *(f"2024-01-01 {hour:02}:00" for hour in range(1, 24))]


def test_a_time_that_ends_its_period_is_read_as_that_period(dates, monkeypatch):
    assert dates(["2024-01-01,9"], Calendar("hour"), "Date,Hour Ending") == ["2024-01-01 08:00"]
    halves = dates(["2024-01-01 00:30", "2024-01-01 24:00"], Calendar("half_hour"))
    assert halves == ["2024-01-01", "2024-01-01 23:30"]
    assert dates(["2024-01-01,1", "2024-01-01,48"], Calendar("half_hour"), "Date,Period") == halves

    monkeypatch.setattr(decoding, "FIRST_BLOCK_BYTES", 100)
    late = [f"2024-01-01 {hour:02}:00" for hour in range(1, 25)]
    with pytest.raises(TallycastError, match=r'Set data\.date_format to "hour-ending"'):
        dates(late, Calendar("hour"))
    assert dates(late, Calendar("hour"), date_format="hour-ending")[::23] == [
        "2024-01-01",
        "2024-01-01 23:00",
    ]


@pytest.mark.parametrize("interval", ["hour", "day", "week", "month"])
def test_a_label_covers_all_that_it_names(tmp_path, interval):
    expected = {
        "May 2018": ("2018-05-01", "2018-06-01"),
        "Sep-22": ("2022-09-01", "2022-10-01"),
        "2018-06": ("2018-06-01", "2018-07-01"),
        "2022 Q1": ("2021-07-01", "2021-10-01"),
        "FY24": ("2023-07-01", "2024-07-01"),
        "2012/13": ("2012-07-01", "2013-07-01"),
        "2018-W20": ("2018-05-14", "2018-05-21"),
        "2018-05-03": ("2018-05-03", "2018-05-04"),
        "2018-05-03 00:00": ("2018-05-03", "2018-05-03 00:00:01"),
        "": (None, None),
    }
    path = write(tmp_path / "t.csv", "n,date\n" + "".join(f"1,{label}\n" for label in expected))
    starts, stops = read_table(path).spans("date", JUNE.at(interval))
    assert list(zip(map(pd.Timestamp, starts), map(pd.Timestamp, stops), strict=True)) == [
        tuple(map(pd.Timestamp, span)) for span in expected.values()
    ]


def test_a_span_that_is_no_date_is_named_by_its_line(tmp_path):
    with pytest.raises(TallycastError, match=r'line 3.*"soon" is not a date'):
        read_table(write(tmp_path / "t.csv", "n,date\n1,May 2018\n2,soon\n")).spans("date", MONTHS)
