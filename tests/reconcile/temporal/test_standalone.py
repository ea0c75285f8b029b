import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reconcile.temporal.dense import dense_solve, overlaps

from tallycast.core.calendar import INTERVALS, WEEKDAYS, Calendar
from tallycast.errors import TallycastError
from tallycast.reconcile.temporal.standalone import benchmark

pytestmark = pytest.mark.filterwarnings("error")

QUARTERLY = {"interval": "month", "bench_interval": "quarter"}
PRO_RATED = {**QUARTERLY, "rho": 0, "lambda": 0.5}


def table(values, freq="MS", start="2021-01-01", **columns):
    return pd.DataFrame(
        {"date": pd.date_range(start, periods=len(values), freq=freq), "predict": values, **columns}
    )


def quarters(values, **columns):
    return table(values, "QS", **columns)


@pytest.mark.slow
@pytest.mark.parametrize(("interval", "bench_interval"), list(itertools.combinations(INTERVALS, 2)))
@pytest.mark.parametrize("accumulate", ["total", "average"])
def test_every_pair_of_intervals_meets_its_benchmarks(interval, bench_interval, accumulate):
    """Over the leap year 2020, which has 53 Wednesdays, with partial windows at both ends."""
    fine, coarse = Calendar(interval, "wednesday"), Calendar(bench_interval, "wednesday")
    windows = coarse.periods(np.datetime64("2020-02-29")) + np.arange(2)
    start, end = fine.periods(coarse.times([windows[0], windows[-1] + 1])) + np.array([-1, 2])
    x = np.random.default_rng(0).uniform(5, 9, end - start)
    result = benchmark(
        pd.DataFrame({"date": fine.times(np.arange(start, end)), "predict": x}),
        pd.DataFrame({"date": coarse.times(windows), "predict": [50, 70]}),
        interval=interval,
        bench_interval=bench_interval,
        accumulate=accumulate,
        week_start="wednesday",
    )
    j = overlaps(fine, coarse, start, len(x))[1:3]
    assert_allclose(j @ result.predict / (j.sum(axis=1) if accumulate == "average" else 1), [50, 70])
    assert (result["flags"] == "").all()


@pytest.mark.parametrize("weekday", WEEKDAYS[1:])
def test_weekly_dates_show_the_first_day_of_the_week(weekday):
    weeks = table([14, 21, 28], f"W-{weekday[:3].upper()}", "2020-12-20")
    days = table(np.ones(21), "D", weeks.date[0])
    with pytest.warns(UserWarning, match=f"start on {weekday.title()}"):
        result = benchmark(days, weeks, interval="day", bench_interval="week", rho=0)
    assert_allclose(result.predict, np.repeat([2, 3, 4], 7))


def test_weeks_dated_by_their_last_day_need_the_week_start():
    days, weeks = table(np.ones(7), "D", "2020-12-28"), table([14], "D", "2021-01-03")
    with pytest.warns(UserWarning, match="from the Monday before"):
        result = benchmark(days, weeks, interval="day", bench_interval="week", week_start="Monday")
    assert result.predict.sum() == pytest.approx(14)


def test_the_defaults_and_a_missing_benchmark_agree_with_a_dense_solve():
    x = np.arange(10.0, 21)
    result = benchmark(table(x), quarters([40, np.nan, 45]), **QUARTERLY)
    j = overlaps(Calendar("month"), Calendar("quarter"), 0, 11)[[0, 2]]
    assert_allclose(result.predict, dense_solve(x, j, np.array([40, 45]), 0.9, 1))


def test_rows_columns_and_index_come_back_as_they_were_given():
    given = pd.concat([table([1, 2, 3], shop=7, note="a"), table([2, 2, 4], shop=3, note="b")]).iloc[
        [4, 0, 2, 5, 1, 3]
    ]
    before = given.copy()
    result = benchmark(
        given, pd.concat([quarters([4], shop=3), quarters([12], shop=7)]), by="shop", **PRO_RATED
    )
    assert_allclose(result.predict, [1, 2, 6, 2, 4, 1])
    assert list(result) == ["date", "predict", "shop", "note", "base", "flags"]
    pd.testing.assert_frame_equal(result[["date", "shop", "note"]], given[["date", "shop", "note"]])
    assert_allclose(result.base, given.predict)
    pd.testing.assert_frame_equal(given, before)


def test_std_is_kept_while_limits_and_errors_move():
    given = table(
        [1, 2, 3], std=2.0, lower=[-2, 0, 1], upper=[5, 6, 7], actual=[3, 3, None], error=[2, 1, None]
    )
    result = benchmark(given.rename(columns=str.upper), quarters([12]), **PRO_RATED)
    assert_allclose(
        result[["STD", "LOWER", "UPPER", "ERROR"]].T, [[2] * 3, [-1, 2, 4], [6, 8, 10], [1, -1, np.nan]]
    )
    assert benchmark(given, quarters([12]), sign="nonnegative", **PRO_RATED).lower.tolist() == [0, 2, 4]


def test_regression_errors_scale_std_and_limits_or_else_are_estimated():
    options, shrunk = {**QUARTERLY, "rho": 0, "lambda": 0, "std": "regression"}, np.sqrt(2 / 3)
    result = benchmark(table([1, 2, 3], std=2.0, upper=[5, 6, 7]), quarters([12]), **options)
    assert_allclose(result["std"], 2 * shrunk)
    assert_allclose(result.upper - result.predict, 4 * shrunk)
    assert_allclose(benchmark(table([1, 2, 3]), quarters([12]), **options)["std"], 6 / np.sqrt(3) * shrunk)


def test_weight_blends_the_two_tables():
    assert benchmark(
        table([1, 2, 3]), quarters([14]), weight=0.25, **QUARTERLY
    ).predict.sum() == pytest.approx(8)


def test_a_missing_prediction_takes_its_actual_in_either_table():
    with pytest.warns(UserWarning, match="actual stands in for 1 missing prediction"):
        result = benchmark(table([None, 2, 3], actual=1), quarters([np.nan], actual=12), **PRO_RATED)
    assert_allclose(result.predict, [2, 4, 6])
    assert result["flags"].tolist() == ["from_actual", "", ""]


def test_a_series_in_one_table_only_is_reported():
    given = pd.concat([table([1, 2, 3], shop="a"), table([4, 5, 6], shop="b")])
    with pytest.warns(UserWarning, match='shop = "[bc]"') as notices:
        result = benchmark(
            given, pd.concat([quarters([12], shop=shop) for shop in "ca"]), by=["shop"], **PRO_RATED
        )
    assert len(notices) == 2
    assert_allclose(result.predict, [2, 4, 6, 4, 5, 6])
    assert result["flags"].tolist() == [""] * 3 + ["no_benchmarks"] * 3


def test_the_benchmark_of_a_partial_window_is_not_applied():
    with pytest.warns(UserWarning, match="2 benchmarks .* went unused"):
        result = benchmark(table([1] * 5, start="2021-03-01"), quarters([90, 6, 90]), **PRO_RATED)
    assert_allclose(result.predict, [1, 2, 2, 2, 1])
    assert result["flags"].tolist() == ["partial", "", "", "", "partial"]


@pytest.mark.parametrize(
    ("gaps", "predict", "flag"), [("zero", [4, 8], "partial"), ("missing", [1, 2], "unmet partial")]
)
def test_a_period_with_no_row_is_a_zero_or_missing(gaps, predict, flag):
    given = table([1, 9, 2, 1, 1, 1, 9, 9, 9, 5]).drop(index=[1, 6, 7, 8])
    with pytest.warns(UserWarning, match="no row for 4 months|could not be met"):
        result = benchmark(given, quarters([12, 6, 30]), gaps=gaps, **PRO_RATED)
    assert_allclose(result.predict, [*predict, 2, 2, 2, 5])
    assert result["flags"].tolist() == [flag, flag, "", "", "", ""]


def test_sign_auto_bounds_only_the_series_with_no_negative_actual():
    given = pd.concat([table([1, 5, 12], shop=shop, actual=actual) for shop, actual in (("a", 1), ("b", -1))])
    totals = pd.concat([quarters([9], shop=shop) for shop in "ab"])
    result = benchmark(given, totals, by="shop", sign="auto", rho=0, lambda_=0, **QUARTERLY)
    assert_allclose(result.predict, [0, 1, 8, -2, 2, 9])


@pytest.mark.parametrize(("criterion", "chosen"), [("rmse", 0), ("MAPE", 0.5)])
def test_lists_are_chosen_from_by_the_criterion(criterion, chosen):
    """By amounts the result is 11, 20, 110, and pro-rated it is 1.27, 12.7, 127."""
    given = table([1, 10, 100], actual=[1, 20, 110])
    result = benchmark(
        given, quarters([141]), rho=0, lambda_=np.array([0, 0.5]), criterion=criterion, **QUARTERLY
    )
    assert result[["rho", "lambda", "bias"]].drop_duplicates().to_numpy().tolist() == [[0, chosen, "none"]]


@pytest.mark.parametrize(
    ("indicator", "benchmarks", "options", "message"),
    [
        (table([1] * 3), quarters([3]), {"rho": 1.5}, "rho is 1.5, but must be .*at most 1"),
        (table([1] * 3), quarters([3]), {"lambda": float("nan")}, "lambda is nan"),
        (table([1] * 3), quarters([3]), {"bias": "additiv"}, 'Did you mean "additive"'),
        (table([1] * 3), quarters([3]), {"wieght": 1}, 'Did you mean "weight"'),
        (table([1] * 3), quarters([3]), {"bench_interval": "month"}, "not coarser"),
        (table([1] * 3), quarters([3]), {"rho": 1, "std": "regression"}, "only for rho below 1"),
        (table([1] * 3), quarters([3]), {"rho": [0, 1]}, "needs actuals"),
        (table([1] * 3), quarters([3]), {"value": "predicted"}, 'Did you mean "predict"'),
        (table([1] * 3), quarters([3]), {"by": "date"}, "named twice"),
        (table([1] * 3).iloc[[0, 1, 2, 1]], quarters([3]), {}, "duplicate date. The month 2021-02-01"),
        (table([1] * 3), table([3, 3]), {}, "duplicate date. The quarter 2021-01-01"),
        (table([1] * 3), quarters([3], start="2030-01-01"), {}, "do not overlap: no quarter"),
        (table([1] * 2), quarters([3]), {}, "do not overlap: no quarter"),
        (table([1] * 3, k="a"), quarters([3], k="b"), {"by": "k"}, "do not overlap: no series"),
        (table([1] * 9), quarters([3]), {"interval": "day"}, "no two days in a row"),
        (
            table([1] * 3, "8D"),
            quarters([3]),
            {"interval": "week"},
            "is a Saturday, but the first is a Friday",
        ),
        (table([1] * 3).predict, quarters([3]), {}, "Give a data frame"),
        (table([1] * 3).iloc[:0], quarters([3]), {}, "has no rows"),
        (table([1] * 3, base=1), quarters([3], base=1), {"value": "base"}, "Rename yours"),
    ],
)
def test_bad_input_gets_a_clear_error(indicator, benchmarks, options, message):
    with pytest.raises(TallycastError, match=message):
        benchmark(indicator, benchmarks, **QUARTERLY | options)


RETAIL = {"year_end": "january", "weeks": "4-5-4", "anchor": "nearest", "named_by": "start"}


def retail_year():
    """The 53 weeks of the retail year 2023, and the first days of its quarters."""
    weeks = pd.DataFrame({"date": pd.date_range("2023-01-29", periods=53, freq="7D"), "predict": 1.0})
    return weeks, pd.DataFrame({"date": list(weeks["date"][:52:13]), "predict": [26.0, 39, 52, 70]})


def test_weeks_nest_in_quarters_of_whole_weeks_and_the_53rd_joins_the_last():
    with pytest.warns(UserWarning, match="start on Sunday"):
        result = benchmark(*retail_year(), interval="week", bench_interval="quarter", rho=0, **RETAIL)
    assert list(result["predict"]) == pytest.approx([2] * 13 + [3] * 13 + [4] * 13 + [5] * 14)
    assert list(result["period"].iloc[[0, -1]]) == ["FY2023 W01", "FY2023 W53"]


def test_fiscal_labels_are_read_on_the_calendar_that_the_weeks_show():
    weeks, quarters = retail_year()
    labelled = quarters.assign(date=[f"FY2023 Q{n}" for n in range(1, 5)])
    with pytest.warns(UserWarning, match="start on Sunday"):
        result = benchmark(weeks, labelled, interval="week", bench_interval="quarter", rho=0, **RETAIL)
    assert list(result["predict"].iloc[[12, 13, -1]]) == pytest.approx([2, 3, 5])


def test_a_fiscal_year_binds_july_to_june():
    months = pd.DataFrame({"date": pd.date_range("2022-01-01", periods=24, freq="MS"), "predict": 1.0})
    year = pd.DataFrame({"date": [pd.Timestamp("2023-06-30")], "predict": [24.0]})
    result = benchmark(months, year, interval="month", bench_interval="year", rho=0, year_end="june")
    assert list(result["predict"]) == pytest.approx([1] * 6 + [2] * 12 + [1] * 6)


def test_dates_of_another_calendar_are_refused():
    weeks, quarters = retail_year()
    quarters["date"] = pd.date_range("2023-02-01", periods=4, freq="3MS")
    with pytest.raises(TallycastError, match="2023-02-01 lies inside FY2023 Q1, which begins on 2023-01-29"):
        benchmark(weeks, quarters, interval="week", bench_interval="quarter", **RETAIL)
    with pytest.raises(TallycastError, match="Set the week start"):
        benchmark(weeks, quarters, interval="day", bench_interval="quarter", **RETAIL)
