import os
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from nightly import contents, run, until
from samples import config_for, sales

from tallycast import Store, TallycastError
from tallycast.store.publish import next_id
from tallycast.store.writing import writing


@pytest.fixture
def config(tmp_path):
    return config_for(sales(4), tmp_path, compute={"shard_size": 1})


def test_a_second_run_is_refused_while_queries_go_on(config):
    store = run(config).store
    with writing(store):
        with pytest.raises(
            TallycastError, match=rf"Another run is writing to {store} \(process {os.getpid()} on"
        ):
            run(config)
        assert Store(store).query()["series"].max() == 4


@pytest.mark.slow
def test_queries_during_publishing_and_clearing_see_one_run(tmp_path):
    configs = [
        config_for(
            sales(4, seed=seed), tmp_path / str(seed), compute={"shard_size": 1}, retention={"runs": 1}
        )
        | {"store": tmp_path / "store"}
        for seed in (0, 1)
    ]
    totals = {run(config).profile.total for config in configs}
    seen = set()

    def publish(config):
        total = run(config).profile.total
        until(lambda: total in seen)

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(lambda: [publish(config) for config in configs * 4])
        while not writer.done():
            seen.add(Store(tmp_path / "store").query()["actual"].sum())
        writer.result()
    assert seen == totals


def test_a_first_run_on_bad_input_leaves_no_store(config, tmp_path):
    with pytest.raises(TallycastError, match="matches no series"):
        run(config | {"aggregates": [{"name": "x", "where": "price < 0"}]}, f"store={tmp_path / 'a' / 'b'}")
    assert [path.name for path in tmp_path.iterdir()] == ["sales.csv"]


@pytest.mark.parametrize("place", ["sales.csv", "sales.csv/store"])
def test_a_store_cannot_be_a_file(config, tmp_path, place):
    with pytest.raises(TallycastError, match=r"sales\.csv to be a folder, but it is a file"):
        run(config, f"store={tmp_path / place}")


def test_a_store_that_cannot_be_written_is_named_with_the_cause(config, tmp_path):
    (tmp_path / "store").symlink_to(tmp_path / "unmounted" / "share")
    with pytest.raises(TallycastError, match=r"could not write to .*store.*Check the disk"):
        run(config)


def test_the_users_own_files_in_a_store_are_left_alone(config, tmp_path):
    for name in ("runs/2024/notes.txt", "runs/draft-plan/a", "cache/draft-1/b", "cache/uses.json", "lock"):
        (path := tmp_path / "store" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    before = contents(tmp_path / "store")
    for _ in range(2):
        run(config, "retention.runs=1", "retention.cache=0")
    assert contents(tmp_path / "store").items() >= before.items()


def test_a_file_of_the_users_is_not_taken_for_a_damaged_pointer(config, tmp_path):
    (tmp_path / "current.json").write_text('{"mine": true}')
    before = contents(tmp_path)
    with pytest.raises(TallycastError, match="is no store"):
        run(config, f"store={tmp_path}")
    assert contents(tmp_path) == before


def test_ids_rise_even_when_the_clock_stands_still_or_goes_back():
    now = datetime(2026, 12, 31, 23, 59, 59, 999_400, UTC)
    assert next_id(now, []) == "20261231-235959-999"
    assert next_id(now, ["20261231-235959-999"]) == "20270101-000000-000"
    assert next_id(now, ["20200101-000000-000", "20300101-000000-005"]) == "20300101-000000-006"
