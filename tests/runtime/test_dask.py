import json
import socket
import sys
from contextlib import ExitStack

import pandas as pd
import pytest
from distributed import Client
from nightly import EVERY_STAGE, TALLYCAST, read_until, run, started, until
from samples import command, config_for, sales, saved

from tallycast import Store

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


@pytest.mark.parametrize("killed", [False, True], ids=["both workers", "one worker killed"])
def test_a_cluster_gives_the_results_of_a_local_run(prefect, cluster, tmp_path, killed):
    client, workers = cluster
    config = saved(
        config_for(sales(8), tmp_path, **EVERY_STAGE | {"evaluate": None}), tmp_path / "sales.yaml"
    )
    local = Store(run(config, f"store={tmp_path / 'local'}").store)

    def busy():
        return {address for address, tasks in client.processing().items() if tasks}

    dask = f"compute.dask={client.scheduler.address}"
    with started(TALLYCAST, "run", config, "--set", dask, **prefect.environment) as process:
        read_until(process, "Read the data")
        until(lambda: len(busy()) == 2)
        if killed:
            workers["one"].kill()
        said = process.stdout.read()
        assert process.wait() == 0, said
    assert len(client.nthreads()) == 2 - killed
    assert said.split("Reused")[1].split()[0] == "nothing"
    assert all(line.startswith("✓") for line in said.split("\n\n")[0].splitlines())
    for table in ("forecasts", "benchmarks", "models", "statistics", "aggregates"):
        pd.testing.assert_frame_equal(
            Store(tmp_path / "store").export(table), local.export(table), rtol=1e-12
        )


def test_bad_input_on_a_worker_is_the_same_one_message(prefect, cluster, tmp_path):
    config = config_for(sales(2), tmp_path, {"value": "sale"}, compute={"dask": cluster[0].scheduler.address})
    result = command("run", saved(config, tmp_path / "sales.yaml"), **prefect.environment)
    (message,) = result.stderr.splitlines()
    assert result.returncode == 2
    assert 'Did you mean "sales"' in message


def test_a_scheduler_that_does_not_answer_is_one_clear_error(prefect, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        config = config_for(sales(2), tmp_path, compute={"dask": f"tcp://127.0.0.1:{deaf.getsockname()[1]}"})
        result = command("run", saved(config, tmp_path / "sales.yaml"), **prefect.environment)
    (message,) = result.stderr.splitlines()
    assert result.returncode == 2
    assert "No Dask scheduler answers at tcp://127.0.0.1" in message
    assert not (tmp_path / "store").exists()
