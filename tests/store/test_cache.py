import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tallycast.store.cache import Cache

KEY = "task-" + "0" * 32


def writing(text):
    return lambda out: (out / "file").write_text(text)


@pytest.mark.parametrize("fresh", [False, True])
def test_jobs_with_one_key_at_once_end_with_one_whole_entry(tmp_path, fresh):
    if fresh:
        Cache(tmp_path).entry(KEY, writing("old"))
    cache, together = Cache(tmp_path, fresh), threading.Barrier(4, timeout=60)

    def build(out):
        writing("new")(out)
        together.wait()

    with ThreadPoolExecutor(4) as pool:
        entries = list(pool.map(lambda _: cache.entry(KEY, build), range(4)))
    assert {(e["file"].path.read_text(), e["file"].fault(), e.reused) for e in entries} == {
        ("new", None, False)
    }
    assert [path.name for path in tmp_path.iterdir()] == [KEY]


def test_only_the_work_of_an_earlier_run_counts_as_reused(tmp_path):
    cache = Cache(tmp_path, fresh=True)
    cache.entry(KEY, writing("first"))
    retried, later = cache.entry(KEY, writing("second")), Cache(tmp_path).entry(KEY, writing("third"))
    assert (retried.reused, later.reused, later["file"].path.read_text()) == (False, True, "first")


@pytest.mark.parametrize("name", ["file", "receipt.json"])
def test_an_entry_that_lacks_a_file_is_built_again(tmp_path, name):
    (Cache(tmp_path).entry(KEY, writing("first")).folder / name).unlink()
    assert Cache(tmp_path).entry(KEY, writing("second"))["file"].path.read_text() == "second"


def test_an_entry_is_as_open_to_the_group_as_the_umask_says(tmp_path):
    before = os.umask(0o002)
    try:
        assert Cache(tmp_path).entry(KEY, writing("")).folder.stat().st_mode & 0o777 == 0o775
    finally:
        os.umask(before)
