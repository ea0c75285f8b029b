import pytest
from nightly import computed, quick_config, run, started
from samples import TALLYCAST, sales

from tallycast import Store, TallycastError
from tallycast.store.cache import Cache
from tallycast.store.catalog import Catalog


@pytest.mark.parametrize(("keep", "left"), [(2, 2), ("all", 4)])
def test_the_latest_runs_are_kept(tmp_path, keep, left):
    config = quick_config(sales(2), tmp_path, retention={"runs": keep})
    runs = [run(config).run for _ in range(4)]
    assert sorted(path.name for path in (tmp_path / "store" / "runs").iterdir()) == runs[-left:]


def test_a_cleared_run_is_refused_by_name(tmp_path):
    config = quick_config(sales(2), tmp_path, retention={"runs": 1})
    cleared, kept = run(config), run(config)
    with pytest.raises(TallycastError, match=f'holds no run "{cleared.run}".*{kept.run}'):
        Store(kept.store).query(run=cleared.run)


def test_the_cache_holds_what_the_latest_runs_used_and_no_more(tmp_path):
    def run_on(seed, *overrides):
        return run(quick_config(sales(2, seed=seed), tmp_path), *overrides)

    cache = Cache(tmp_path / "store" / "cache")
    entries = sum(work.computed for work in run_on(0).work.values())
    for seed in (1, 2, 3):
        run_on(seed)
    assert len(cache.keys()) == 2 * entries
    assert computed(run_on(2)) <= {"Write the report"}  # It shows the comparison with the last run.
    summary = run_on(2, "retention.cache=0")
    assert cache.keys() == set()
    assert Store(summary.store).query()["actual"].sum() == summary.profile.total


@pytest.mark.slow
def test_a_slow_export_of_a_past_run_keeps_it_until_it_is_done(tmp_path):
    config = quick_config(sales(90), tmp_path, compute={"shard_size": 30})
    past, _ = run(config), run(config)
    rows = len(Store(past.store).export("forecasts"))
    with started(TALLYCAST, "export", past.store, "forecasts", "--run", past.run) as export:
        export.stdout.readline()  # It now waits at a full pipe, with shards still to read.
        latest = run(config, "retention.runs=1")
        assert Catalog(past.store).ids() == [past.run, latest.run]
        assert len(export.stdout.readlines()) == rows
        assert export.wait() == 0
    latest = run(config, "retention.runs=1")
    assert Catalog(past.store).ids() == [latest.run]
