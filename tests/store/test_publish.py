import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from nightly import computed, contents, kills, quick_config, run, spoil
from samples import command, sales, saved

import tallycast
from tallycast import HeldError, Store, TallycastError
from tallycast.store.catalog import Catalog
from tallycast.store.writing import writing


def night(folder, series, **sections):
    return quick_config(sales(series), folder, checks={"lead": None}, **sections)


def size(store):
    return len(Store(store).export("series"))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    return [run(night(folder, series)).run for series in (9, 10, 3)], folder / "store"


@pytest.fixture
def three(made, tmp_path):
    """A store, and its runs: an earlier one of 9 series, the published one of 10, and a held one of 3."""
    return shutil.copytree(made[1], tmp_path / "store"), *made[0]


def test_a_held_run_answers_by_its_id_until_it_is_released(three):
    store, _, _, held = three
    reader = Store(store)
    assert (reader.query()["series"].max(), reader.query(run=held)["series"].max()) == (10, 3)
    reader.publish(held)
    assert reader.query()["series"].max() == 3
    assert not reader.runs()["held"].any()


def test_python_raises_for_a_held_run(three, tmp_path):
    with pytest.raises(
        HeldError, match=r"6 of the 10 published series vanished.*tallycast publish"
    ) as raised:
        tallycast.run(night(tmp_path, 4), direct=True)
    assert len(Store(three[0]).export("series", run=raised.value.run)) == 4


@pytest.mark.slow
def test_the_command_ends_with_status_3_and_says_how_to_release(three, tmp_path):
    result = command("run", saved(night(tmp_path, 4), tmp_path / "sales.yaml"), "--direct")
    assert (result.returncode, size(three[0])) == (3, 10)
    assert "Held run" in result.stdout
    assert "Published" not in result.stdout
    released = command(*result.stderr.split("release it with: tallycast ")[1].split())
    assert (released.returncode, size(three[0])) == (0, 4)


def test_after_a_rollback_the_next_run_is_compared_with_the_earlier_run(three, tmp_path):
    store, earlier, later, held = three
    Store(store).publish(earlier)
    summary, catalog = run(night(tmp_path, 9)), Catalog(store)
    assert summary.findings.checks[0].percent == 0
    assert catalog.manifest().previous == earlier
    assert [run for run in catalog.ids() if catalog.is_withdrawn(run)] == [later]
    assert [run for run in catalog.ids() if catalog.is_held(run)] == [held]


def test_retention_never_removes_the_published_run(three, tmp_path):
    store, earlier, *_ = three
    Store(store).publish(earlier)
    held = [run(night(tmp_path, 2, retention={"runs": 1})).run for _ in range(2)]
    assert (Catalog(store).ids(), size(store)) == ([earlier, held[-1]], 9)


@pytest.mark.parametrize(("chosen", "series"), [(1, 9), (3, 3)], ids=["rollback", "release"])
def test_a_kill_during_publish_loses_nothing(three, chosen, series):
    store, *runs = three
    with kills(store) as left:
        Store(store).publish(three[chosen])
    assert {size(copy) for _, copy in [*left, (None, store)]} == {10, series}
    for _, copy in left:
        assert Catalog(copy).ids() == runs
        assert not Catalog(copy).is_held(Catalog(copy).published())
        Store(copy).publish(three[chosen])
        assert size(copy) == series
        assert not list(copy.rglob("*draft*"))


def test_a_kill_while_a_run_is_held_never_publishes_it(three, tmp_path):
    with kills(three[0]) as left:
        run(night(tmp_path, 3))
    assert {Catalog(copy).published() for _, copy in left} == {three[2]}


def test_a_damaged_or_unknown_run_is_refused_and_so_is_a_store_in_use(three):
    store, earlier, _, held = three
    spoil(store / "runs" / earlier / "models" / "00000.parquet")
    before = contents(store)
    with pytest.raises(TallycastError, match=r"00000\.parquet is damaged"):
        Store(store).publish(earlier)
    with pytest.raises(TallycastError, match=r'holds no run "\.\./cache"'):
        Store(store).publish("../cache")
    with writing(store), pytest.raises(TallycastError, match="Another run is writing"):
        Store(store).publish(held)
    assert contents(store) == before


@pytest.mark.parametrize("name", ["runs", "cache"])
def test_a_folder_of_the_store_may_lie_on_another_file_system(tmp_path, name):
    if not Path("/dev/shm").is_dir() or Path("/dev/shm").stat().st_dev == tmp_path.stat().st_dev:
        pytest.skip("There is no second file system.")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as mount:
        (tmp_path / "store").mkdir()
        (tmp_path / "store" / name).symlink_to(mount)
        first, _ = (run(quick_config(sales(series), tmp_path)) for series in (2, 3))
        Store(first.store).publish(first.run)
        assert size(first.store) == 2


def test_only_a_published_run_is_delivered_and_a_rollback_delivers_the_earlier_one(three, tmp_path):
    store, earlier, *_ = three
    deliver = {"table": "series", "to": str(out := tmp_path / "series.csv")}
    held = run(night(tmp_path, 4, deliver=deliver))
    assert not out.exists()
    Store(store).publish(held.run)
    assert len(pd.read_csv(out)) == 4
    Store(store).publish(earlier)
    assert len(pd.read_csv(out)) == 9


def test_a_failed_delivery_keeps_the_run_published_and_its_cache(three, tmp_path):
    config = night(tmp_path, 11, deliver={"table": "series", "to": str(tmp_path / "file" / "series.csv")})
    (tmp_path / "file").touch()
    with pytest.raises(TallycastError, match="was published, but a delivery failed"):
        run(config)
    assert size(three[0]) == 11
    (tmp_path / "file").unlink()
    assert computed(run(config)) == set()
