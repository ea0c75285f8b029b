"""`format1` is a store as the first version wrote it. Never make it again: later versions must open it."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from nightly import contents, run
from samples import FORMAT_1, config_for, sales

from tallycast import Store


@pytest.mark.parametrize(
    ("name", "question"),
    [("dear", {"where": "price > 10"}), ("regions", {"by": "region", "interval": "quarter"})],
)
def test_it_gives_the_answers_that_it_gave(name, question):
    expected = pd.read_csv(FORMAT_1 / f"{name}.csv", parse_dates=["date"])
    answer = Store(FORMAT_1 / "store").query(variance="sum", **question)
    pd.testing.assert_frame_equal(answer[expected.columns], expected, check_dtype=False, rtol=1e-9)


def test_a_default_query_has_its_total_and_finite_limits():
    answer = Store(FORMAT_1 / "store").query()
    assert answer["actual"].sum() == 4431
    assert np.isfinite(answer[["lower", "upper"]].tail(3)).all(axis=None)


def test_every_table_can_be_exported():
    rows = {"aggregates": 29, "series": 3, "forecasts": 87, "benchmarks": 27, "models": 33, "statistics": 3}
    rows["evaluation"] = 3
    assert {table: len(Store(FORMAT_1 / "store").export(table)) for table in rows} == rows


def test_it_takes_new_runs_and_can_go_back_to_the_old_one(tmp_path):
    store = Store(shutil.copytree(FORMAT_1 / "store", tmp_path / "store"))
    (old,), answer = store.runs()["run"], store.query()
    before = contents(tmp_path / "store" / "runs" / old)
    summary = run(config_for(sales(2), tmp_path))
    assert summary.findings.failed
    assert json.loads((tmp_path / "store" / "current.json").read_text()) == {"format": 2, "run": summary.run}
    pd.testing.assert_frame_equal(store.query(run=old), answer)
    store.publish(old)
    pd.testing.assert_frame_equal(store.query(), answer)
    assert contents(tmp_path / "store" / "runs" / old) == before
