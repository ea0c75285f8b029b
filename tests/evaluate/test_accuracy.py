"""A year of monthly runs, whose accuracy is counted again in pandas from what each run exported."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import findings, sales, store_for

import tallycast
from tallycast import TallycastError
from tallycast.cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore:.*(skipped|no forecast from|Backtests stand in)")

KEYS = ["region", "product"]
ORIGINS = pd.date_range("2021-07-01", periods=13, freq="MS")
FORECAST = {"horizon": 5, "models": ["theta", "intermittent"]}
GROUPS = [{}, {"by": "region"}, {"by": "region", "interval": "quarter"}]


def known_at(origin):
    """P01 is launched and P02 withdrawn on the way. P05 has holes, and the last actuals are revised later."""
    rows = sales(9).query("date < @origin").query("product != 'P01' or date >= '2021-10-01'").copy()
    rows.loc[rows["date"] == origin - pd.DateOffset(months=1), "sales"] += 3
    rows.loc[(rows["product"] == "P05") & rows["date"].isin(ORIGINS[[2, 7]]), "sales"] = np.nan
    return rows if origin < ORIGINS[6] else rows.query("product != 'P02'")


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """The store, every origin's leaves, and every origin's answers to `GROUPS`."""
    folder, leaves, answers = tmp_path_factory.mktemp("year"), [], []
    (folder / "locks.csv").write_text("where,date,change\nregion = 'North',2021 Q4,+30%\n", encoding="utf-8")
    sections = {
        "forecast": FORECAST,
        "retention": {"runs": 1},
        "hierarchy": {"locks": str(folder / "locks.csv")},
    }
    for origin in ORIGINS:
        if origin == ORIGINS[3]:  # A run that a later one from the same origin replaces.
            store_for(sales(9).query("date < @origin"), folder, forecast=FORECAST)
        store = store_for(known_at(origin), folder, **sections)
        leaves.append(store.export("forecasts").query("date >= @origin").assign(origin=origin))
        answers.append(
            [store.query("product not in ('P02', 'P05')", **group).assign(origin=origin) for group in GROUPS]
        )
    return store, pd.concat(leaves), [pd.concat(tables) for tables in zip(*answers, strict=True)], folder


def months(later, earlier):
    return later.astype("datetime64[s]").dt.to_period("M").astype(int) - earlier.dt.to_period("M").astype(int)


def counted(leaves, by=(), where="sales == sales", times=None):
    """The detail by months, from the leaves that have both a forecast and an actual."""
    now = known_at(ORIGINS[-1])
    rows = leaves[[*KEYS, "origin", "date", "predict", "base"]].merge(now.dropna()).query(where)
    earlier = now[[*KEYS, "date", "sales"]].rename(columns={"sales": "naive"})
    rows = rows.merge(earlier.assign(date=now["date"] + pd.DateOffset(years=1)), how="left")
    last = now.dropna().assign(origin=now["date"] + pd.DateOffset(months=1)).rename(columns={"sales": "last"})
    rows = rows.merge(last[[*KEYS, "origin", "last"]], how="left")
    rows = rows.assign(naive=rows["naive"].fillna(rows["last"]), actual=rows["sales"], model=rows["base"])
    values = rows[["actual", "predict", "naive", "model"]].mul(rows[times] if times else 1, axis=0)
    detail = values.groupby([rows[name] for name in (*by, "origin", "date")]).sum().reset_index()
    return detail.assign(lag=months(detail["date"], detail["origin"]) + 1)


def scores(rows):
    error, actual = rows["predict"] - rows["actual"], rows["actual"].sum()
    return pd.Series(
        {
            "periods": len(rows),
            "actual": actual,
            "predict": rows["predict"].sum(),
            "bias": 100 * error.sum() / actual,
            "wape": 100 * error.abs().sum() / actual,
            "rmse": (error**2).mean() ** 0.5,
            "naive_wape": 100 * (rows["naive"] - rows["actual"]).abs().sum() / actual,
            "model_wape": 100 * (rows["model"] - rows["actual"]).abs().sum() / actual,
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"by": ["region"]}, {"where": "price > 30", "times": "price"}, {"by": KEYS}]
)
def test_a_year_of_runs_is_scored_as_pandas_counts_it(year, options):
    store, leaves, *_ = year
    detail = counted(leaves, **options)
    pd.testing.assert_frame_equal(
        store.accuracy(**options, detail=True)[detail.columns], detail, check_dtype=False
    )
    expected = detail.groupby([*options.get("by", []), "lag"]).apply(scores).reset_index()
    expected = expected.replace([np.inf, -np.inf], np.nan)
    pd.testing.assert_frame_equal(store.accuracy(**options)[expected.columns], expected, check_dtype=False)


def test_an_override_that_hurt_shows_in_its_own_group_alone(year):
    found = year[0].accuracy(by="region").groupby("region")[["wape", "model_wape"]].mean()
    assert found.loc["North", "wape"] > found.loc["North", "model_wape"] + 2
    assert found.loc["South", "wape"] == found.loc["South", "model_wape"]


@pytest.mark.parametrize("number", range(len(GROUPS)))
def test_past_predictions_and_limits_are_those_that_a_query_gave(year, number):
    store, _, answers, _ = year
    group = GROUPS[number]
    detail = store.accuracy("product not in ('P02', 'P05')", **group, detail=True)
    rows = detail.merge(
        answers[number], on=[*["region"] * bool(group), "origin", "date"], suffixes=("", "_then")
    )
    assert len(rows) == len(detail) > 20
    whole = rows[rows["date"] >= rows["origin"]]
    assert_allclose(whole["predict"], whole["predict_then"])
    for bound in ("lower", "upper"):
        assert_allclose(
            whole[bound] - whole["predict"], whole[f"{bound}_then"] - whole["predict"], rtol=0.03, atol=1.01
        )
    inside = rows["actual"].between(rows["lower"], rows["upper"])
    by_lag = inside.groupby([rows[name] for name in (*["region"] * bool(group), "lag")]).mean()
    assert_allclose(store.accuracy("product not in ('P02', 'P05')", **group)["within"], by_lag)


def test_a_quarter_that_had_begun_is_lag_one_with_its_actuals_so_far(year):
    store, leaves, *_ = year
    found = store.accuracy("region = 'North'", interval="quarter", detail=True).query("origin == @ORIGINS[1]")
    actual = known_at(ORIGINS[-1]).query("region == 'North'").groupby("date")["sales"].sum()
    predict = leaves.query("region == 'North' and origin == @ORIGINS[1]").groupby("date")["predict"].sum()
    assert found["lag"].tolist() == [1, 2]
    assert_allclose(found["actual"], [actual["2021-07":"2021-09"].sum(), actual["2021-10":"2021-12"].sum()])
    assert_allclose(found["predict"], [actual["2021-07-01"] + predict[:2].sum(), predict[2:].sum()])


def test_hand_picked_series_and_the_command_give_the_same_table(year, tmp_path, capfd):
    store, *_, folder = year
    picks = pd.DataFrame({"region": ["North"], "product": ["P03"]})
    pd.testing.assert_frame_equal(store.accuracy(series=picks), store.accuracy("product = 'P03'"))
    app(
        ["accuracy", str(folder / "store"), "--by=region", f"--out={tmp_path}/out.parquet"],
        standalone_mode=False,
    )
    assert "1 of these series had no forecast" in capfd.readouterr().err
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), store.accuracy(by="region"))


def test_a_damaged_lead_is_named_and_the_others_still_count(year, tmp_path):
    shutil.copytree(year[3] / "store", tmp_path / "store")
    file = sorted((tmp_path / "store").glob("leads/*/lead.arrow"))[0]
    file.write_bytes(file.read_bytes()[::-1])
    with pytest.warns(UserWarning, match="The lead from 2021-07-01 is left out. .*lead.arrow is damaged"):
        assert tallycast.Store(tmp_path / "store").accuracy()["periods"][0] == 11


def test_a_wrong_question_is_refused(year):
    for options, message in [
        ({"times": "region"}, "does not hold numbers"),
        ({"interval": "day"}, "finer"),
        ({"by": "x"}, 'Cannot group by "x"'),
    ]:
        with pytest.raises(TallycastError, match=message):
            year[0].accuracy(**options)


def test_a_new_store_answers_from_its_backtests_until_a_run_takes_their_place(tmp_path):
    frame, evaluate = sales(4), {"holdout": 5, "select": 5, "origins": 3}
    earlier = store_for(frame.query("date < '2021-09-01'"), tmp_path, forecast=FORECAST)
    with pytest.warns(UserWarning, match="No past forecast"):
        assert earlier.accuracy().empty
    total = earlier.query()["predict"].tail(5)
    store = store_for(frame, tmp_path, forecast=FORECAST, evaluate=evaluate)
    with pytest.warns(UserWarning, match="Backtests stand in for 2 of the 3 origins"):
        detail = store.accuracy(detail=True)
    marks = detail.groupby(detail["origin"].astype(str))["backtest"].all().to_dict()
    assert marks == {"2021-04-01": True, "2021-09-01": False, "2022-02-01": True}
    assert store.accuracy()[["periods", "backtests"]].drop_duplicates().to_numpy().tolist() == [[3, 2]]
    assert_allclose(store.accuracy(backtests=False)["predict"], total)


def test_keys_match_although_their_type_has_changed_and_other_values_do_not(tmp_path):
    frame = sales(3).assign(product=lambda rows: rows["product"].str[2:], returns=1)
    store_for(frame.query("date < '2022-06-01'"), tmp_path, forecast=FORECAST)
    store = store_for(frame.replace({"product": {"0": "new"}}), tmp_path, forecast=FORECAST)
    assert store.accuracy(detail=True)["series"].tolist() == [2]
    with pytest.warns(UserWarning) as said:  # noqa: PT030
        assert store_for(frame, tmp_path, {"value": "returns"}, forecast=FORECAST).accuracy().empty
    assert "another data.value" in " ".join(str(warning.message) for warning in said)


def test_an_excluded_period_is_scored_nowhere(tmp_path):
    frame = sales(2).assign(
        sales=lambda rows: np.where(rows.eval("date >= '2022-05' and price < 9"), 0, 50.0)
    )
    (tmp_path / "out.csv").write_text("where,from,to\nprice < 9,2022-05,2022-06\n", encoding="utf-8")
    sections = {"evaluate": {"holdout": 5, "select": 5}, "aggregates": [{"name": "all"}], "hierarchy": {}}
    store = store_for(frame, tmp_path, {"exclude": str(tmp_path / "out.csv")}, forecast=FORECAST, **sections)
    assert store.accuracy()["actual"].tolist() == [100, 100, 100, 50, 50]
    scores = findings(tmp_path).evaluation
    errors = [
        *store.accuracy()["rmse"],
        scores.rmse_base,
        scores.aggregates[0].rmse_bottom_up,
        scores.levels[0].rmse_after,
    ]
    assert_allclose(errors, 0, atol=1e-9)


def test_a_fiscal_calendar_is_scored_by_its_own_periods(tmp_path):
    weeks = pd.date_range("2021-01-04", periods=100, freq="7D")
    frame = pd.DataFrame({"date": weeks, "product": "a", "sales": 50.0 + np.arange(100) % 3})
    sections = {
        "forecast": {"horizon": 20, "models": "theta"},
        "calendar": {"weeks": "4-4-5", "year_end": "june"},
    }
    then = store_for(frame[:80], tmp_path, {"interval": "week"}, **sections).query(interval="month")
    store = store_for(frame, tmp_path, {"interval": "week"}, **sections)
    detail = store.accuracy(interval="month", detail=True).set_index("period")
    assert len(detail) >= 4
    assert_allclose(detail["predict"], then.set_index("period")["predict"][detail.index])
    assert_allclose(
        detail["actual"], store.query(interval="month").set_index("period")["actual"][detail.index]
    )
