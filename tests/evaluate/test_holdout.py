import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import findings, sales, store_for

from tallycast import TallycastError
from tallycast.evaluate.holdout import outcomes

HOLDOUT = pd.Timestamp("2022-01-01")


@pytest.fixture(scope="module")
def before_holdout(tmp_path_factory):
    """What a planner would have published when the holdout began."""
    frame = sales().query("date < @HOLDOUT")
    sections = {"forecast": {"horizon": 6}, "temporal": {"interval": "quarter"}}
    return store_for(frame, tmp_path_factory.mktemp("earlier"), **sections)


def test_scores_are_those_of_a_run_made_before_the_holdout(store, before_holdout):
    rows = before_holdout.export("forecasts").query("date >= @HOLDOUT").merge(sales())
    scores = store.export("evaluation").set_index(["region", "product"])
    for column, score in (("base", "rmse_base"), ("predict", "rmse_reconciled")):
        squares = (rows[column] - rows["sales"]) ** 2
        assert_allclose(scores[score], squares.groupby([rows["region"], rows["product"]]).mean() ** 0.5)


def test_named_aggregates_are_scored_bottom_up_and_direct(sales_folder, before_holdout):
    rows = before_holdout.query("region = 'North'").tail(6)
    actual = sales().query("region == 'North' and date >= @HOLDOUT").groupby("date")["sales"].sum().to_numpy()
    score = findings(sales_folder).evaluation.aggregates[0]
    assert score.name == "north"
    assert score.rmse_bottom_up == pytest.approx(np.sqrt(np.mean((actual - rows["predict"]) ** 2)))
    assert score.rmse_direct == pytest.approx(np.sqrt(np.mean((actual - rows["direct_predict"]) ** 2)))
    assert score.coverage == np.mean((rows["lower"] <= actual) & (actual <= rows["upper"]))


@pytest.mark.slow
def test_changing_the_holdout_changes_no_choice(tmp_path):
    def evaluation(frame, name):
        sections = {
            "forecast": {"horizon": 7, "strategy": "select"},
            "temporal": {
                "interval": "quarter",
                "rho": [0, 0.9],
                "lambda": [0, 1],
                "bias": ["none", "additive"],
            },
            "evaluate": {"holdout": 6, "select": 6},
        }
        return store_for(frame, tmp_path / name, **sections).export("evaluation")

    def scrambled(since):
        noise = np.random.default_rng(1).normal(0, 300, len(sales()))
        return sales().assign(sales=lambda f: f["sales"].mask(f["date"] >= since, noise))

    choices = ["model", "coarse_model", "rho", "lambda", "bias"]
    plain, changed = evaluation(sales(), "plain"), evaluation(scrambled(HOLDOUT), "changed")
    pd.testing.assert_frame_equal(plain[choices], changed[choices])
    assert (plain["rmse_base"] != changed["rmse_base"]).all()
    # The same change, begun one month before the holdout, does reach the choices.
    assert not plain[choices].equals(evaluation(scrambled("2021-12-01"), "earlier")[choices])


def test_history_before_the_fit_window_is_not_used(tmp_path):
    frame = sales(4)
    changed = frame.assign(sales=frame["sales"].mask(frame["date"] < "2020-01-01", 999))
    evaluate = {"holdout": 6, "select": 6, "fit": 18}
    first, second = (store_for(f, tmp_path / n, evaluate=evaluate) for f, n in ((frame, "a"), (changed, "b")))
    pd.testing.assert_frame_equal(first.export("evaluation"), second.export("evaluation"))


def test_outcomes_count_every_scored_series_once():
    found = outcomes(np.array([2, 4, 1, 0, 0, np.nan, 5]), np.array([1, 3, 2, 0, 1, np.nan, 5]))
    assert {name: (group.series, group.mean_change) for name, group in found.items()} == {
        "improved": (2, -37.5),
        "unchanged": (2, 0),
        "worse": (2, 75),
        "overall": (6, 12.5),
    }


@pytest.mark.slow
@pytest.mark.parametrize("interval", ["month", "quarter"])
def test_an_aggregate_and_its_actual_cover_the_same_series(tmp_path, interval):
    frame = sales(6).query("product != 'P01' or date >= '2022-03-01'").copy()
    frame.loc[(frame["product"] == "P02") & frame["date"].isin(["2022-02-01", "2022-05-01"]), "sales"] = (
        np.nan
    )
    statistics = {"total": "sum", "average": "mean", "max": "max"}
    named = [{"name": name, "statistic": name, "interval": interval} for name in statistics]
    forecast = {"horizon": 6, "models": "theta"}
    store_for(frame, tmp_path, forecast=forecast, aggregates=named, evaluate={"holdout": 6, "select": 6})
    earlier = store_for(frame.query("date < @HOLDOUT"), tmp_path / "earlier", forecast=forecast)
    rows = earlier.export("forecasts").query("date >= @HOLDOUT").merge(frame.dropna())
    rows["shown"] = rows["date"].dt.to_period(interval[0].upper())

    for score in findings(tmp_path).evaluation.aggregates:
        if score.name == "max":
            leaves = rows.groupby(["shown", "product"])[["sales", "predict"]].sum(
                min_count=1 + 2 * (interval == "quarter")
            )
            sums = leaves.groupby("shown").max()
        else:
            sums = (
                rows.groupby(["shown", "date"])[["sales", "predict"]]
                .agg(statistics[score.name])
                .groupby("shown")
                .sum()
            )
        assert score.rmse_bottom_up == pytest.approx(np.sqrt(np.mean((sums["sales"] - sums["predict"]) ** 2)))
        assert score.rmse_direct < 4 * score.rmse_bottom_up
        del statistics[score.name]
    assert not statistics


@pytest.mark.slow
def test_the_scores_cover_every_origin(tmp_path):
    def scored(name, frame, origins):
        evaluate, named = {"holdout": 6, "select": 6, "origins": origins}, [{"name": "all"}]
        sections = {"forecast": {"horizon": 6, "models": "theta"}, "hierarchy": {"method": "top-down"}}
        store = store_for(frame, tmp_path / name, evaluate=evaluate, aggregates=named, **sections)
        summary = findings(tmp_path / name).evaluation
        squares = (
            np.append(store.export("evaluation")["rmse_reconciled"], summary.aggregates[0].rmse_bottom_up)
            ** 2
        )
        assert summary.levels[-1].rmse_after == pytest.approx(summary.rmse_reconciled)
        return np.append(squares, summary.levels[0].rmse_after ** 2)

    frame = sales(3)
    late, early = scored("a", frame, 1), scored("b", frame.query("date < @HOLDOUT"), 1)
    assert_allclose(scored("a", frame, 2), (late + early) / 2)
    with pytest.raises(
        TallycastError, match="holdout 6 at each of 6 origins, select 6 and one period to fit take 43"
    ):
        scored("a", frame, 6)


@pytest.mark.parametrize("method", ["mint", "top-down", "bottom-up"])
def test_forecasts_made_elsewhere_for_the_lead_alone_have_no_score(tmp_path, method):
    frame = sales(3).assign(made=lambda rows: rows["sales"].where(rows["date"] >= "2022-04-01"))
    frame["sales"] = frame["sales"].where(frame["made"].isna())
    sections = {
        "hierarchy": {"method": method},
        "evaluate": {"holdout": 3, "select": 3},
        "aggregates": [{"name": "all"}],
    }
    with pytest.warns(UserWarning) as said:  # noqa: PT030
        store = store_for(
            frame,
            tmp_path,
            {"predict": "made", "inputs": "price", "attributes": []},
            forecast={"models": "theta"},
            **sections,
        )
    told = " ".join(str(warning.message) for warning in said)
    for text in ("nothing to score", "forecast.models", "data.inputs"):
        assert text in told
    assert store.export("evaluation")["rmse_reconciled"].isna().all()
    assert np.isfinite(store.query()["predict"]).all()
    with pytest.warns(UserWarning, match="No past forecast"):
        assert store.accuracy().empty
