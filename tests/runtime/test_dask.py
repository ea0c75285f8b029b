import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import pytest
from distributed import Client
from nightly import EVERY_STAGE, quick_config, run, started, until
from samples import config_for, sales

from tallycast import Store, TallycastError

pytestmark = pytest.mark.slow

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster(prefect, tmp_path_factory):
    """A client of a real scheduler, and its two worker processes by name."""
    folder = tmp_path_factory.mktemp("dask")
    file, home = folder / "scheduler.json", prefect.environment["PREFECT_HOME"]
    with ExitStack() as stack:

        def dask(*arguments):
            line = (sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", file)
            return stack.enter_context(started(*line, log=folder / f"{arguments[-1]}.log", PREFECT_HOME=home))

        dask("scheduler", "--port", 0)
        options = ("--no-nanny", "--nthreads", 1, "--local-directory", folder)
        workers = {name: dask("worker", *options, "--name", name) for name in ("one", "two")}
        address = json.loads(until(lambda: file.exists() and file.read_text()))["address"]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client, workers


def test_bad_input_on_a_worker_is_the_same_one_message(prefect, cluster, tmp_path):
    config = config_for(sales(2), tmp_path, {"value": "sale"}, compute={"dask": cluster[0].scheduler.address})
    with prefect.in_use(), pytest.raises(TallycastError, match='Did you mean "sales"'):
        run(config, direct=False)


def test_a_cluster_gives_the_results_of_a_local_run_although_a_worker_is_killed(prefect, cluster, tmp_path):
    client, workers = cluster
    config = quick_config(sales(8), tmp_path, **EVERY_STAGE | {"evaluate": None})
    local = Store(run(config, f"store={tmp_path / 'local'}").store)

    def kill_one_at_work():
        until(lambda: sum(map(bool, client.processing().values())) == 2)
        workers["one"].kill()

    with prefect.in_use(), ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill_one_at_work)
        summary = run(config, f"compute.dask={client.scheduler.address}", direct=False)
        killing.result()
    assert len(client.nthreads()) == 1
    assert not any(work.reused for work in summary.work.values())
    for table in ("forecasts", "benchmarks", "models", "statistics", "aggregates"):
        pd.testing.assert_frame_equal(Store(summary.store).export(table), local.export(table), rtol=1e-12)
    flow_run = prefect.flow_runs("store 20")[-1]
    written = until(lambda: [t for t in prefect.of("task_runs", flow_run) if t["name"] == "Write the report"])
    assert written[0]["task_inputs"]["build"]


def test_a_scheduler_that_does_not_answer_is_one_clear_error(prefect, tmp_path, monkeypatch):
    monkeypatch.setattr("tallycast.runtime.dask_runner._CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        config = config_for(sales(2), tmp_path, compute={"dask": f"tcp://127.0.0.1:{deaf.getsockname()[1]}"})
        with prefect.in_use(), pytest.raises(TallycastError, match="No Dask scheduler answers at tcp://127"):
            run(config, direct=False)
    assert not (tmp_path / "store").exists()
