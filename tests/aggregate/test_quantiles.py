"""Whole runs on series that are drawn from known distributions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import sales, store_for
from scipy import stats

from tallycast import TallycastError

PERCENTS = [5, 50, 95, 99]
COLUMNS = [f"p{percent}" for percent in PERCENTS]
HISTORY, HORIZON = 72, 6
KNOWN = {
    "lumpy": stats.nbinom(0.3, 0.1),
    "counts": stats.poisson(3),
    "normal": stats.norm(100, 20),
    "right": stats.lognorm(0.7, loc=100, scale=10),
    "left": stats.gumbel_l(100, 8),
}


def run_on(rows, folder, **sections):
    dates = pd.date_range("2015-01-01", periods=rows.shape[1], freq="MS")
    product = np.repeat(np.arange(len(rows)), len(dates))
    frame = {"region": product // 10, "product": product, "date": np.tile(dates, len(rows))}
    forecast = {"horizon": HORIZON, "models": ["esm", "intermittent"]}
    return store_for(pd.DataFrame(frame | {"sales": rows.ravel()}), folder, forecast=forecast, **sections)


def lead(rows):
    return rows[rows["actual"].isna()]


@pytest.fixture(scope="module", params=KNOWN)
def simulated(request, tmp_path_factory):
    known = KNOWN[request.param]
    return known, run_on(known.rvs((200, HISTORY), random_state=1), tmp_path_factory.mktemp("simulated"))


def assert_they_hold(quantiles, outcomes):
    """With counts, a quantile's percent lies between the shares below it and up to it."""
    for percent, tolerance in zip(PERCENTS, [0.04, 0.1, 0.03, 0.015], strict=True):
        quantile = quantiles[f"p{percent}"].to_numpy()[:, None]
        assert (
            np.mean(outcomes < quantile) - tolerance
            < percent / 100
            < np.mean(outcomes <= quantile) + tolerance
        )


def test_the_quantiles_of_leaves_hold_and_are_skewed_as_the_errors_are(simulated):
    known, store = simulated
    rows = lead(store.export("forecasts", quantiles=PERCENTS))
    assert_they_hold(rows, known.rvs(4000, random_state=2))
    found, true = rows[COLUMNS[:3]].mean().to_numpy(), known.ppf([0.05, 0.5, 0.95])
    assert (found[2] - found[1]) / np.ptp(found) == pytest.approx(
        (true[2] - true[1]) / np.ptp(true), abs=0.06
    )


def test_the_quantiles_of_groups_hold(simulated):
    known, store = simulated
    rows = lead(store.query(by="region", quantiles=PERCENTS))
    assert_they_hold(rows, known.rvs((4000, 10), random_state=2).sum(axis=1))


def test_the_quantiles_of_lead_time_demand_hold(simulated):
    known, store = simulated
    rows = store.export("lead_demand", over=4, quantiles=PERCENTS)
    assert_they_hold(rows, known.rvs((4000, 4), random_state=2).sum(axis=1))


def test_a_large_group_has_nearly_normal_limits(simulated):
    rows, normal = (lead(simulated[1].query(limits=limits)) for limits in (None, "gaussian"))
    assert_allclose(rows[["lower", "upper"]], normal[["lower", "upper"]], atol=0.15 * rows["std"].max())


def test_running_totals_count_the_correlation_between_periods(tmp_path):
    walks = 1000 + np.random.default_rng(3).normal(size=(200, HISTORY + HORIZON)).cumsum(axis=1)
    rows = run_on(walks[:, :HISTORY], tmp_path).query(by="product", cumulative=True)
    true = np.sqrt(np.cumsum(np.arange(1, HORIZON + 1) ** 2))
    assert_allclose(rows.groupby("date")["std"].mean(), true, rtol=0.15)
    totals = walks[:, HISTORY:].cumsum(axis=1).ravel()
    assert 0.9 < np.mean((rows["lower"] <= totals) & (totals <= rows["upper"])) < 0.99


def test_one_odd_stretch_does_not_set_the_growth(tmp_path):
    rows = np.random.default_rng(4).normal(100, 2, (30, HISTORY))
    rows[:, -HORIZON - 2 : -HORIZON] -= 25
    std = lead(run_on(rows, tmp_path).query())["std"].to_numpy()
    # The last two months are the odd ones a year later, which the seasonal term widens.
    assert std[-3] < 1.2 * std[0]


def test_a_typo_does_not_set_the_limits(tmp_path):
    rows = np.random.default_rng(4).normal(100, 5, (1, HISTORY))
    rows[0, -10] *= 100
    assert lead(run_on(rows, tmp_path).export("forecasts"))["upper"].between(105, 125).all()


@pytest.mark.filterwarnings("ignore:top-down pushes")
def test_limits_hold_after_a_split_by_shares_that_are_out_of_date(tmp_path):
    trends = np.linspace(-1, 1, 20)[:, None] * np.arange(HISTORY + HORIZON)
    rows = np.round(100 + trends + np.random.default_rng(5).normal(0, 2, trends.shape))
    hierarchy = {"method": "top-down", "levels": [[]], "proportions": "historical"}
    store = run_on(rows[:, :HISTORY], tmp_path, hierarchy=hierarchy)
    leaves, outcome = lead(store.export("forecasts")), rows[:, HISTORY:].ravel()
    assert np.mean(np.abs(leaves["predict"] - outcome) < 2 * leaves["std"]) < 0.5
    for found in (
        leaves,
        lead(store.query(by="product")),
        lead(store.query(by="product", limits="gaussian")),
    ):
        assert np.mean((found["lower"] <= outcome) & (outcome <= found["upper"])) > 0.9


def test_a_leaf_of_zeros_that_is_given_a_share_has_limits_around_it(tmp_path):
    hierarchy = {"method": "top-down", "levels": [[]], "proportions": "equal"}
    rows = np.random.default_rng(6).negative_binomial(0.3, 0.1, (30, 24)) * (np.arange(30) > 0)[:, None]
    rows[1:, -4:] += np.arange(4)
    store = run_on(rows, tmp_path, hierarchy=hierarchy)
    first = lead(store.export("forecasts")).iloc[0]
    assert first["lower"] == 0 < first["predict"] < first["upper"]


@pytest.mark.parametrize("value", [1, 250.5])
def test_two_equal_observations_have_limits_of_some_width(tmp_path, value):
    store = run_on(np.full((1, 2), value), tmp_path)
    for rows in (lead(store.export("forecasts")), lead(store.query())):
        assert ((rows["lower"] < value) & (value < rows["upper"])).all()


def test_the_limits_are_quantiles_and_the_new_columns_come_last(store):
    rows = store.query(by="region", interval="quarter", quantiles=[97.5, 2.5, 50])
    assert rows.columns[-4:].tolist() == ["flags", "p97.5", "p2.5", "p50"]
    assert_array_equal(rows[["lower", "upper"]], rows[["p2.5", "p97.5"]])
    assert (rows["p50"] % 1 == 0).all()


def test_a_leaf_has_the_same_quantiles_in_an_export_as_in_a_query(store):
    exported = store.export("forecasts", quantiles=PERCENTS)
    asked = store.query(by=["region", "product"], quantiles=PERCENTS)
    assert_allclose(exported[["lower", "upper", *COLUMNS]], asked[["lower", "upper", *COLUMNS]])


def test_gaussian_limits_come_with_normal_quantiles(store):
    asked = store.query(limits="gaussian", quantiles=90), store.query(variance="sum", quantiles=90)
    for rows in (*asked, store.export("forecasts", limits="gaussian", quantiles=90)):
        assert_allclose(rows["p90"], rows["predict"] + stats.norm.ppf(0.9) * rows["std"])


def test_named_aggregates_may_differ_in_their_quantiles(tmp_path):
    named = [{"name": "a"}, {"name": "b", "by": "region", "quantiles": [90], "cumulative": True}]
    store = store_for(sales(3), tmp_path, aggregates=named)
    rows = store.export("aggregates")
    assert [*rows.columns[:3], rows.columns[-1]] == ["name", "region", "date", "p90"]
    assert_array_equal(rows["p90"].dropna(), store.query(by="region", quantiles=90, cumulative=True)["p90"])


@pytest.mark.parametrize(
    ("quantiles", "message"),
    [([50, 100], "100 is no quantile"), (-5, "-5 is no quantile"), (0.95, "as 95"), ("50,x", "quantiles")],
)
def test_a_bad_quantile_is_explained(store, quantiles, message):
    with pytest.raises(TallycastError, match=message):
        store.query(quantiles=quantiles)
