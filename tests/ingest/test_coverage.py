import numpy as np
import pandas as pd
import pytest

from tallycast.core.calendar import Calendar
from tallycast.ingest.coverage import partial_periods


def rows(times):
    return "date,shop,sales\n" + "".join(f"{time},a,1\n" for time in times)


def test_periods_that_daily_rows_cover_in_part_are_dropped(read):
    text = rows(pd.date_range("2021-01-09", "2021-04-04"))
    result = read(text)
    assert (result.actual, result.profile.total) == ({"a": [28, 31]}, 59)
    assert "begin at 2021-01-09, and cover only part of the first month (2021-01-01)" in result.notices
    assert "stop at 2021-04-04, and cover only part of the last month (2021-04-01)" in result.notices
    kept = read(text, partial="keep")
    assert kept.actual == {"a": [23, 28, 31, 4]}
    assert "counts as whole" in kept.notices


@pytest.mark.parametrize(
    ("times", "interval", "last"),
    [
        (pd.date_range("2021-01-01", "2021-03-31"), "month", "2021-03-01"),
        (pd.bdate_range("2021-01-01", "2021-10-29"), "month", "2021-10-01"),
        (pd.bdate_range("2021-01-01", "2021-09-28"), "month", "2021-08-01"),
        (pd.bdate_range("2021-01-04", "2021-03-26"), "week", "2021-03-22"),
        (pd.bdate_range("2021-01-04", "2021-03-25"), "week", "2021-03-15"),
        (pd.date_range("2021-01-04", "2021-06-28", freq="7D"), "month", "2021-06-01"),
        (pd.date_range("2021-01-04", "2021-06-21", freq="7D"), "month", "2021-05-01"),
        (pd.date_range("2020-01-01", "2021-08-01", freq="MS"), "quarter", "2021-04-01"),
        (pd.date_range("2021-01-04 09:00", "2021-02-26 16:00", freq="bh"), "day", "2021-02-26"),
        (pd.date_range("2021-01-04 09:00", "2021-02-26 12:00", freq="bh"), "day", "2021-02-25"),
        (pd.date_range("2021-01-01", "2021-03-31 22:00", freq="h"), "month", "2021-03-01"),
        (pd.date_range("2021-01-09", "2021-01-20"), "month", "2021-01-01"),
    ],
)
def test_only_times_that_usually_have_rows_can_be_lacking(read, times, interval, last):
    assert read(rows(times), interval=interval).span[1] == last


def test_a_shutdown_that_comes_every_year_is_no_cut(read):
    days = pd.date_range("2020-01-01", "2021-12-31")
    assert read(rows(days[(days.month < 12) | (days.day < 20)])).span[1] == "2021-12-01"


def test_inputs_of_a_dropped_period_reach_the_lead(read):
    days = pd.date_range("2021-01-01", "2021-03-05")
    text = "date,shop,sales,price\n" + "".join(f"{day:%F},a,1,{day.month}\n" for day in days)
    prices = read(text, inputs="price").by_key(lambda shard: shard.regressors.inputs["price"])
    assert prices == {"a": [1, 2, 3, 3]}


def test_a_lull_in_sparse_orders_is_seldom_taken_for_a_cut_and_a_cut_is_seen():
    random, days = np.random.default_rng(0), np.arange(730)

    def clear(days):
        chosen = days[random.random(len(days)) < 0.4] * 86_400
        return any(p.clear and p.is_last for p in partial_periods(chosen, Calendar("month")))

    assert sum(clear(days) for _ in range(200)) <= 5
    assert sum(clear(days[:-15]) for _ in range(50)) >= 49


def sparse_sales():
    random, months = np.random.default_rng(0), pd.date_range("2021-01-01", periods=24, freq="MS")
    frame = pd.MultiIndex.from_product([range(40), months], names=["shop", "date"]).to_frame(index=False)
    return frame.assign(sales=random.poisson(0.4, len(frame))).groupby("shop").filter(lambda f: f.sales.any())


def test_a_common_start_makes_an_export_without_zeros_equal_to_the_full_table(read):
    full = sparse_sales()
    export, expected = full.query("sales > 0").to_csv(index=False), read(full.to_csv(index=False))
    assert read(export, start="common").actual == expected.actual != read(export).actual
    assert "Set data.start to common" in read(export, shard_size=7).notices
    assert "data.start" not in read(export, start="first-row").notices
    assert "data.start" not in expected.notices + read(export, start="common").notices


def test_under_a_common_start_the_periods_before_the_first_row_are_gaps(read):
    text = "date,shop,sales\n2021-01,a,1\n2021-03,b,2\n2021-04,c,\n"
    result = read(text, start="common", gaps="missing")
    assert result.actual == {"a": [1, None, None], "b": [None, None, 2], "c": []}
