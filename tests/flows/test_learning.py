"""Whole runs that learn across series."""

import numpy as np
import pandas as pd
import pytest
from samples import findings, sales, store_for

SEASON = np.array([0.5, 0.4, 0.6, 0.8, 1, 1, 1, 1, 1.1, 1.2, 1.5, 1.9])


def long(y, start, freq):
    dates = pd.date_range(start, periods=y.shape[1], freq=freq)
    index = pd.MultiIndex.from_product(
        [[f"P{i:03d}" for i in range(len(y))], dates], names=["product", "date"]
    )
    return pd.DataFrame({"sales": y.ravel().astype(float)}, index).dropna().reset_index()


def lead_of(store, periods):
    return (
        store.export("forecasts").pivot(index="product", columns="date", values="predict").iloc[:, -periods:]
    )


@pytest.fixture(scope="module")
def noisy():
    """Fifty series with one season under much noise. The first five are only five months old."""
    y = np.random.default_rng(0).gamma(3, 10 * np.tile(SEASON, 4), (50, 48)).round()
    y[:5, :-5] = np.nan
    frame = long(y, "2020-01-01", "MS")
    return frame.assign(region=frame["product"].str[-1].astype(int) % 2)


@pytest.fixture(scope="module")
def noisy_run(noisy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("noisy")
    return folder, store_for(noisy, folder, forecast={"horizon": 12})


def test_the_total_and_young_series_get_the_season_that_all_share(noisy_run):
    lead = lead_of(noisy_run[1], 12)
    np.testing.assert_allclose(lead.sum(), 50 * 30 * SEASON, rtol=0.2)
    assert (lead.iloc[:5, 11] > 3 * lead.iloc[:5, 1]).all()


def test_the_run_says_what_it_learned_and_each_member_s_weight(noisy_run):
    folder, store = noisy_run
    models, learning = store.export("models"), findings(folder).learning
    np.testing.assert_allclose(models.groupby("product")["weight"].sum(), 1)
    assert {"shared", "gbm"} <= set(models["family"])
    assert learning.line().startswith("Weights from 3 backtests")
    assert learning.seasons[0].labels[0] == "Jan"
    np.testing.assert_allclose(learning.seasons[0].indices, SEASON, rtol=0.2)


def test_neither_shards_nor_the_order_of_rows_nor_cores_change_a_forecast(
    noisy, noisy_run, tmp_path, monkeypatch
):
    monkeypatch.setattr("tallycast.core.kernels.cores", lambda: 1)
    shuffled = noisy.sample(frac=1, random_state=0)
    other = store_for(shuffled, tmp_path, forecast={"horizon": 12}, compute={"shard_size": 7})
    for table in ("forecasts", "models"):
        pd.testing.assert_frame_equal(other.export(table), noisy_run[1].export(table), check_exact=True)


def test_nothing_after_an_origin_reaches_what_is_learned_from_it(noisy, noisy_run, tmp_path):
    """The backtest from January 2023 is the same when all that follows is changed, and series are added."""
    later = noisy["date"] >= "2023-01-01"
    added = noisy[later].assign(product=lambda rows: "A" + rows["product"])
    changed = pd.concat([noisy.assign(sales=noisy["sales"].mask(later, 7.0)), added])
    store_for(changed, tmp_path, forecast={"horizon": 12})

    def backtest(folder, frame):
        (run,) = (folder / "store/runs").glob("*/errors")
        errors = pd.read_parquet(run).join(
            pd.read_parquet(run.parent / "series.parquet")["product"], on="__series"
        )
        rows = errors.set_index("product")["backtest"].sort_index().loc["P005":]
        actual = frame.pivot(index="product", columns="date", values="sales").loc[rows.index].iloc[:, -12:]
        return (actual - np.array([np.frombuffer(row, np.float32) for row in rows])).sort_index()

    before = backtest(noisy_run[0], noisy).dropna()
    assert len(before) > 40
    np.testing.assert_allclose(backtest(tmp_path, changed).loc[before.index], before, atol=1e-3)


@pytest.mark.slow
def test_sparse_items_that_never_sell_at_weekends_add_up_to_none_then(tmp_path):
    open_days = np.arange(140) % 7 < 5
    y = np.random.default_rng(1).poisson(0.15 * open_days, (80, 140))
    store = store_for(long(y, "2024-01-01", "D"), tmp_path, {"interval": "day"}, forecast={"horizon": 7})
    total = lead_of(store, 7).sum().to_numpy()
    np.testing.assert_allclose(total[:5], 12, rtol=0.15)
    assert total[5:].max() < 0.5


def test_series_that_are_unlike_the_rest_keep_their_own_forecasts(tmp_path):
    random, months = np.random.default_rng(2), np.arange(60)
    y = random.poisson(200 * np.tile(SEASON, 5), (12, 60)).astype(float)
    y[0], y[1], y[2], y[3] = 5, 0, 50 * np.sin(months) - 10, 100 + 10 * months + random.normal(0, 1, 60)
    frame = long(y[:, :48], "2020-01-01", "MS")
    store = store_for(frame, tmp_path / "all", forecast={"horizon": 12})
    alone = store_for(
        frame, tmp_path / "alone", forecast={"horizon": 12, "models": ["esm", "theta", "intermittent"]}
    )
    pd.testing.assert_frame_equal(lead_of(store, 12)[:3], lead_of(alone, 12)[:3])
    np.testing.assert_allclose(lead_of(store, 12).iloc[3], y[3, 48:], rtol=0.02)
    assert "shared" not in set(alone.export("models")["family"])


@pytest.mark.parametrize(
    ("series", "forecast", "remark"),
    [(5, {}, "need 6 series"), (8, {"strategy": "select"}, "strategy: select"), (8, {}, "gbm needs 30")],
)
def test_the_summary_says_what_was_left_out(series, forecast, remark, tmp_path):
    store = store_for(sales(series), tmp_path, forecast={"horizon": 6} | forecast)
    assert remark in findings(tmp_path).learning.line()
    assert ("shared" in set(store.export("models")["family"])) == (remark == "gbm needs 30")


def test_bulk_orders_that_are_cut_from_each_item_stay_in_the_total(tmp_path):
    random = np.random.default_rng(4)
    y = random.poisson(20, (200, 48)) + 120 * (random.random((200, 48)) < 0.02)
    store = store_for(long(y, "2020-01-01", "MS"), tmp_path, forecast={"horizon": 6})
    assert lead_of(store, 6).sum().mean() == pytest.approx(200 * 22.4, rel=0.03)
