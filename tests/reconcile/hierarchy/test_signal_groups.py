"""Signal groups, and the warning about series that pull in opposite directions."""

import numpy as np
import pandas as pd
import pytest
from samples import notices, sales, store_for

from tallycast import TallycastError

pytestmark = pytest.mark.filterwarnings("ignore:top-down pushes|hierarchy.signal_groups")

T = np.arange(48)
SHAPES = {
    "up": 20 + 2.0 * T,
    "down": 120 - 2.0 * T,
    "summer": 60 - 30 * np.cos(2 * np.pi * T / 12),
    "winter": 60 + 30 * np.cos(2 * np.pi * T / 12),
    "flat": np.full(48, 60),
    "sparse": np.full(48, 0.1),
}


def series_like(*shapes):
    """Six series of each shape, of very different sizes. One of the six starts late."""
    random, dates = np.random.default_rng(0), pd.date_range("2019-01-01", periods=48, freq="MS")
    return pd.concat(
        pd.DataFrame({"date": dates, "sales": random.poisson(SHAPES[shape]) * 3**i})
        .assign(region=shape, product=f"{shape}{i}")
        .iloc[7 * (i == 2) :]
        for shape in shapes
        for i in range(6)
    )


def test_groups_follow_trend_season_and_intermittency_and_can_be_queried(tmp_path):
    named = [{"name": "first", "where": "signal_group = 1"}]
    store = store_for(series_like(*SHAPES), tmp_path, hierarchy={"signal_groups": 6}, aggregates=named)
    pairs = store.export("series")[["region", "signal_group"]].drop_duplicates()
    assert sorted(pairs["signal_group"]) == [1, 2, 3, 4, 5, 6]
    assert set(store.query(by="signal_group")["series"].tail(1)) == {6}
    assert store.export("aggregates")["series"].max() == 6


@pytest.mark.slow
def test_the_backtest_groups_without_the_holdout(tmp_path):
    frame = series_like("flat", "sparse", "summer")
    jump = frame.assign(
        sales=frame["sales"] + 1e4 * frame.eval("date >= '2022-07-01' and product == 'flat0'")
    )
    hierarchy = {"method": "middle-out", "anchor": "signal_group", "signal_groups": 3}
    plain, jumped = (
        store_for(rows, tmp_path, hierarchy=hierarchy, evaluate={"holdout": 6, "select": 6}).export(
            "evaluation"
        )
        for rows in (frame, jump)
    )
    pd.testing.assert_frame_equal(plain.query("product != 'flat0'"), jumped.query("product != 'flat0'"))


def test_fewer_signals_than_groups_are_pointed_out(tmp_path):
    store = store_for(sales().assign(sales=4), tmp_path, hierarchy={"signal_groups": 50})
    assert set(store.export("series")["signal_group"]) == {1}
    assert "fall into only 1" in notices(tmp_path)


def test_a_column_of_the_same_name_is_not_overwritten(tmp_path):
    with pytest.raises(TallycastError, match="the data has a column of that name"):
        store_for(
            sales().assign(signal_group=1),
            tmp_path,
            {"attributes": "signal_group"},
            hierarchy={"signal_groups": 2},
        )


@pytest.mark.parametrize(
    ("shapes", "warning"),
    [(("up", "down"), "some trend up and others down"), (("summer", "winter"), "cancel out")],
)
def test_opposite_series_under_one_forecast_draw_a_warning_that_grouping_ends(tmp_path, shapes, warning):
    store_for(series_like(*shapes), tmp_path, hierarchy={"method": "top-down"})
    assert "opposite directions: under the grand total" in notices(tmp_path)
    assert warning in notices(tmp_path)
    grouped = {"method": "middle-out", "anchor": ["signal_group"], "signal_groups": 2}
    store_for(series_like(*shapes), tmp_path, hierarchy=grouped)
    assert "opposite" not in notices(tmp_path)


def test_noise_and_shared_signals_draw_none(tmp_path):
    store_for(series_like("up", "summer", "flat", "sparse"), tmp_path, hierarchy={"method": "top-down"})
    assert "opposite" not in notices(tmp_path)
