"""Whole runs with planners' locks."""

import numpy as np
import pandas as pd
import pytest
from reconcile.hierarchy.runs import assert_one_ratio, assert_refused_before_forecasting, leaves_of
from samples import config_for, sales

import tallycast
from tallycast import TallycastError
from tallycast.store.catalog import Catalog

NORTH, DEAR, JULY = "region = 'North'", "price > 50", "2022-07-01"


def config_with(folder, locks, frame=None, hierarchy=(), **sections):
    sections = {"forecast": {"horizon": 7, "models": "theta"}} | sections
    pd.DataFrame(locks, columns=["where", "date", "value"]).to_csv(folder / "locks.csv", index=False)
    hierarchy = {"locks": str(folder / "locks.csv"), **dict(hierarchy)}
    return config_for(sales() if frame is None else frame, folder, hierarchy=hierarchy, **sections)


def locked(*arguments, **sections):
    return tallycast.run(config_with(*arguments, **sections), direct=True)


def assert_met(store, locks):
    for where, date, value in locks:
        found = store.query(where=where or None).set_index("date")["predict"][date]
        assert found == pytest.approx(value, rel=1e-9, abs=0)


def test_a_lock_moves_its_own_leaves_in_proportion_and_no_others(tmp_path):
    locks = [(NORTH, JULY, 1000), (DEAR, "2022-09-01", 0)]
    store = locked(tmp_path, locks)
    assert_met(store, locks)
    leaves = leaves_of(store)
    inside = (leaves["region"] == "North") & (leaves["date"] == JULY)
    inside |= (leaves["price"] > 50) & (leaves["date"] == "2022-09-01")
    assert_one_ratio(leaves[inside], ["date"])
    assert leaves["flags"].astype(str).str.contains("locked").equals(inside)
    assert leaves["predict"][~inside].equals(leaves["base"][~inside])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bottom-up", "top-down", "mint"])
def test_overlapping_locks_hold_after_every_other_stage(tmp_path, method):
    locks = [("", JULY, 1500), (NORTH, JULY, 700), (DEAR, JULY, 900), ("product IN ('P00', 'P03')", JULY, 5)]
    locks += [(NORTH, JULY, 700), ("signal_group = 1", "2023-01-01", 12.5)]
    hierarchy = {"method": method, "signal_groups": 2}
    store = locked(
        tmp_path, locks, None, hierarchy, temporal={"interval": "quarter"}, compute={"shard_size": 5}
    )
    assert_met(store, locks)
    assert leaves_of(store)["predict"].min() >= 0


def test_leaves_that_are_all_zero_share_a_lock_equally(tmp_path):
    frame = sales().assign(sales=lambda rows: rows["sales"].where(rows["region"] != "North", 0))
    leaves = leaves_of(locked(tmp_path, [(NORTH, JULY, 10), ("", JULY, 500)], frame))
    july = leaves[leaves["date"] == JULY]
    north = july[july["region"] == "North"]
    np.testing.assert_allclose(north["predict"], [2.5] * 4)
    assert north["flags"].astype(str).str.contains("equal_split").all()
    assert_one_ratio(july, ["date"])


def test_locks_that_need_negative_leaves_follow_the_sign(tmp_path):
    locks = [(NORTH, JULY, 900), (DEAR, "2022-08-01", 1), ("", JULY, 800)]
    with pytest.raises(TallycastError, match=r"line 2 and line 4: .* unless some series is negative"):
        locked(tmp_path, locks)
    assert_met(locked(tmp_path, locks, forecast={"horizon": 7, "sign": "any"}), locks)


def test_a_contradiction_names_its_lines_and_leaves_the_published_run(tmp_path):
    locks = [(NORTH, JULY, 400), (DEAR, JULY, 500), ("region <> 'North'", JULY, 600), ("", JULY, 1000)]
    assert_met(locked(tmp_path, locks), locks)
    published = Catalog(tmp_path / "store").published()
    with pytest.raises(
        TallycastError, match=r"locks.csv, line 2, line 4 and line 5: .* other for 2022-07-01\."
    ):
        locked(tmp_path, [*locks[:3], ("", JULY, 1001)])
    assert Catalog(tmp_path / "store").ids() == [published]


@pytest.mark.parametrize(
    ("lock", "message"),
    [
        ((NORTH, "2023-02-01", 1), "2023-02-01 is not in the lead, which runs from 2022-07-01 to 2023-01-01"),
        ((NORTH, "2023-03-01", 1), "raise forecast.horizon to 9"),
        ((NORTH, "soon", 1), '"soon"'),
        ((NORTH, JULY, None), "has no value"),
        ((NORTH, JULY, "lots"), '"lots" is not a number'),
        ((NORTH, JULY, -1), "is negative"),
        (("region = 'Nord'", JULY, 1), "matches no series"),
        (("regoin = 'North'", JULY, 1), 'Did you mean "region"'),
        (("true; SELECT 1", JULY, 1), "The filter"),
    ],
)
def test_a_wrong_lock_is_refused_by_its_line_before_anything_is_forecast(tmp_path, lock, message):
    config = config_with(tmp_path, [(DEAR, JULY, 5), lock])
    assert_refused_before_forecasting(config, f"locks.csv, line 3.*{message}")


def test_a_file_with_no_locks_changes_nothing(tmp_path):
    leaves = leaves_of(locked(tmp_path, []))
    assert leaves["predict"].equals(leaves["base"])


def test_the_evaluation_does_not_see_the_locks(tmp_path):
    store = locked(tmp_path, [("", JULY, 1)], evaluate={"holdout": 6, "select": 6})
    scores = store.export("evaluation")
    assert scores["rmse_base"].equals(scores["rmse_reconciled"])
