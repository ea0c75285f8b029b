"""Whole runs with each method."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from reconcile.hierarchy.dense import dense_mint, dense_weights, summing
from reconcile.hierarchy.runs import (
    assert_moved,
    assert_one_ratio,
    assert_refused_before_forecasting,
    lead_of,
    leaves_of,
)
from samples import ROOT, config_for, findings, sales, store_for

import tallycast
from tallycast.reconcile.hierarchy import mint_solver
from tallycast.settings.load import load_settings

pytestmark = pytest.mark.filterwarnings("ignore:MinT|hierarchy.anchor")

METHODS = {
    "top-down": {"method": "top-down", "levels": [[], ["region"]]},
    "historical": {"method": "top-down", "proportions": "historical"},
    "equal": {"method": "top-down", "proportions": "equal", "levels": [[], ["region"]]},
    "middle-out": {"method": "middle-out", "anchor": ["region"]},
    "mint": {"method": "mint", "levels": [[], ["region"], ["signal_group"]], "signal_groups": 3},
}


def given_forecasts(predictions, actuals=10.0, **columns):
    """Forecasts made elsewhere for one month of lead. The total's own forecast is the sum of `actuals`."""
    dates = pd.date_range("2022-01-01", periods=7, freq="MS")
    actuals = np.broadcast_to(actuals, len(predictions))
    return pd.concat(
        pd.DataFrame({"date": dates, "product": f"P{i}", "sales": [y] * 6 + [None], "p": [None] * 6 + [p]})
        for i, (y, p) in enumerate(zip(actuals, predictions, strict=True))
    ).assign(**columns)


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_every_method_adds_up_whatever_the_shard_size(tmp_path, name):
    plainly = {"temporal": {"interval": "quarter"}, "forecast": {"horizon": 7, "models": "theta"}}
    sections = {"hierarchy": METHODS[name], **plainly}
    store = store_for(sales(), tmp_path / "a", **sections)
    leaves = leaves_of(store)
    assert (leaves["predict"] >= 0).all()
    total = store.query().set_index("date")["predict"]
    np.testing.assert_allclose(leaves.groupby("date")["predict"].sum(), total)
    np.testing.assert_allclose(store.query(by="region").groupby("date")["predict"].sum(), total)
    assert lead_of(store.query(interval="quarter"))["predict"].sum() == pytest.approx(total[-7:-1].sum())

    sharded = store_for(sales(), tmp_path / "b", compute={"shard_size": 5}, **sections)
    pd.testing.assert_frame_equal(leaves_of(sharded), leaves, rtol=1e-10)
    plain = leaves_of(store_for(sales(), tmp_path / "a", **plainly))
    pd.testing.assert_frame_equal(plain[["base", "std"]], leaves[["base", "std"]])
    assert (plain["predict"] - leaves["predict"]).abs().max() > 0.01


def test_top_down_meets_the_direct_forecast_and_keeps_proportions(tmp_path):
    store = store_for(sales(), tmp_path, hierarchy={"method": "top-down"})
    total = store.query()
    np.testing.assert_allclose(total["predict"], total["direct_predict"])
    assert_one_ratio(leaves_of(store), ["date"])
    assert_moved(leaves_of(store))


def test_top_down_passes_through_each_level(tmp_path):
    store = store_for(sales(), tmp_path, hierarchy=METHODS["top-down"])
    np.testing.assert_allclose(store.query()["predict"], store.query()["direct_predict"])
    assert_one_ratio(store.query(by="region"), ["date"], before="direct_predict")
    assert_one_ratio(leaves_of(store), ["date", "region"])


def test_middle_out_trusts_its_anchor(tmp_path):
    store = store_for(sales(), tmp_path, hierarchy=METHODS["middle-out"])
    regions = store.query(by="region")
    np.testing.assert_allclose(regions["predict"], regions["direct_predict"])
    assert_one_ratio(leaves_of(store), ["date", "region"])


def test_historical_shares_are_those_of_each_series_own_mean(tmp_path):
    store = store_for(sales(), tmp_path, hierarchy=METHODS["historical"])
    means = sales().groupby("product")["sales"].mean()
    expected = np.outer(lead_of(store.query())["direct_predict"], means / means.sum())
    found = lead_of(leaves_of(store)).pivot(index="date", columns="product", values="predict")
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("predictions", "proportions", "sign", "expected", "flags"),
    [
        ([2, 1, 0], "forecast", "auto", [20, 10, 0], ["", "", ""]),
        ([0, 0, 0], "forecast", "auto", [10, 10, 10], ["equal_split"] * 3),
        ([5, -5, 0], "forecast", "any", [20, 10, 0], ["", "", ""]),
        ([1, 2, 6], "equal", "auto", [8, 9, 13], ["", "", ""]),
        ([1, 20, 40], "equal", "auto", [0, 5, 25], ["clipped", "", ""]),
        ([3, 20, 40], "equal", "any", [-8, 9, 29], ["", "", ""]),
    ],
)
def test_a_total_is_split_by_its_proportions_within_the_sign(
    tmp_path, predictions, proportions, sign, expected, flags
):
    hierarchy = {"method": "top-down", "proportions": proportions}
    frame = given_forecasts(predictions)
    leaves = leaves_of(
        store_for(frame, tmp_path, {"predict": "p"}, hierarchy=hierarchy, forecast={"sign": sign})
    )
    np.testing.assert_allclose(lead_of(leaves)["predict"], expected)
    assert lead_of(leaves)["flags"].tolist() == flags
    assert (leaves.dropna(subset="actual")["predict"] == 10).all()


@pytest.mark.parametrize("method", ["top-down", "mint"])
def test_a_series_with_no_history_keeps_the_forecast_that_it_came_with(tmp_path, method):
    frame = given_forecasts([2, 1, 7]).query("product != 'P2' or p.notna()").assign(sd=1)
    data = {"predict": "p", "std": "sd"}
    lead = lead_of(leaves_of(store_for(frame, tmp_path, data, hierarchy={"method": method}, forecast={})))
    assert lead["predict"].iloc[2] == 7
    assert lead["predict"].iloc[:2].sum() == pytest.approx(20)
    assert any("2 series have fewer than 3" in text for text in findings(tmp_path).notices) == (
        method == "mint"
    )


@pytest.mark.parametrize("weights", ["ols", "structural", "variance", "shrinkage"])
def test_mint_in_a_run_equals_a_dense_solve_of_its_queries(tmp_path, weights):
    frame = sales().query("date >= '2019-09-01'").assign(dear=lambda rows: rows["price"] > 50)
    hierarchy = {"method": "mint", "weights": weights, "levels": [[], ["region"], ["dear"], ["product"]]}
    store = store_for(frame, tmp_path, {"attributes": ["dear"]}, hierarchy=hierarchy)
    series, leaves = store.export("series"), leaves_of(store)
    rows = pd.concat(store.query(by=by) for by in ([], "region", "dear"))
    actual, base = (
        np.concatenate([rows[node], leaves[leaf]]).reshape(18, -1)
        for node, leaf in (("actual", "actual"), ("direct_predict", "base"))
    )
    codes = [pd.factorize(series[name], sort=True)[0] for name in ("region", "dear")]
    s = summing(np.array([0 * codes[0], 1 + codes[0], 4 + codes[1]]))
    w = dense_weights(weights, s, (actual - base)[:, :-7])
    found = leaves["predict"].to_numpy().reshape(12, -1)
    np.testing.assert_allclose(found[:, -7:], dense_mint(s, w, base[:, -7:], np.ones(12, bool)), atol=1e-7)
    assert np.array_equal(found[:, :-7], base[6:, :-7])


def test_nodes_are_reconciled_in_time_as_a_run_of_their_own_would_be(tmp_path):
    whole = sales(months=60).query("product not in ('P04', 'P09')")
    quarter = whole["date"].dt.to_period("Q").dt.start_time
    older = whole.assign(date=quarter).query("'2019-04-01' <= date < '2021-01-01'")
    older.groupby(["region", "product", "date"])["sales"].sum().to_csv(tmp_path / "older.csv")
    older.groupby("date")["sales"].sum().to_csv(tmp_path / "total.csv")
    frame = whole.query("date >= '2021-01-01'")

    def run(rows, name, **sections):
        temporal = {"interval": "quarter", "history": str(tmp_path / f"{name}.csv")}
        forecast = {"horizon": 6, "models": ["esm"]}
        return store_for(rows, tmp_path / name, temporal=temporal, forecast=forecast, **sections).query()

    split = run(frame, "older", hierarchy={"method": "top-down"}, compute={"shard_size": 3})
    alone = run(frame.groupby("date", as_index=False)["sales"].sum(), "total")
    np.testing.assert_allclose(split["predict"], alone["predict"])


def test_the_evaluation_scores_each_level_on_forecasts_from_before_the_holdout(tmp_path):
    frame, hierarchy = sales(), METHODS["top-down"]
    store_for(frame, tmp_path, hierarchy=hierarchy, evaluate={"holdout": 7, "select": 6})
    earlier = store_for(frame.query("date < '2021-12-01'"), tmp_path / "earlier", hierarchy=hierarchy)
    rows = leaves_of(earlier).query("date >= '2021-12-01'").merge(frame).assign(total=0)
    scores = findings(tmp_path).evaluation.levels
    assert [(score.level, score.nodes) for score in scores] == [("total", 1), ("region", 3), ("leaves", 12)]
    for score, by in zip(scores, ["total", "region", "product"], strict=True):
        sums = rows.groupby([by, "date"])[["sales", "base", "predict"]].sum()
        rmse = sums.sub(sums["sales"], axis=0).pow(2).groupby(by).mean().pow(0.5).mean()
        assert (score.rmse_before, score.rmse_after) == pytest.approx((rmse["base"], rmse["predict"]))


@pytest.mark.parametrize("name", METHODS)
def test_gaps_and_series_born_in_the_holdout_give_no_nan(tmp_path, name):
    frame = sales().query("region != 'West' or date >= '2022-04-01'").copy()
    frame.loc[frame.index[::9], "sales"] = np.nan
    store = store_for(frame, tmp_path, hierarchy=METHODS[name], evaluate={"holdout": 6, "select": 6})
    assert np.isfinite(leaves_of(store)["predict"]).all()
    scores = findings(tmp_path).evaluation.levels
    assert scores[-1].nodes == 8
    assert np.isfinite([(score.rmse_before, score.rmse_after) for score in scores]).all()


@pytest.mark.parametrize(
    ("hierarchy", "message"),
    [
        ({"levels": [["regoin"]]}, 'hierarchy.levels: .*Did you mean "region"'),
        ({"levels": [["signal_group"]]}, "needs hierarchy.signal_groups"),
        ({"method": "middle-out"}, "hierarchy.anchor is missing"),
        ({"method": "middle-out", "anchor": ["area"]}, 'hierarchy.anchor: .*"area"'),
        (
            {"method": "top-down", "levels": [["region"], ["signal_group"]], "signal_groups": 2},
            "cross. Write",
        ),
    ],
)
def test_wrong_levels_are_refused_before_anything_is_forecast(tmp_path, hierarchy, message):
    assert_refused_before_forecasting(config_for(sales(), tmp_path, hierarchy=hierarchy), message)


def test_a_key_that_the_method_does_not_use_is_pointed_out(tmp_path):
    store_for(sales(), tmp_path, hierarchy={"method": "mint", "anchor": ["region"]})
    assert "hierarchy.anchor is for middle-out, so mint does not use it." in findings(tmp_path).notices


@pytest.mark.slow
def test_a_run_without_the_section_imports_none_of_it(tmp_path):
    code = (
        f"import sys, tallycast; tallycast.run({config_for(sales(), tmp_path)}, direct=True); "
        f"sys.exit({mint_solver.__package__!r} in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_the_example_runs_and_meets_its_locks(tmp_path):
    settings = load_settings(
        ROOT / "config" / "hierarchy.yaml", [f"store={tmp_path}", "evaluate=", "forecast.models=[theta]"]
    )
    store = tallycast.run(settings.model_dump(mode="json", by_alias=True, exclude_unset=True), direct=True)
    for lock in pd.read_csv(ROOT / "config" / "locks.csv").fillna({"where": "true"}).itertuples():
        assert store.query(where=lock.where).set_index("date")["predict"][lock.to] == pytest.approx(
            lock.value
        )


def test_a_node_plans_with_the_mean_of_its_leaves_inputs(tmp_path):
    frame = sales(months=48).query("product not in ('P04', 'P09')")
    frame = frame.assign(offer=(frame["date"].dt.month + frame["date"].dt.year) % 5 // 4 * frame["price"])
    frame["sales"] = (frame["sales"] + 2 * frame["offer"]).where(frame["date"] < "2022-07-01")
    total = frame.groupby("date", as_index=False).agg(
        {"sales": lambda y: y.sum(min_count=1), "offer": "mean"}
    )
    split = store_for(frame, tmp_path / "a", {"inputs": "offer"}, hierarchy={"method": "top-down"}).query()
    alone = store_for(total, tmp_path / "b", {"inputs": "offer"}, forecast={"horizon": 7, "models": "esm"})
    np.testing.assert_allclose(split["predict"], alone.query()["predict"])
    assert (lead_of(split)["predict"] - lead_of(split)["direct_predict"]).max() > 500


@pytest.mark.parametrize("method", ["top-down", "mint"])
def test_a_launch_and_an_end_keep_their_forecasts_and_no_lock_revives_an_end(tmp_path, method):
    life = "region,product,start,end,like\nNorth,P03,,2022-08-31,\nSouth,P01,,2022-08-31,\n"
    life += "West,new,2022-09-01,,price = 25\n"
    (tmp_path / "life.csv").write_text(life, encoding="utf-8")

    def run(lock):
        (tmp_path / "locks.csv").write_text(f"where,date,value\n{lock}\n", encoding="utf-8")
        hierarchy = {"method": method, "locks": str(tmp_path / "locks.csv")}
        data, forecast = {"lifecycle": str(tmp_path / "life.csv")}, {"horizon": 7, "models": "theta"}
        return store_for(sales(6), tmp_path, data, hierarchy=hierarchy, forecast=forecast)

    store = run(",2023-01-01,5000")
    lead = lead_of(leaves_of(store))
    told = lead["product"].isin(["P01", "P03", "new"]) & (lead["date"] < "2023")
    assert lead["predict"][told].equals(lead["base"][told])
    assert_moved(lead[~told & (lead["date"] < "2023")])
    assert lead.query("product == 'P01'")["predict"].tolist()[2:] == [0] * 5
    assert store.query()["predict"].iloc[-1] == pytest.approx(5000)
    with pytest.raises(
        tallycast.TallycastError, match=r"line 2: by data.lifecycle, none of the lock's series"
    ):
        run("product = 'P01',2022 Q4,10")
