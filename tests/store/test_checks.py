import shutil

import numpy as np
import pandas as pd
import pytest
from nightly import quick_config, run
from samples import sales

import tallycast
from tallycast import Store

WHOLE = sales(10, months=42)
LAST = WHOLE["date"].max()
BEFORE = WHOLE[WHOLE["date"] < LAST]


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    return run(quick_config(BEFORE, tmp_path_factory.mktemp("published"), compute={"shard_size": 3}))


@pytest.fixture
def tonight(published, tmp_path):
    """Runs a frame on a copy of the store that holds last month's run."""
    shutil.copytree(published.store, tmp_path / "store")
    sections = {"checks": {}, "compute": {"shard_size": 4}}
    return lambda frame, data=(), **more: run(quick_config(frame, tmp_path, data, **sections | more))


def scaled(frame, where, factor):
    return frame.assign(sales=frame["sales"].mask(where, frame["sales"] * factor))


def with_early_row(frame):
    return pd.concat([frame, frame.head(1).assign(date=LAST + pd.DateOffset(months=1))])


def test_the_figures_are_those_of_a_count_in_pandas(published, tonight):
    revised = scaled(scaled(WHOLE, WHOLE["product"] == "P01", 1.1), WHOLE["product"] == "P05", 0.9)
    revised = scaled(revised, revised["date"] == LAST, 0.8).replace({"product": {"P02": "A new one"}})
    summary = tonight(revised)
    old, new = (Store(summary.store).export("forecasts", run=s.run) for s in (published, summary))
    both = old.merge(new, on=["region", "product", "date"], suffixes=("_old", "_new"))
    past, last = both[both["date"] < LAST], both[both["date"] == LAST]
    change = (past["actual_new"] - past["actual_old"]).groupby(past["product"]).sum().abs().sum()
    was, now = (
        f.loc[(f["date"] > LAST) & (f["date"] <= old["date"].max()), "predict"].sum() for f in (old, new)
    )
    assert {check.name: check.percent for check in summary.findings.checks} == pytest.approx(
        {
            "series": 10,
            "history": 100 * change / past["actual_old"].sum(),
            "last_period": 100 * (1 - last["actual_new"].sum() / last["predict_old"].sum()),
            "lead": 100 * abs(now / was - 1),
        },
        abs=1e-5,
    )
    assert not summary.findings.held


@pytest.mark.parametrize(
    ("frame", "data", "name", "words"),
    [
        (WHOLE.head(len(WHOLE) // 2), {}, "series", "of the 10 published series vanished"),
        (WHOLE.sort_values("date").head(300), {}, "history", "before the published run's 2022-06-01"),
        (WHOLE.sort_values("date").tail(200), {}, "history", "where the published run has 41"),
        (WHOLE.assign(sales=WHOLE["sales"] * 12), {}, "history", "1100.0%"),
        (WHOLE.assign(date=WHOLE["date"] + pd.DateOffset(months=3)), {}, "history", "changed most"),
        (with_early_row(WHOLE), {}, "last_period", "The last month, 2022-08-01"),
        (with_early_row(WHOLE), {"gaps": "missing"}, "last_period", "dated too late"),
        (scaled(WHOLE, WHOLE["date"] == LAST, 0.5), {}, "last_period", "incomplete"),
        (
            scaled(BEFORE, BEFORE["date"] == BEFORE["date"].max(), 0.5),
            {},
            "last_period",
            "published run holds",
        ),
        (pd.concat([WHOLE, WHOLE.assign(region="Copy")]), {}, "lead", "more, where checks.lead allows 25%"),
        (WHOLE.drop(columns="region"), {}, "series", "keyed by product, and the published ones by region"),
        (WHOLE, {"interval": "quarter"}, "history", "are not the months of the published run"),
    ],
)
def test_a_bad_export_is_held(published, tonight, frame, data, name, words):
    summary = tonight(frame, data)
    assert words in {check.name: check.text for check in summary.findings.failed}[name]
    runs = Store(summary.store).runs()
    assert runs[["published", "held"]].to_numpy().tolist() == [[True, False], [False, True]]
    assert name in runs["failed_checks"][1]


@pytest.mark.parametrize(
    "frame",
    [BEFORE, WHOLE, WHOLE[WHOLE["date"] >= "2020-01-01"], WHOLE.sample(frac=1, random_state=0)],
    ids=["the same", "a month more", "a window that rolls by years", "another order"],
)
def test_an_ordinary_export_is_published(tonight, frame):
    findings = tonight(frame, checks={"series": 0, "history": "0%"}).findings
    assert ([check.passed for check in findings.checks], findings.held) == ([True] * 4, False)


def test_an_early_row_beyond_the_published_lead_is_held(tmp_path):
    sections = {"checks": {}, "forecast": {"horizon": 1}, "temporal": {"interval": "quarter"}}
    run(quick_config(BEFORE, tmp_path, **sections))
    (failed,) = run(quick_config(with_early_row(WHOLE), tmp_path, **sections)).findings.failed
    assert (failed.name, failed.percent > 80) == ("last_period", True)


def test_series_that_had_stopped_reporting_do_not_count_as_short(tmp_path):
    for frame in (BEFORE, WHOLE):
        stopped = (frame["date"] > "2022-01-01") & (frame["product"] > "P04")
        summary = run(quick_config(scaled(frame, stopped, np.nan), tmp_path, checks={}))
    assert [check.passed for check in summary.findings.checks] == [True] * 4


def test_keys_match_although_one_new_key_makes_them_text(tmp_path):
    numbered = BEFORE.assign(product=BEFORE["product"].str[1:].astype(int))
    run(quick_config(numbered, tmp_path))
    summary = run(quick_config(pd.concat([numbered, numbered.head(41).assign(product="12A")]), tmp_path))
    assert [check.percent for check in summary.findings.checks[:2]] == [0, 0]


def test_a_check_can_be_turned_off(tonight):
    findings = tonight(WHOLE.head(200), checks={"series": None, "lead": None, "last_period": 100}).findings
    assert ([check.name for check in findings.checks], findings.held) == (["history", "last_period"], False)


def test_without_the_section_a_bad_export_is_published_with_a_warning(tonight, tmp_path):
    with pytest.warns(UserWarning, match="Published although a check failed") as warned:
        store = tallycast.run(quick_config(WHOLE[WHOLE["product"] < "P05"], tmp_path), direct=True)
    assert "5 of the 10 published series vanished" in " ".join(str(each.message) for each in warned)
    assert len(store.export("series")) == 5


def test_a_damaged_published_run_holds_nothing_up(published, tonight, tmp_path):
    (tmp_path / "store" / "runs" / published.run / "series.parquet").unlink()
    findings = tonight(WHOLE).findings
    assert not findings.held
    assert "was not checked" in findings.notices[-1]


def test_a_lock_that_proved_too_hopeful_holds_no_good_export(tmp_path):
    (locks := tmp_path / "locks.csv").write_text(f"where,date,value\n,{LAST:%Y-%m-%d},5000\n")
    first = run(quick_config(BEFORE, tmp_path, hierarchy={"locks": str(locks)}))
    assert Store(first.store).query().set_index("date")["predict"][LAST] == pytest.approx(5000)
    assert run(quick_config(WHOLE, tmp_path, checks={})).findings.failed == []


@pytest.mark.parametrize(("last", "held"), [(12, False), (5, True)])
def test_a_small_count_may_fall_short_by_chance(tmp_path, last, held):
    steady = pd.DataFrame(
        {"date": pd.date_range("2020-01-01", periods=25, freq="MS"), "sales": [20] * 24 + [last]}
    )
    run(quick_config(steady.head(24), tmp_path))
    assert run(quick_config(steady, tmp_path, checks={"lead": None})).findings.held == held
