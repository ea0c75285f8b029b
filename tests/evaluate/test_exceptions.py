"""Faults planted among ordinary series, each of which has to be found and named."""

import numpy as np
import pandas as pd
import pytest
from samples import store_for

from tallycast.cli.main import app

FORECAST = {"horizon": 6, "models": ["esm", "theta", "intermittent"]}
FAULTS = {"spike": "outside_limits", "typo": "cleaned", "drift": "bias", "end": "ended", "units": "moved"}


def frame_of(series, step="MS"):
    dates = pd.date_range(end="2022-12-01", periods=max(map(len, series.values())), freq=step)
    return pd.concat(
        pd.DataFrame(
            {"date": dates[-len(y) :], "product": name, "sales": y, "price": 1000 if name == "drift" else 1}
        )
        for name, y in series.items()
    )


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """The run before lacks the last month, and has the series `units` as it should be."""
    random, month, folder = np.random.default_rng(0), np.arange(48), tmp_path_factory.mktemp("planted")
    season = 1 + 0.3 * np.sin(month * np.pi / 6)
    series = {f"plain{i}": random.poisson(20 * (1 + i) * season) for i in range(30)}
    series |= {f"lumpy{i}": random.poisson(30, 48) * (random.random(48) < 0.2) for i in range(30)}
    series["summer"] = random.poisson(900, 48) * np.isin(month % 12, [4, 5, 6, 7])
    series |= {name: random.poisson(100 * season) for name in FAULTS}
    series["spike"][-1] = 260
    series["typo"][-5] *= 10
    series["drift"][-5:] += 50 * np.arange(1, 6)
    series["end"][-5:] = 0
    store_for(frame_of(series).query("date < '2022-12-01'"), folder, forecast=FORECAST)
    series["units"] *= 3
    return store_for(frame_of(series), folder, forecast=FORECAST), folder


def test_planted_faults_lead_the_list_with_their_reasons(planted):
    listed = planted[0].exceptions()
    assert list(listed) == ["product", "reason", "size", "detail"]
    assert listed["size"].is_monotonic_decreasing
    assert listed["product"].is_unique
    leading = listed.head(5).set_index("product")
    assert set(leading.index) == set(FAULTS)
    assert leading["reason"].drop("spike").to_dict() == {k: v for k, v in FAULTS.items() if k != "spike"}
    assert "summer" not in set(listed["product"])
    assert len(listed) < 15


def test_the_sentences_give_the_numbers_of_the_export(planted):
    store = planted[0]
    listed, rows = (
        store.exceptions().set_index("product"),
        store.export("forecasts").set_index(["product", "date"]),
    )
    spike, typo = rows.loc["spike", "2022-12-01"], rows.loc["typo", "2022-08-01"]
    limits = f"{spike['lower']:g} to {spike['upper']:g}"
    assert (
        f"The last actual, 260 in Dec 2022, fell above its limits of {limits}." in listed["detail"]["spike"]
    )
    assert listed["size"]["typo"] == pytest.approx(typo["actual"] - typo["cleaned"])
    assert "nothing in the last 5 months" in listed["detail"]["end"]
    assert "a year earlier" in listed["detail"]["end"]
    before = store.export("forecasts", run=store.runs()["run"][0]).set_index(["product", "date"])
    moved = (rows["predict"] - before["predict"]).loc["units"]["2023":].sum()
    assert listed["size"]["units"] == pytest.approx(moved)


def test_the_list_can_be_ranked_in_money_filtered_and_cut_short(planted, capfd):
    store, folder = planted
    units, money = store.exceptions(), store.exceptions(times="price")
    assert money["product"][0] == "drift"
    assert money["size"][0] == pytest.approx(1000 * units.set_index("product")["size"]["drift"])
    for top in (1, 4, 7):
        pd.testing.assert_frame_equal(store.exceptions(top=top), units.head(top))
    assert list(store.exceptions("product = 'summer'")) == list(units)
    app(["exceptions", str(folder / "store"), "--where", "product = 'end'"], standalone_mode=False)
    assert capfd.readouterr().out.splitlines()[1].startswith("end,ended,")


def test_a_move_is_found_from_a_kept_lead_too(tmp_path):
    sections = {"forecast": {"horizon": 6, "models": "theta"}, "retention": {"runs": 1}}
    store_for(
        frame_of({"b": [10.0] * 30, "c": [5.0] * 30}).query("date < '2022-12-01'"), tmp_path, **sections
    )
    listed = store_for(
        frame_of({"a": [7.0] * 30, "b": [20.0] * 30, "c": [5.0] * 30}), tmp_path, **sections
    ).exceptions()
    assert listed.to_numpy().tolist() == [
        ["b", "moved", 50, "The forecast for 5 months rose from 50 to 100 since the last run."]
    ]


@pytest.mark.parametrize(
    ("interval", "step", "zeros"), [("hour", "h", 24), ("day", "D", 7), ("year", "YS", 3)]
)
def test_an_end_is_listed_at_any_interval_but_short_and_empty_series_are_not(tmp_path, interval, step, zeros):
    series = {
        "one": [4.0],
        "zeros": [0.0] * 20,
        "holes": [3.0, *[np.nan] * 19],
        "end": [50.0] * 30 + [0] * zeros,
    }
    store = store_for(
        frame_of(series, step), tmp_path, {"interval": interval}, forecast={"horizon": 3, "models": "theta"}
    )
    assert store.exceptions()[["product", "reason"]].to_numpy().tolist() == [["end", "ended"]]
