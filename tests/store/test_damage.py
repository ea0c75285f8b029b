import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from nightly import contents, run, spoil
from samples import command, config_for, sales

from tallycast import Store, TallycastError
from tallycast.store.catalog import Catalog, list_runs
from tallycast.store.files import StoredFile


@pytest.fixture(scope="module")
def run_twice(tmp_path_factory):
    config = config_for(sales(4), tmp_path_factory.mktemp("twice"), compute={"shard_size": 2})
    run(config)
    run(config)
    return config


@pytest.fixture
def config(run_twice, tmp_path):
    return run_twice | {"store": str(shutil.copytree(run_twice["store"], tmp_path / "store"))}


@pytest.fixture
def catalog(config):
    return Catalog(Path(config["store"]))


def truncate(path):
    path.write_bytes(path.read_bytes()[:20])


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("harm", [Path.unlink, truncate, spoil])
@pytest.mark.parametrize("name", ["forecasts/00001.parquet", "series.parquet", "manifest.json"])
def test_a_harmed_file_is_named_spoils_no_other_run_and_is_mended_by_the_next(config, catalog, name, harm):
    older, published = catalog.ids()
    answer = Store(catalog.store).query()
    harm(catalog.store / "runs" / published / name)
    for read in (Store.query, lambda store: store.export("forecasts")):
        with pytest.raises(TallycastError, match=f"{published}/{name} is (missing|damaged)"):
            read(Store(catalog.store))
    assert [name in fault for fault in list_runs(catalog)["fault"].to_pylist()] == [False, True]
    pd.testing.assert_frame_equal(Store(catalog.store).query(run=older), answer)
    run(config)
    pd.testing.assert_frame_equal(Store(catalog.store).query(), answer)


def test_a_manifest_that_is_still_valid_json_is_not_believed(catalog):
    edit(catalog.store / "runs" / catalog.published() / "manifest.json", files={})
    with pytest.raises(TallycastError, match=r"manifest\.json is damaged"):
        catalog.open()


def test_a_thorough_check_finds_damage_that_left_no_trace(tmp_path):
    (tmp_path / "file").write_text("rotten")
    file = StoredFile.at(tmp_path / "file", sha256="of the content that was written")
    assert (file.fault(), file.fault(thorough=True)) == (None, "damaged")


@pytest.mark.parametrize("harm", [Path.unlink, truncate, lambda path: edit(path, run="../cache")])
def test_a_harmed_pointer_is_named_and_loses_no_run(config, catalog, harm):
    runs = catalog.ids()
    harm(catalog.store / "current.json")
    with pytest.raises(TallycastError, match=r"current\.json is (missing|damaged)"):
        catalog.open()
    assert catalog.open(runs[0]).profile.series == 4
    mended = run(config).run
    assert (catalog.ids(), catalog.published()) == ([*runs, mended], mended)


@pytest.mark.parametrize("name", ["current.json", "runs/{}/manifest.json"])
def test_a_newer_format_is_neither_read_nor_written_over(config, catalog, name):
    edit(catalog.store / name.format(catalog.published()), format=3)
    before = contents(catalog.store)
    for use in (catalog.open, lambda: run(config)):
        with pytest.raises(TallycastError, match="format 3, which is newer"):
            use()
    assert contents(catalog.store) == before


def test_the_runs_command_lists_them_oldest_first(catalog):
    listed = pd.read_csv(io.StringIO(command("runs", catalog.store, "--verify").stdout))
    assert listed["run"].tolist() == catalog.ids()
    assert listed[["published", "series", "horizon"]].to_numpy().tolist() == [[False, 4, 7], [True, 4, 7]]
    assert listed["fault"].isna().all()
