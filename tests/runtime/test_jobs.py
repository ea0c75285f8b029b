import os
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
from samples import ROOT

from tallycast import TallycastError
from tallycast.runtime.jobs import CacheKeys, task
from tallycast.store.cache import Cache


@task("Copy")
def copy(out, path):
    (out / "copy").write_text(str(int(next(path.parent.glob(path.name)).read_text())))


@pytest.fixture
def source(tmp_path):
    (tmp_path / "a.txt").write_text("1")
    return tmp_path / "a.txt"


def test_a_glob_counts_by_the_files_that_it_matches(source):
    job = copy(source.with_name("*.txt"))
    before = CacheKeys().of(job).key
    source.touch()
    assert CacheKeys().of(job).key == before
    source.with_name("b.txt").write_text("1")
    assert CacheKeys().of(job).key != before


@pytest.mark.parametrize("text", ["2", "half a file"])
def test_an_input_that_changes_after_it_was_keyed_is_never_cached(source, text):
    job, cache = CacheKeys().of(copy(source)), Cache(source.parent)
    before = source.stat()
    while source.stat().st_ctime_ns == before.st_ctime_ns:
        source.write_text(text)
        os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(TallycastError, match=r"a\.txt changed while it was being read"):
        cache.entry(job.key, job)
    assert cache.keys() == set()


def test_a_worker_with_other_code_refuses_the_job(source):
    with pytest.raises(TallycastError, match="another version"):
        replace(CacheKeys().of(copy(source)), code="older")(source.parent)


def test_an_edit_to_a_query_changes_the_version_of_the_code(tmp_path):
    package = shutil.copytree(ROOT / "src" / "tallycast", tmp_path / "tallycast")
    for name in ("sql", "tasks"):
        shutil.copytree(ROOT / name, package / name)
    script = """
from pathlib import Path
from tallycast.runtime.jobs import code_version
before = code_version()
query = next(Path("tallycast/sql").glob("*.sql"))
query.write_text(query.read_text() + " ")
code_version.cache_clear()
print(code_version() != before)
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "True\n"
