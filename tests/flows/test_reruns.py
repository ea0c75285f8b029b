import os
import shutil
import sys

import pandas as pd
import pytest
from nightly import EVERY_STAGE, computed, contents, run, spoil
from samples import config_for, sales

from tallycast import Store, TallycastError


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    config = config_for(sales(4), tmp_path_factory.mktemp("first"), **EVERY_STAGE)
    return config, run(config)


@pytest.fixture
def config(first, tmp_path):
    """A config whose data and store are copies, in another place, of those that have run once."""
    config, summary = first
    shutil.copytree(summary.store.parent, tmp_path, dirs_exist_ok=True)
    data = config["data"] | {"path": str(tmp_path / "sales.csv")}
    return config | {"data": data, "store": str(tmp_path / "store")}


def test_a_first_run_reuses_nothing(first):
    assert not any(work.reused for work in first[1].work.values())


@pytest.mark.parametrize("override", ["schedule.cron=0 2 * * *", "retention.runs=3"])
def test_a_setting_that_changes_no_result_recomputes_nothing(config, override):
    assert computed(run(config, override)) == set()


def test_a_new_filter_recomputes_only_what_shows_aggregates(config):
    summary = run(config, "aggregates.0.where=price > 10")
    assert computed(summary) == {
        "Answer the named aggregates",
        "Gather the named aggregates",
        "Evaluation: Sum up the evaluation",
        "Write the report",
    }
    store = Store(summary.store)
    assert store.export("aggregates")["predict"].tolist() == pytest.approx(
        store.query("price > 10")["predict"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("override", ["temporal.rho=0.2", "forecast.level=80"])
def test_a_new_rho_or_level_recomputes_no_forecast_and_gives_what_a_fresh_run_gives(config, first, override):
    rerun = run(config, override)
    assert not [stage for stage in computed(rerun) if "Forecast" in stage or "Read" in stage]
    fresh = run(config, override, fresh=True)
    assert not any(work.reused for work in fresh.work.values())
    before, cached, anew = (
        Store(rerun.store).export("forecasts", run=s.run) for s in (first[1], rerun, fresh)
    )
    pd.testing.assert_frame_equal(cached, anew)
    assert not cached.equals(before)


def test_an_edit_is_noticed_although_size_and_time_are_the_same(config, first, tmp_path):
    path = tmp_path / "sales.csv"
    run(config)
    before, value = path.stat(), int(sales(4)["sales"][0])
    path.write_text(path.read_text().replace(f",{value}.0,", f",{value}.5,", 1))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (path.stat().st_size, path.stat().st_mtime_ns) == (before.st_size, before.st_mtime_ns)
    summary = run(config)
    assert summary.profile.total == first[1].profile.total + 0.5
    assert summary.work["Forecast the leaves"].model_dump() == {"computed": 1, "reused": 1}


def test_a_damaged_cache_entry_is_computed_again(config, first, tmp_path):
    spoil(next((tmp_path / "store" / "cache").glob("reconcile_in_time-*/*.npz")))
    summary = run(config)
    assert sum(work.computed for work in summary.work.values()) == 1
    pd.testing.assert_frame_equal(Store(summary.store).query(), Store(first[1].store).query())


def test_direct_does_not_ignore_a_cluster(config, deaf_port):
    with pytest.raises(TallycastError, match=r"compute\.dask.*--direct"):
        run(config, f"compute.dask=tcp://127.0.0.1:{deaf_port}")


def test_a_cluster_without_the_extra_says_what_to_install(config, monkeypatch, deaf_port):
    monkeypatch.setitem(sys.modules, "prefect_dask", None)
    with pytest.raises(TallycastError, match="pip install prefect-dask"):
        run(config, f"compute.dask=tcp://127.0.0.1:{deaf_port}", direct=False)


def test_the_store_holds_a_runs_tables_once_and_the_cache_outlives_that_run(config, first, tmp_path):
    store = tmp_path / "store"
    tables = set(contents(store / "runs").values()) - {False}
    assert not tables & set(contents(store / "cache").values())
    for _ in range(2):
        assert computed(run(config, "retention.runs=1")) == set()
    shutil.rmtree(store / "runs")
    assert not [stage for stage in computed(run(config)) if "Forecast" in stage]
    pd.testing.assert_frame_equal(Store(store).query(), Store(first[1].store).query())
