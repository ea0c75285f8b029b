import pandas as pd
import pytest
from ingest.ingested import ingested, write

from tallycast.errors import TallycastError
from tallycast.tables.formats import columnar

COLUMNS = {"layout": "columns", "by": "product", "value": None}


def test_each_column_of_numbers_is_a_series_from_its_first_value(read):
    text = "date,b,a,none,Total,note\n2021-03,,3,,3,x\n2021-01,,1,,1,\n2021-02,5,2,,7,y\nTotal,5,6,,11,\n"
    result = read(text, **COLUMNS)
    assert (result.actual, result.profile.rows) == ({"a": [1, 2, 3], "b": [5, None]}, 3)
    for told in ('left out "note"', "1 total of other series", 'line 2, column "none"', "1 totals row"):
        assert told in result.notices


def test_columns_of_series_take_further_keys_inputs_and_lookups(read, tmp_path, monkeypatch):
    monkeypatch.setattr(columnar, "BATCH_CELLS", 5)
    frame = pd.DataFrame(
        {"date": ["2021-01", "2021-01", "2021-02"], "shop": ["N", "S", "N"], "promo": [0, 1, 1]}
    )
    frame.assign(a=[1, 2, 3], b=[0.5, 1.5, 2.5]).to_parquet(tmp_path / "sales.parquet")
    sizes = write(tmp_path / "sizes.csv", "product,size\na,1\nb,2\n")
    result = read(
        tmp_path / "sales.parquet", **COLUMNS | {"by": ["shop", "product"]}, inputs="promo", lookups=sizes
    )
    assert result.actual == {
        ("N", "a"): [1, 3],
        ("N", "b"): [0.5, 2.5],
        ("S", "a"): [2, 0],
        ("S", "b"): [1.5, 0],
    }
    assert result.by_key(lambda shard: shard.regressors.inputs["promo"])["N", "b"] == [0, 1, 1, 1]
    assert result.series["size"].to_pylist() == [1, 2, 1, 2]


@pytest.mark.parametrize(
    ("text", "keys", "values", "first"),
    [
        ("Year,Nov,Dec,Total\n2020,,1,1\n2021,2,,2\nSource: us\n", {}, [1, *[0] * 10, 2], "2020-12-01"),
        (
            "y,Q1,Q2,Q3,Q4\n2020,1,2,,4\n2021,5,,,\n",
            {"time": "y", "interval": "quarter"},
            [1, 2, None, 4, 5],
            "2020-01-01",
        ),
        ("Year,1,2,3\n2020,7,8,9\n", {}, [7, 8, 9], "2020-01-01"),
        (
            "year,month,28,29,30\n2020,2,1,2,\n",
            {"time": ["year", "month"], "interval": "day"},
            [1, 2],
            "2020-02-28",
        ),
        ("date,00:00,01:00\n2020-05-01,1,2\n", {"interval": "hour"}, [1, 2], "2020-05-01 00:00"),
    ],
)
def test_the_headers_may_give_only_the_finer_part_of_the_date(read, text, keys, values, first):
    result = read(text, layout="wide", by=[], **keys)
    assert (result.actual, result.span[0]) == ({(): values}, first)


@pytest.mark.parametrize(
    ("text", "keys", "span"),
    [
        (
            "shop,d_9,d_10,d_11,max\na,1,2,3,3\n",
            {"layout": "wide", "interval": "day"},
            ("2021-01-30", "2021-02-01"),
        ),
        ("shop,0,1,2\na,1,2,3\n", {"layout": "wide"}, ("2021-01-01", "2021-03-01")),
        (
            "date,shop,sales\nW7,a,3\nW5,a,1\nW6,a,2\n",
            {"interval": "week", "week_start": "sat"},
            ("2021-01-30", "2021-02-13"),
        ),
    ],
)
def test_numbered_periods_count_from_the_first_period(read, text, keys, span):
    result = read(text, first_period="2021-01-30", **keys)
    assert (result.actual, result.span) == ({"a": [1, 2, 3]}, span)


def test_numbered_days_add_up_to_weeks(read):
    text = "shop," + ",".join(f"d_{k}" for k in range(1, 15)) + "\na" + ",1" * 14 + "\n"
    assert read(text, layout="wide", interval="week", first_period="2021-01-04").actual == {"a": [7, 7]}


FREQUENCIES = {
    "year": [(year, 1_000) for year in (2020, 2021)],
    "quarter": [(f"{year} Q{q}", 100) for year in (2020, 2021) for q in range(1, 5)],
    "month": [(f"{month:%Y %b}", 1) for month in pd.date_range("2020-01", "2021-12", freq="MS")],
}


@pytest.mark.parametrize("interval", FREQUENCIES)
@pytest.mark.parametrize("apart", [False, True])
def test_of_several_frequencies_only_that_of_the_interval_is_read(tmp_path, interval, apart):
    bodies = ["".join(f"{date},a,{value}\n" for date, value in rows) for rows in FREQUENCIES.values()]
    for k, body in enumerate(bodies if apart else ["".join(bodies)]):
        write(tmp_path / f"part{k}.csv", "date,shop,sales\n" + body)
    result = ingested(tmp_path, tmp_path / "part*.csv", interval=interval)
    assert result.actual == {"a": [value for _, value in FREQUENCIES[interval]]}
    assert f"several frequencies. Its {interval}s were read" in result.notices


def test_a_thirteenth_month_that_sums_up_the_year_is_left_out(read):
    result = read(
        "year,period,shop,sales\n2020,M12,a,1\n2020,M13,a,9\n2021,M01,a,2\n", time=["year", "period"]
    )
    assert result.actual == {"a": [1, 2]}
    assert "Left out 1 yearly row" in result.notices


def test_rows_with_no_date_are_dropped_on_request_but_mistyped_ones_never(read):
    text = "date,shop,sales\n2021-01,a,1\n,a,5\nNA,b,6\n2021-02,a,2\n"
    result = read(text, undated="drop")
    assert result.actual == {"a": [1, 2]}
    assert 'Left out 2 undated rows, such as "a 5" in sales.csv, line 3' in result.notices
    with pytest.raises(TallycastError, match=r"line 3.*set data.undated to drop"):
        read(text)
    with pytest.raises(TallycastError, match=r'line 6.*"2021-02-30" is not a date'):
        read(text + "2021-02-30,a,1\n", undated="drop")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            "date,a,b\n2021-01,1,2\n2021-02,3,x4\n2021-03,5,6\n",
            COLUMNS,
            'line 3, column "b": "x4" is not a number',
        ),
        ("date,a,b\n2021-01,1,2\n2021-02-30,,4\n", COLUMNS, 'line 3, column "date"'),
        ("date,product,a\n2021-01,1,2\n", COLUMNS, "one name that sales.csv lacks"),
        ("shop,Year,Nov,Dec,Jan\na,2020,1,2,3\n", {"layout": "wide"}, "Set calendar.year_end to october"),
        (
            "shop,Year,Jan,Febuary,Mar\na,2020,1,2,3\n",
            {"layout": "wide"},
            '"Febuary" stands among the periods',
        ),
        ("shop,Jan,Feb\na,1,2\n", {"layout": "wide"}, "name the column of years in data.time"),
        ("shop,d_1,d_2\na,1,2\n", {"layout": "wide"}, "set data.first_period"),
        ("date,shop,sales\nd_1,a,1\n", {}, "set data.first_period"),
        (
            "date,shop,sales\nd_1,a,1\nd_2,a,1\nw3,a,1\n",
            {"first_period": "2021"},
            "line 4.*not numbered like",
        ),
        ("date,shop,sales\n2021-01,a,1\n", {"first_period": "2021"}, "no numbered periods"),
    ],
)
def test_a_table_that_does_not_fit_its_layout_is_refused(read, text, keys, message):
    with pytest.raises(TallycastError, match=message):
        read(text, **keys)
