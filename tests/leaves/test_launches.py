import numpy as np
import pandas as pd
import pytest
from samples import store_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MONTHS = pd.date_range("2019-01-01", periods=48, freq="MS")
SEASON = 1 + 0.5 * np.sin(2 * np.pi * np.arange(12) / 12)
AGES = (1, 3, 6, 12, 18, 30)
LIFECYCLE = """product,start,end,like,scale,price
new,2023-04-15,,product = 'base',0.5,70
mean,,,"product IN ('base', 'double')",,70
old,,2023-06-30,,,
heir,2023-07-01,,product = 'old',,70
gone,,2022-09-30,,,
late heir,,,product = 'gone',,70
grandchild,,,product = 'new',4,70
""" + "".join(f"aged {age},,,product = 'base',,\n" for age in AGES)


def history():
    random = np.random.default_rng(0)
    levels = {"base": 100, "double": 200, "old": 400, "gone": 50} | {f"aged {age}": 300 for age in AGES}
    parts = {
        name: pd.DataFrame({"date": MONTHS, "product": name, "price": 1}).assign(
            sales=level * np.tile(SEASON, 4) * random.normal(1, 0.02, 48)
        )
        for name, level in levels.items()
    }
    parts["gone"].loc[45:, "sales"] = 0
    return pd.concat(part.tail(int(name[5:])) if "aged" in name else part for name, part in parts.items())


def run(folder, frame=None, table=LIFECYCLE, data=(), **sections):
    (folder / "life.csv").write_text(table)
    data = {"lifecycle": str(folder / "life.csv"), **dict(data)}
    return store_for(
        history() if frame is None else frame,
        folder,
        data,
        **{"forecast": {"horizon": 12, "models": ["esm"]}} | sections,
    )


def leads(store, column="predict"):
    rows = store.export("forecasts")
    return rows[rows["date"] > MONTHS[-1]].pivot(index="date", columns="product", values=column)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return run(tmp_path_factory.mktemp("launches"))


def test_a_new_series_is_the_mean_of_those_that_it_is_like_times_its_scale(store):
    lead = leads(store)
    np.testing.assert_allclose(lead["mean"], (lead["base"] + lead["double"]) / 2)
    np.testing.assert_allclose(lead["new"], 0.5 * lead["base"] * (np.arange(12) >= 3))
    np.testing.assert_allclose(lead["grandchild"], 2 * lead["base"])
    assert list(leads(store, "flags")["new"].str.split().str[-1]) == ["inactive"] * 3 + ["like"] * 9


def test_a_successor_takes_over_what_the_old_part_would_have_sold(store):
    lead = leads(store)
    assert (lead["old"][6:] == 0).all()
    assert (lead["heir"][:6] == 0).all()
    assert (leads(store, "upper")["old"][6:] == 0).all()
    np.testing.assert_allclose(lead["old"] + lead["heir"], 400 * SEASON, rtol=0.05)
    assert (lead["gone"] == 0).all()
    np.testing.assert_allclose(lead["late heir"], 50 * SEASON, rtol=0.05)


def test_a_series_moves_to_its_own_level_and_keeps_the_season_meanwhile(store):
    lead = leads(store)[[f"aged {age}" for age in AGES]]
    levels = lead.mean().to_numpy()
    assert 100 < levels[0] < 200
    assert (np.diff(levels[:4]) > 0).all()
    np.testing.assert_allclose(levels[2:], 300, rtol=0.1)
    np.testing.assert_allclose(lead["aged 3"] / levels[1], SEASON, rtol=0.05)
    weights = store.export("models").groupby(["product", "family"])["weight"].sum().unstack()
    assert weights["like"][["new", "aged 12", "aged 18"]].tolist() == [1, 1, 0.5]
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert not leads(store, "flags")["aged 30"].str.contains("like").any()


@pytest.mark.parametrize("product", ["mean", "new"])
def test_new_series_count_in_queries_and_their_limits_allow_for_a_wrong_guess(store, product):
    lead = leads(store)
    group = store.query(where="price = 70").tail(12)
    np.testing.assert_allclose(
        group["predict"], lead[["new", "mean", "heir", "late heir", "grandchild"]].sum(axis=1)
    )
    alone = store.query(where=f"product = '{product}'").tail(6)
    assert (alone["upper"] > 1.5 * alone["predict"]).all()


def test_shards_and_temporal_reconciliation_leave_the_lifecycle_as_it_is(store, tmp_path):
    other = run(tmp_path, compute={"shard_size": 4}, temporal={"interval": "quarter"})
    lead, before = leads(other), leads(store)
    set_by_it = ["new", "mean", "old", "heir", "gone", "late heir", "grandchild", "aged 3"]
    pd.testing.assert_frame_equal(lead[set_by_it], before[set_by_it])
    assert not lead["base"].equals(before["base"])


def test_forecasts_made_elsewhere_end_with_their_series_and_serve_new_ones(tmp_path):
    dates = pd.date_range(end="2023-02-01", periods=6, freq="MS")
    frame = pd.DataFrame({"date": dates, "product": "old", "sales": [5, 5, 5, 5, None, None], "plan": 6})
    table = "product,start,end,like,scale\nold,,2023-01-31,,\nheir,2023-02-01,,product = 'old',2\n"
    lead = leads(run(tmp_path, frame, table, {"predict": "plan"}, forecast={"horizon": 2}))
    assert lead.to_dict("list") == {"heir": [0, 12], "old": [6, 0]}


def test_excluded_periods_do_not_reach_the_forecast(tmp_path):
    frame = history().query("product == 'base'")
    frame.loc[40:, "sales"] = 0
    (tmp_path / "out.csv").write_text("where,from,to\nproduct = 'base',2022-05,2022-12\n")
    store = store_for(
        frame,
        tmp_path,
        {"exclude": str(tmp_path / "out.csv")},
        forecast={"horizon": 12},
        temporal={"interval": "quarter"},
    )
    np.testing.assert_allclose(leads(store)["base"], 100 * SEASON, rtol=0.06)
    rows = store.export("forecasts")
    assert list(np.flatnonzero(rows["flags"].str.contains("excluded"))) == list(range(40, 48))
    assert (rows["actual"][40:48] == 0).all()
