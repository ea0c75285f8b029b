import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import command, store_for

from tallycast import TallycastError


@pytest.mark.parametrize("statistic", ["min", "median", "max"])
def test_an_order_statistic_is_taken_over_the_leaves_with_the_direct_limits(store, statistic):
    rows = store.query("price > 20", statistic=statistic, by="region")
    leaves = store.export("forecasts").merge(store.export("series")).query("price > 20")
    expected = leaves.groupby(["region", "date"])[["actual", "predict"]].agg(statistic)
    assert_allclose(rows[["actual", "predict"]], expected)
    assert_allclose(rows["upper"] - rows["predict"], rows["direct_upper"] - rows["direct_predict"])


def test_each_leaf_is_accumulated_before_the_maximum_is_taken(store):
    years = store.query(by="product", interval="year").groupby("date")[["actual", "predict"]].max()
    assert_allclose(store.query(statistic="max", interval="year")[["actual", "predict"]], years)


def test_a_leaf_that_begins_inside_a_quarter_is_not_its_minimum(store):
    rows = store.query("product IN ('P02', 'P04')", statistic="min", interval="quarter").set_index("date")
    alone = store.query("product = 'P02'", interval="quarter").set_index("date")
    assert rows.loc["2019-07-01", ["actual", "series"]].tolist() == [alone.loc["2019-07-01", "actual"], 1]


def test_leaf_variances_are_not_summed_for_a_median(store):
    with pytest.raises(TallycastError, match="not of a median"):
        store.query(statistic="median", variance="sum")


def test_picked_series_equal_their_filter_and_count_once(store):
    picks = pd.DataFrame(
        {"Region": ["North", "South", "North"], "product": ["P00", "P01", "P00"], "note": "x"}
    )
    pd.testing.assert_frame_equal(store.query(series=picks), store.query("product IN ('P00', 'P01')"))
    assert store.query("region = 'South'", series=picks, by="price")["price"].unique().tolist() == [15]


def test_picks_keep_007_and_7_apart(tmp_path):
    dates = np.tile(pd.date_range("2020-01-01", periods=3, freq="MS"), 2)
    frame = pd.DataFrame(
        {"product": np.repeat(["007", "7"], 3), "date": dates, "sales": np.repeat([1, 10], 3)}
    )
    (tmp_path / "picks.csv").write_text("product\n7\n")
    assert store_for(frame, tmp_path).query(series=tmp_path / "picks.csv")["actual"].sum() == 30


@pytest.mark.slow
def test_a_pick_that_matches_nothing_is_named_by_its_line(sales_folder, tmp_path):
    (tmp_path / "picks.csv").write_text("product\nP00\nP99\n")
    result = command("query", sales_folder / "store", "--series", tmp_path / "picks.csv")
    assert result.returncode == 2
    assert 'picks.csv, line 3: no series has product "P99"' in result.stderr
