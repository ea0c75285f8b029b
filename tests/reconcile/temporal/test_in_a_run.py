"""The stage as a run uses it."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from samples import ROOT, findings, store_for

import tallycast
from tallycast.report.digest import temporal_weight


def test_the_airline_example_gives_the_papers_figures(tmp_path):
    store = tallycast.run(ROOT / "config" / "airline.yaml", set={"store": tmp_path}, direct=True)
    fit = store.export("statistics").iloc[0]
    assert (fit["NOBS"], fit["NMISSA"], fit["TSS"], round(fit["SST"], 2)) == (
        156,
        12,
        13_371_737,
        2_058_044.16,
    )
    assert fit["RMSE"] == pytest.approx(12.5262, rel=0.2)


def yearly(dates):
    return 100 + 60 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)


@pytest.mark.parametrize(
    ("fine", "coarse", "freq", "coarse_freq", "horizon"),
    [("day", "month", "D", "MS", 92), ("hour", "day", "h", "D", 92 * 24)],
)
def test_a_short_series_inherits_the_yearly_season_of_its_history(
    tmp_path, fine, coarse, freq, coarse_freq, horizon
):
    """The data is a summer, at the foot of the season. The lead climbs into the winter."""
    dates = pd.date_range("2018-01-01", "2023-08-31 23:00", freq=freq)
    sales = pd.Series(yearly(dates) + np.random.default_rng(0).normal(0, 2, len(dates)), dates.rename("date"))
    sales[:"2023-05"].resample(coarse_freq).sum().rename("sales").to_csv(tmp_path / "history.csv")
    store = store_for(
        sales["2023-06":].rename("sales").reset_index(),
        tmp_path,
        {"interval": fine},
        forecast={"horizon": horizon},
        temporal={"interval": coarse, "history": str(tmp_path / "history.csv"), "weight": 1},
    )
    lead = store.export("forecasts").tail(horizon)
    truth = yearly(pd.DatetimeIndex(lead["date"]))
    assert np.abs(lead["predict"] - truth).mean() < 0.25 * np.abs(lead["base"] - truth).mean()


def test_a_learned_weight_is_stated_and_used_whatever_the_shard_size(tmp_path):
    """Seven months of weeks hold no yearly season. The monthly history does."""
    random, dates = np.random.default_rng(0), pd.date_range("2018-01-01", "2023-07-02", name="date")
    days = pd.DataFrame({f"P{i}": yearly(dates) + random.normal(0, 9, len(dates)) for i in range(4)}, dates)
    long = partial(pd.melt, var_name="product", value_name="sales", ignore_index=False)
    long(days[:"2022-12"].resample("MS").sum()).to_csv(tmp_path / "history.csv")

    def run(name, shard_size, **weight):
        store = store_for(
            long(days["2022-12-05":].resample("7D").sum()).reset_index(),
            tmp_path / name,
            {"interval": "week"},
            forecast={"horizon": 12, "models": ["esm"]},
            temporal={"interval": "month", "history": str(tmp_path / "history.csv"), **weight},
            compute={"shard_size": shard_size},
        )
        return findings(tmp_path / name).temporal_weight, store.export("forecasts")

    (learned, whole), (again, _) = run("whole", 4), run("sharded", 3)
    assert learned == again
    assert learned.weight >= 0.25
    assert max(learned.leaves, learned.groups) < 0
    assert f"{learned.weight:g}; in a backtest" in temporal_weight(learned).text
    stated, fixed = run("fixed", 4, weight=learned.weight)
    assert stated is None
    pd.testing.assert_frame_equal(whole, fixed)
