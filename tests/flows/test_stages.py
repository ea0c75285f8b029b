import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nightly import contents, run
from numpy.testing import assert_allclose
from samples import config_for, sales, store_for

import tallycast
from tallycast import TallycastError

# The stages of the fixture `store`.
SECTIONS = {"temporal": {"interval": "quarter"}, "evaluate": {"holdout": 6, "select": 6}}


@pytest.mark.slow
@settings(max_examples=2)
@given(st.integers(1, 11))
def test_shard_size_changes_nothing(store, tmp_path_factory, size):
    sharded = store_for(sales(), tmp_path_factory.mktemp("shards"), compute={"shard_size": size}, **SECTIONS)
    for table in ("series", "forecasts", "benchmarks", "models", "evaluation"):
        pd.testing.assert_frame_equal(sharded.export(table), store.export(table), check_exact=True)
    pd.testing.assert_frame_equal(sharded.query("price > 30"), store.query("price > 30"), rtol=1e-9)


@pytest.mark.slow
@settings(max_examples=4)
@given(
    st.integers(20, 32), st.sampled_from([0, 0.5, 1]), st.sampled_from([0, 0.5, 1]), st.sampled_from([0.5, 1])
)
def test_fine_periods_add_up_to_their_benchmarks(tmp_path_factory, months, rho, power, weight):
    temporal = {"interval": "quarter", "rho": rho, "lambda": power, "weight": weight}
    store = store_for(sales(6, months, seed=months), tmp_path_factory.mktemp("law"), temporal=temporal)
    benchmarks = store.export("benchmarks").set_index(["product", "date"])["predict"]
    quarters = store.query(by="product", interval="quarter").set_index(["product", "date"])["predict"]
    assert len(benchmarks) > 6 * 5
    assert_allclose(quarters[benchmarks.index], benchmarks, rtol=1e-9, atol=1e-9)


def test_leaf_limits_lie_around_the_reconciled_prediction(tmp_path):
    temporal = {"interval": "quarter", "weight": 1}
    rows = store_for(sales(3), tmp_path, temporal=temporal).export("forecasts")
    assert rows.columns.tolist()[:11] == [
        *("region", "product", "date", "actual", "predict", "std", "lower", "upper", "error", "base", "flags")
    ]
    ahead = rows[rows["actual"].isna()]
    assert not np.allclose(ahead["predict"], ahead["base"])
    assert ((ahead["lower"] < ahead["predict"]) & (ahead["predict"] < ahead["upper"])).all()
    # Quantiles of counts of 40 and more are close to the normal ones.
    assert_allclose(ahead["upper"] - ahead["lower"], 2 * 1.96 * ahead["std"], rtol=0.25)


def test_odd_series_get_finite_limits_and_a_flag(tmp_path):
    dates = pd.date_range("2020-01-01", periods=30, freq="MS")
    odd = {"all_zero": np.zeros(30), "constant": np.full(30, 5.0), "short": np.array([3.0])}
    frame = pd.concat(
        pd.DataFrame({"product": k, "date": dates[-len(y) :], "sales": y}) for k, y in odd.items()
    )
    store = store_for(frame, tmp_path, **SECTIONS)
    rows = store.export("forecasts")
    assert np.isfinite(rows[["predict", "std", "lower", "upper"]]).all(axis=None)
    for name, y in odd.items():
        last = rows[rows["product"] == name].iloc[-1]
        assert name in last["flags"].split()
        assert last["predict"] == pytest.approx(y[-1])
        assert np.isfinite(store.query(f"product = '{name}'")[["lower", "upper"]]).all(axis=None)


@pytest.mark.slow
def test_the_bundled_example_has_its_totals_and_its_straddling_week(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store = tallycast.run(direct=True)
    assert (tmp_path / "runs" / "example").is_dir()
    assert len(store.export("series")) == 439
    assert store.query()["actual"].sum() == 336_776
    days = store.query("origin = 'JFK'").set_index("date")
    assert days["actual"].sum() == 111_279

    week = store.query("origin = 'JFK'", interval="week").set_index("date").loc["2013-12-30"]
    so_far, lead = (
        days.loc["2013-12-30":, "actual"].sum(),
        days.loc["2014-01-01":"2014-01-05", "predict"].sum(),
    )
    benchmarks = store.export("benchmarks").query("origin == 'JFK'").groupby("date")["predict"].sum()
    assert np.isnan(week["actual"])
    assert week["predict"] == pytest.approx(so_far + lead)
    assert week["predict"] == pytest.approx(benchmarks["2013-12-30"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"aggregates": [{"name": "x", "where": "region = 'East'"}]}, 'Aggregate "x".*matches no series'),
        ({"evaluate": {"holdout": 30, "select": 12}}, "the data has 41"),
        ({"temporal": {"interval": "month"}}, "not coarser"),
    ],
)
def test_bad_input_is_refused_before_any_forecast_and_leaves_the_store_as_it_was(tmp_path, change, message):
    run(config_for(sales(3), tmp_path))
    before, begun = contents(tmp_path / "store"), []
    with pytest.raises(TallycastError, match=message):
        run(config_for(sales(4), tmp_path) | change, progress=lambda stage, *_: begun.append(stage))
    assert contents(tmp_path / "store") == before
    assert "Forecast the leaves" not in begun
