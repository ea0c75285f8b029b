import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import sales, store_for

from tallycast import TallycastError

PRODUCTS = [f"P{i:02d}" for i in range(12)]


def indexed(frame):
    return frame.set_index("date")[["actual", "predict"]]


@settings(max_examples=12)
@given(
    st.sets(st.sampled_from(PRODUCTS), min_size=1, max_size=11), st.sampled_from(["month", "quarter", "year"])
)
def test_a_filter_and_its_complement_add_up_to_the_total(store, products, interval):
    where = f"product IN ({', '.join(map(repr, sorted(products)))})"
    inside, outside, total = (
        indexed(store.query(w, interval=interval)) for w in (where, f"NOT ({where})", None)
    )
    assert_allclose(inside.add(outside, fill_value=0), total, rtol=1e-12)


def test_a_query_is_the_sum_of_its_leaves(store):
    leaves = store.export("forecasts").query("region == 'South'").groupby("date")
    answer = store.query("region = 'South'")
    assert_allclose(indexed(answer), leaves[["actual", "predict"]].sum(min_count=1), rtol=1e-12)
    assert answer["series"].tolist() == leaves.size().tolist()
    assert_allclose(answer["error"], answer["actual"] - answer["predict"])


def test_each_group_is_the_answer_to_its_own_filter(store):
    grouped = store.query(by="region")
    assert grouped["region"].unique().tolist() == ["North", "South", "West"]
    for region, rows in grouped.groupby("region"):
        alone = store.query(f"region = '{region}'")
        pd.testing.assert_frame_equal(rows.drop(columns="region").reset_index(drop=True), alone)


def test_an_average_divides_by_the_leaves_that_have_started(store):
    total, average = store.query(), store.query(statistic="average")
    assert total["series"].iloc[[0, -1]].tolist() == [10, 12]
    assert_allclose(indexed(average), indexed(total).div(total["series"].to_numpy(), axis=0))


def test_a_named_aggregate_is_the_same_as_its_query(store):
    named = store.export("aggregates")
    assert named.columns[:3].tolist() == ["name", "region", "date"]
    north = named.query("name == 'north'").drop(columns=["name", "region"])
    pd.testing.assert_frame_equal(north, store.query("region = 'North'"))


def test_a_year_that_straddles_the_last_actual_is_actuals_plus_lead(store):
    months, years = indexed(store.query()), indexed(store.query(interval="year"))
    # The data starts in February 2019 and the lead ends in January 2023, so neither year is whole.
    assert years.index.year.tolist() == [2020, 2021, 2022]
    assert years.loc["2021-01-01", "predict"] == pytest.approx(months.loc["2021", "predict"].sum())
    so_far, lead = months.loc["2022", "actual"].sum(), months.loc["2022-07":"2022-12", "predict"].sum()
    assert np.isnan(years.loc["2022-01-01", "actual"])
    assert years.loc["2022-01-01", "predict"] == pytest.approx(so_far + lead)


def test_a_quarter_in_which_a_group_begins_is_flagged_and_not_fitted(store):
    first = store.query("product = 'P04'", interval="quarter").iloc[0]
    assert first["date"] == pd.Timestamp("2019-07-01")
    assert "partial" in first["flags"]
    assert np.isnan(first["direct_predict"])


def test_weeks_go_into_months_by_days_of_overlap(tmp_path):
    weeks = pd.DataFrame(
        {"date": pd.date_range("2019-12-29", periods=20, freq="7D"), "sales": np.arange(20) * 7.0}
    )
    store = store_for(weeks, tmp_path, {"interval": "week", "week_start": "sunday"})
    days = pd.Series(np.repeat(np.arange(20.0), 7), pd.date_range("2019-12-29", periods=140))
    expected = days.resample("MS").sum()["2020-01":"2020-04"]
    assert_allclose(indexed(store.query(interval="month"))["actual"].dropna(), expected)


def test_levels_are_averaged_into_a_coarser_interval(tmp_path):
    frame = pd.DataFrame(
        {"date": pd.date_range("2020-01-01", periods=6, freq="MS"), "sales": [1, 2, 6, 4, 4, 7]}
    )
    store = store_for(frame, tmp_path, {"accumulate": "average"})
    assert_allclose(store.query(interval="quarter")["actual"][:2], [3, 5])


def test_a_finer_interval_is_refused(store):
    with pytest.raises(TallycastError, match="day is finer than the data's"):
        store.query(interval="day")


def test_quarters_add_up_though_a_groups_only_actual_is_missing(tmp_path):
    frame = sales(3)
    frame.loc[(frame["product"] == "P01") & (frame["date"] == "2020-05-01"), "sales"] = np.nan
    store = store_for(frame, tmp_path)
    groups, total = store.query(by="region", interval="quarter"), store.query(interval="quarter")
    assert_allclose(groups.groupby("date")["actual"].sum(min_count=1), total["actual"])
    assert groups.query("flags == 'partial'")["region"].tolist() == ["South"]


def test_a_fiscal_calendar_labels_the_periods_of_queries_and_exports(tmp_path):
    store = store_for(sales(2), tmp_path, calendar={"year_end": "march"}, temporal={"interval": "quarter"})
    tables = store.query(interval="quarter"), store.export("benchmarks"), store.export("forecasts")
    labels = [table["period"][table["date"] == "2022-07-01"].iloc[0] for table in tables]
    assert labels == ["FY2023 Q2", "FY2023 Q2", "FY2023 P04"]
