import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import command, sales, store_for

from tallycast import TallycastError
from tallycast.aggregate.calibration import PeriodCovariance

AMOUNTS = ["predict", "std", "lower", "upper", "p90"]
LEAD_TIMES = [1, 2, 3, 7, 8, None, 0, 2.5, -1, 4, 4, 4]


@pytest.fixture(scope="module")
def stocked(tmp_path_factory):
    """P02 has no price."""
    frame = sales()
    frame["lead_time"] = frame["product"].map({f"P{i:02d}": n for i, n in enumerate(LEAD_TIMES)})
    frame = frame.assign(price=frame["price"].mask(frame["product"] == "P02"), pack=2.5, credit=-2)
    attributes = {"attributes": ["price", "lead_time", "pack", "credit"]}
    with pytest.warns(UserWarning, match='Aggregate "money".*"price" is empty for 1 series'):
        return store_for(
            frame,
            tmp_path_factory.mktemp("stocked"),
            attributes,
            aggregates=[{"name": "money", "times": "price"}],
        )


@pytest.mark.parametrize("options", [{}, {"variance": "same"}, {"variance": "sum"}, {"statistic": "average"}])
def test_running_totals_add_up_the_lead(store, options):
    plain = store.query(quantiles=90, **options).tail(7)
    running = store.query(quantiles=90, cumulative=True, **options)
    assert running["date"].tolist() == plain["date"].tolist()
    assert_allclose(running[["predict", "direct_predict"]], plain[["predict", "direct_predict"]].cumsum())
    assert_allclose(running[AMOUNTS].iloc[0], plain[AMOUNTS].iloc[0])
    assert (running["std"] ** 2 >= (plain["std"] ** 2).cumsum().to_numpy() - 1e-6).all()


def test_running_totals_are_the_same_at_any_interval_and_leave_out_the_actuals(store):
    months, years = (store.query(cumulative=True, quantiles=90, interval=i) for i in ("month", "year"))
    assert_allclose(years[AMOUNTS], months[months["date"] == "2022-12-01"][AMOUNTS])
    assert years["flags"].tolist() == ["partial"]


def test_running_totals_take_the_days_of_a_week_that_crosses_into_the_next_month(tmp_path):
    weeks = pd.DataFrame({"date": pd.date_range("2020-01-06", periods=21, freq="7D"), "sales": 70.0})
    rows = store_for(weeks, tmp_path, {"interval": "week"}).query(cumulative=True, interval="month")
    assert rows["predict"].tolist() == pytest.approx([300])


def test_the_variance_of_a_running_total_is_that_of_the_dense_covariance():
    random = np.random.default_rng(3)
    one_step, growth = random.uniform(1, 4, (1, 9)), 1 + np.cumsum(random.uniform(0, 1, (1, 9)), axis=1)
    steps, ends = np.arange(9), np.array([0, 1, 2.25, 6, 9])
    dense = growth[0, np.minimum.outer(steps, steps)] - 0.6 + 0.6 * np.eye(9)
    dense *= np.sqrt(np.outer(one_step, one_step))
    doubt = random.uniform(0, 1, (1, 9))
    dense += np.outer(doubt, doubt)
    weights = np.clip(ends[:, None] - steps, 0, 1)
    covariance = PeriodCovariance(one_step, growth, np.full((1, 20), np.nan), np.array([[0.4]]), doubt)
    found = covariance.running(np.sqrt(one_step * growth + doubt**2), ends[None])
    assert_allclose(found[0], np.diag(weights @ dense @ weights.T))


def test_lead_demand_is_each_series_running_total_at_its_own_lead_time(stocked):
    with pytest.warns(UserWarning, match="series") as said:
        rows = stocked.export("lead_demand", over="LEAD_TIME", quantiles=90)
    assert rows.columns.tolist() == ["region", "product", "periods", "predict", "std", "p90", "flags"]
    running = stocked.query(by="product", cumulative=True, quantiles=90)
    running["periods"] = running.groupby("product").cumcount() + 1
    both = rows.merge(running, on=["product", "periods"])
    assert len(both) == 8
    assert_allclose(both[["predict_x", "std_x", "p90_x"]], both[["predict_y", "std_y", "p90_y"]])

    rows = rows.set_index("product")
    assert rows.loc["P06", ["periods", "predict", "std", "p90"]].tolist() == [0, 0, 0, 0]
    assert rows.loc["P07", "periods"] == 3
    assert rows.loc[["P04", "P05", "P08"], "flags"].tolist() == [
        "past_horizon",
        "no_lead_time",
        "no_lead_time",
    ]
    assert rows.loc[["P04", "P05", "P08"], ["predict", "std", "p90"]].isna().all(axis=None)
    assert "passes the horizon of 7 for 1 series (South / P04)" in " ".join(str(w.message) for w in said)


@pytest.mark.parametrize("options", [{}, {"interval": "year"}, {"cumulative": True}, {"variance": "sum"}])
@pytest.mark.parametrize("where", ["product = 'P03'", "region = 'North'"])
def test_a_common_multiplier_scales_every_amount(stocked, where, options):
    plain, packs = (stocked.query(where, times=t, quantiles=90, **options) for t in (None, "pack"))
    assert_allclose(packs[AMOUNTS], 2.5 * plain[AMOUNTS], rtol=1e-6)


def test_a_query_in_money_is_that_of_series_in_money(tmp_path):
    frame = sales(6).assign(predict=lambda rows: rows.groupby("product")["sales"].transform("mean"), std=3.0)
    frame.loc[frame["date"] >= "2022-04-01", "sales"] = np.nan
    money = frame.assign(**{name: frame[name] * frame["price"] for name in ("sales", "predict", "std")})
    units, pounds = (
        store_for(rows, tmp_path / name, {"predict": "predict", "std": "std"}, forecast={})
        for name, rows in (("units", frame), ("money", money))
    )
    for options in ({"limits": "gaussian", "by": "region"}, {"statistic": "max"}):
        found, expected = units.query(times="price", **options), pounds.query(**options)
        assert_allclose(found[["actual", *AMOUNTS[:4]]], expected[["actual", *AMOUNTS[:4]]], rtol=1e-4)


def test_a_negative_multiplier_lifts_the_floor(stocked):
    plain, credit = (stocked.query(times=times).tail(7) for times in (None, "credit"))
    assert_allclose(credit[["predict", "std"]], plain[["predict", "std"]] * [-2, 2])
    assert (credit["upper"] < 0).all()


def test_a_series_without_the_multiplier_is_left_out_and_reported(stocked):
    with pytest.warns(UserWarning, match=r'"price" is empty for 1 series \(West / P02\)'):
        rows = stocked.query(times="price", by="region", statistic="average")
    last = rows.groupby("region").last()
    assert last[["series", "flags"]].to_numpy().tolist() == [[4, ""], [4, ""], [3, "left_out"]]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda store: store.query(times="region"), "does not hold numbers. These do: price"),
        (lambda store: store.query(times="prise"), 'Did you mean "price"'),
        (lambda store: store.query("product = 'P02'", times="price"), "empty for every chosen series"),
        (lambda store: store.query(cumulative=True, statistic="max"), "not a max"),
        (lambda store: store.export("lead_demand"), "needs the option over"),
        (lambda store: store.export("lead_demand", over=0), "no number of periods"),
        (lambda store: store.export("lead_demand", over="product"), "does not hold numbers"),
        (lambda store: store.export("models", quantiles=50), "does not take the option quantiles"),
    ],
)
def test_a_bad_option_is_explained(stocked, ask, message):
    with pytest.raises(TallycastError, match=message):
        ask(stocked)


@pytest.mark.filterwarnings("ignore:life.csv adds")
def test_the_doubt_about_a_new_series_level_lasts_through_the_lead(tmp_path):
    (tmp_path / "life.csv").write_text("product,start,like\nnew,2022-09-01,product = 'P02'\n")
    store = store_for(
        sales(3).drop(columns=["region", "price"]), tmp_path, {"lifecycle": str(tmp_path / "life.csv")}
    )
    rows = store.query("product = 'new'", cumulative=True)
    assert (rows["upper"][:2] == 0).all()
    assert (rows["upper"][2:] % 1 > 0).all()
    assert rows["std"][2:].div(rows["predict"][2:]).between(0.5, 0.6).all()


@pytest.mark.slow
def test_the_commands_take_the_same_options(sales_folder, store):
    def printed(name, *arguments):
        return pd.read_csv(io.StringIO(command(name, sales_folder / "store", *arguments).stdout))[
            ["std", "p97.5"]
        ]

    asked = store.query(quantiles=97.5, cumulative=True, times="price")[["std", "p97.5"]]
    assert_allclose(printed("query", "--quantiles", "50,97.5", "--cumulative", "--times", "price"), asked)
    exported = store.export("lead_demand", over=3, quantiles=97.5)[["std", "p97.5"]]
    assert_allclose(printed("export", "lead_demand", "--over", "3", "--quantiles", "97.5"), exported)
