"""Runs with more series than are backtested."""

import numpy as np
import pandas as pd
import pytest
from samples import findings, sales, store_for

from tallycast.store.catalog import Catalog
from tallycast.store.run import shard_name
from tallycast.store.tables import unpacked
from tallycast.tasks import ingest

QUARTERS = {"interval": "quarter"}


@pytest.fixture
def sampled(monkeypatch):
    monkeypatch.setattr(ingest, "_MOST_BACKTESTED", 10)


def backtest_errors(folder):
    return unpacked(
        Catalog(folder / "store").open().read(shard_name("errors", 0))["backtest"].combine_chunks()
    )


def test_a_sampled_series_has_the_errors_that_a_whole_backtest_gives_it(tmp_path, request):
    whole = store_for(sales(30), tmp_path / "whole")
    request.getfixturevalue("sampled")
    part = store_for(sales(30), tmp_path / "part")

    found, expected = backtest_errors(tmp_path / "part"), backtest_errors(tmp_path / "whole")
    drawn = ~np.isnan(found).all(axis=1)
    assert 9 <= drawn.sum() <= 11
    np.testing.assert_array_equal(found[drawn], expected[drawn])
    np.testing.assert_array_equal(part.query()["predict"], whole.query()["predict"])
    np.testing.assert_allclose(part.query()["std"], whole.query()["std"], rtol=0.1)


@pytest.mark.slow
@pytest.mark.usefixtures("sampled")
def test_shards_with_no_sampled_series_change_nothing(tmp_path):
    sections = {"temporal": QUARTERS, "hierarchy": {"method": "mint", "levels": [["region"]]}}
    one, many = (
        store_for(sales(30), tmp_path / str(size), compute={"shard_size": size}, **sections)
        for size in (30, 2)
    )

    pd.testing.assert_frame_equal(many.export("forecasts"), one.export("forecasts"), rtol=1e-9)
    assert findings(tmp_path / "2").temporal_weight == findings(tmp_path / "30").temporal_weight


def test_more_nodes_than_leaves_earn_a_temporal_weight(tmp_path):
    frame = sales(4).assign(region=lambda rows: rows["price"] > 20, price=lambda rows: rows["price"] % 20)
    hierarchy = {"method": "mint", "levels": [["region"], ["price"]]}

    store = store_for(frame, tmp_path, temporal=QUARTERS, hierarchy=hierarchy)

    assert store.query()["predict"].notna().all()
