"""The stage as a run uses it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import store_for

import tallycast

CONFIGS = Path(__file__).parents[3] / "config"


def test_the_airline_example_gives_the_papers_figures(tmp_path):
    store = tallycast.run(CONFIGS / "airline.yaml", set={"store": tmp_path}, direct=True)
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
