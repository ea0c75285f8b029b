import os
import resource
import signal
import subprocess
import sys

import pandas as pd
import pytest
from nightly import (
    EVERY_STAGE,
    computed,
    have_ended,
    kills,
    quick_config,
    read_until,
    run,
    started,
    until,
)
from samples import TALLYCAST, sales, saved

from tallycast import Store
from tallycast.store.catalog import Catalog

SECTIONS = EVERY_STAGE | {"evaluate": None}


class Night:
    """A store that holds last night's run, and a config for tonight's data."""

    def __init__(self, folder):
        self.store = folder / "store"
        run(quick_config(sales(4, seed=1), folder, **SECTIONS))
        self.old = Store(self.store).query()
        self.config = saved(quick_config(sales(4, seed=2), folder, **SECTIONS), folder / "sales.yaml")
        self.new = Store(run(self.config, f"store={folder / 'undisturbed'}").store).query()

    def check(self, answer, runs, store=None):
        pd.testing.assert_frame_equal(Store(store or self.store).query(), answer)
        assert len(Catalog(store or self.store).ids()) == runs

    def run_next(self, store, runs, *overrides):
        summary = run(self.config, f"store={store}", *overrides)
        self.check(self.new, runs, store)
        assert len(list((store / "runs").iterdir())) == runs
        assert not [*store.rglob("*draft*"), *store.rglob("pending")]
        return summary


@pytest.fixture
def night(tmp_path):
    return Night(tmp_path)


@pytest.mark.slow
def test_a_run_killed_at_any_moment_is_published_wholly_or_not_at_all_and_is_resumed(night):
    begun, one_shard = [], "compute.shard_size=4"
    with kills(night.store, lambda: begun[-1]) as left:
        stages = list(run(night.config, one_shard, progress=lambda name, *_: begun.append(name)).work)
    assert {stage for stage, _ in left} >= {*stages, "Publish"}
    before, outcomes = Catalog(night.store).ids()[0], set()
    for stage, store in left:
        outcomes.add(swapped := Catalog(store).published() != before)
        night.check(night.new if swapped else night.old, 1 + swapped, store)
        undone = stages[stages.index(stage) :] if stage in stages else []
        undone += ["Write the report"] * swapped  # Its checks are then against another run.
        assert computed(night.run_next(store, 2 + swapped, one_shard)) == set(undone)
    assert outcomes == {False, True}


def test_an_interrupted_stage_resumes_from_its_finished_shards(night):
    def interrupt(stage, done, total):
        if (stage, done) == ("Forecast the leaves", 1):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(night.config, progress=interrupt)
    assert run(night.config).work["Forecast the leaves"].reused >= 1
    night.check(night.new, runs=2)


@pytest.mark.slow
def test_a_run_that_runs_out_of_room_says_so_once_and_leaves_the_published_run(night):
    result = subprocess.run(
        [TALLYCAST, "run", night.config, "--direct"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6_000, 6_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    (message,) = (line for line in result.stderr.splitlines() if not line.startswith("✓"))
    assert result.returncode == 2
    assert "free some space" in message
    night.check(night.old, runs=1)
    night.run_next(night.store, runs=2)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=lambda n: n.name)
def test_a_signal_ends_a_run_and_its_temporary_server_without_a_traceback(tmp_path, number):
    config = saved(quick_config(sales(200), tmp_path, compute={"shard_size": 1}), tmp_path / "sales.yaml")
    (temporary := tmp_path / "tmp").mkdir()
    alone = {"PREFECT_API_URL": "", "PREFECT_HOME": str(tmp_path / "home"), "TMPDIR": str(temporary)}
    with started(TALLYCAST, "run", config, **alone) as process:
        read_until(process, "Read the data")
        family = process.children(recursive=True)  # The server, and after an install the compiler.
        os.killpg(process.pid, number)
        said = [line for line in process.stdout if not line.startswith("✓")]
        status = process.wait()
    assert (status, said) == ((-number, []) if number == signal.SIGKILL else (128 + number, ["Stopped.\n"]))
    assert family
    until(lambda: have_ended(family))
    assert not list(temporary.iterdir())
    assert not (tmp_path / "store" / "current.json").exists()


@pytest.mark.slow
def test_a_run_outlives_its_server_and_says_so(tmp_path):
    config = quick_config(sales(20), tmp_path, compute={"shard_size": 4})
    script = f"""
import psutil, tallycast
from tallycast.runtime.launch import launch, Request

def kill(stage, done, total):
    if (stage, done) == ("Read the data", 1):
        psutil.Process().children()[0].kill()

print(*launch(Request({config!r}), False, kill).findings.notices)
"""
    alone = {"PREFECT_API_URL": "", "PREFECT_HOME": str(tmp_path / "home")}
    with started(sys.executable, "-c", script, **alone) as process:
        said = process.communicate(timeout=150)[0]
    assert (process.returncode, said.count("\n")) == (0, 1), said
    assert "The Prefect server stopped answering" in said
    assert Store(config["store"]).query()["series"].max() == 20


@pytest.mark.slow
def test_a_reader_that_closes_the_pipe_gets_no_complaint(tmp_path):
    store = run(quick_config(sales(60), tmp_path)).store
    pipeline = ["sh", "-c", '"$0" export "$1" forecasts | head -1', TALLYCAST, store]
    result = subprocess.run(pipeline, capture_output=True, text=True, check=True)
    assert (len(result.stdout.splitlines()), result.stderr) == (1, "")
