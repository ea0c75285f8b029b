import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import sales, store_for
from scipy.stats import norm

import tallycast
from tallycast import TallycastError

NORTH = "region = 'North'"
Z = norm.ppf(0.975)


def test_same_copies_the_variance_of_the_direct_forecast(store):
    rows = store.query(NORTH, variance="same")
    assert (rows["std"] > 0).all()
    assert_allclose(rows["std"], rows["direct_std"])


def test_proportional_scales_it_by_the_ratio_of_the_predictions(store):
    rows = store.query(NORTH, variance="proportional")
    assert_allclose(
        rows["std"] ** 2, (rows["predict"] / rows["direct_predict"]) ** 2 * rows["direct_std"] ** 2
    )


@pytest.mark.parametrize("statistic", ["total", "average"])
def test_sum_adds_the_variances_of_the_leaves(store, statistic):
    variances = store.export("forecasts").query("region == 'North'").groupby("date")["std"]
    expected = variances.apply(lambda std: (std**2).sum() / (len(std) ** 2 if statistic == "average" else 1))
    assert_allclose(store.query(NORTH, variance="sum", statistic=statistic)["std"] ** 2, expected)


def test_the_actuals_of_a_straddling_period_add_no_variance(store):
    months = store.query(NORTH, variance="sum").set_index("date")["std"]
    year = store.query(NORTH, variance="sum", interval="year")["std"].iloc[-1]
    assert year**2 == pytest.approx((months["2022-07":"2022-12"] ** 2).sum())


@pytest.mark.parametrize("level", [50, 95])
def test_gaussian_limits_lie_z_standard_errors_away(store, level):
    rows = store.query(NORTH, variance="sum", level=level)
    spread = norm.ppf(0.5 + level / 200) * rows["std"]
    assert_allclose(rows["lower"], rows["predict"] - spread)
    assert_allclose(rows["upper"], rows["predict"] + spread)


def test_shift_moves_the_limits_of_the_direct_forecast(store):
    rows = store.query(NORTH, variance="sum", limits="shift")
    for limit in ("lower", "upper"):
        assert_allclose(rows[limit], rows[f"direct_{limit}"] + rows["predict"] - rows["direct_predict"])


def test_the_direct_forecast_is_smoothing_of_the_summed_actuals(store):
    rows = store.query(NORTH)
    alone = tallycast.forecast(
        rows.dropna(subset="actual"), value="actual", interval="month", horizon=7, models="esm"
    )
    assert_allclose(rows[["direct_predict", "direct_std"]], alone[["predict", "std"]])


def test_the_direct_forecast_of_a_straddling_year_builds_on_its_actuals(tmp_path):
    frame = pd.DataFrame(
        {"date": pd.date_range("2017-01-01", periods=45, freq="MS"), "sales": [10] * 36 + [2] * 9}
    )
    last = store_for(frame, tmp_path).query(interval="year").iloc[-1]
    assert last["direct_predict"] == pytest.approx(9 * 2 + 120 * 3 / 12)


def test_no_limit_is_negative_where_no_actual_is(store):
    rows = store.query("product = 'P03'").tail(7)
    assert (rows["predict"] - Z * rows["std"] < 0).all()
    assert (rows[["lower", "direct_lower"]] == 0).all(axis=None)


def made_elsewhere(tmp_path, actual, **data):
    """Two series of four months and a lead of one. The second lacks a prediction for its first month."""
    frame = pd.DataFrame(
        {
            "product": np.repeat(["a", "b"], 5),
            "date": np.tile(pd.date_range("2020-01-01", periods=5, freq="MS"), 2),
            "sales": actual,
            "predict": [1, 2, 3, 4, 5, None, 20, 30, 40, 50],
            "std": np.repeat([3, 4], 5),
        }
    )
    return store_for(frame, tmp_path, {"predict": "predict", **data}, forecast={})


def test_a_missing_prediction_takes_its_actual_but_a_missing_actual_stays_out(tmp_path):
    store = made_elsewhere(tmp_path, [2, 2, 2, 2, None, 11, 21, None, 41, None], std="std")
    rows = store.query(variance="sum")
    assert rows["predict"].tolist() == [12, 22, 33, 44, 55]
    assert rows["actual"][:4].tolist() == [13, 23, 2, 43]
    assert rows["flags"].tolist() == ["", "", "partial", "", ""]
    assert_allclose(rows["std"], 5)
    filled = pd.DataFrame({"date": rows["date"][:4], "y": [13, 23, 32, 43]})
    alone = tallycast.forecast(filled, value="y", interval="month", horizon=1, models="esm")
    assert_allclose(rows["direct_predict"], alone["predict"])


def test_proportional_keeps_the_direct_variance_and_flags_where_that_forecast_is_zero(tmp_path):
    rows = made_elsewhere(tmp_path, [0, 0, 0, 0, None] * 2).query(variance="proportional")
    assert (rows["flags"] == "direct_zero").all()
    assert_allclose(rows["std"], rows["direct_std"])


def test_sum_is_refused_for_leaves_without_standard_errors(tmp_path):
    with pytest.raises(TallycastError, match=r"Set data\.std"):
        made_elsewhere(tmp_path, [1, 2, 3, 4, None] * 2).query(variance="sum")


def test_the_direct_forecast_chooses_by_the_runs_criterion(tmp_path):
    frame, chosen = sales(12).assign(sales=lambda rows: rows["sales"] ** 3), {}
    for criterion in ("rmse", "mdape"):
        options = {"horizon": 7, "models": "esm", "strategy": "select", "criterion": criterion}
        store = store_for(frame, tmp_path / criterion, forecast=options)
        chosen[criterion] = store.query(by=["region", "product"])["direct_predict"]
        assert_allclose(chosen[criterion], store.export("forecasts")["predict"])
    assert not np.allclose(*chosen.values())
