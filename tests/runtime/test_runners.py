"""Prefect and a Dask cluster carry out the same jobs as a direct run."""

import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import pyarrow as pa
import pytest
from distributed import Client
from nightly import EVERY_STAGE, quick_config, run, started, until
from samples import config_for, sales
from tables.servers import PASSWORD

from tallycast import Store, TallycastError
from tallycast.core.location import located
from tallycast.tables.output import write_table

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


@pytest.fixture(params=["prefect", "dask"])
def run_as_flow(request, prefect):
    """Runs a config through Prefect, in this process or on the cluster."""
    where = []
    if request.param == "dask":
        where = [f"compute.dask={request.getfixturevalue('cluster')[0].scheduler.address}"]
    with prefect.in_use():
        yield lambda config, *overrides: run(config, *overrides, *where, direct=False)


@pytest.fixture(scope="module")
def second_night(tmp_path_factory):
    """A config, the store that an earlier run left, and the summary of a direct run on a copy of that."""
    folder, frame = tmp_path_factory.mktemp("nights"), sales(54)
    life = "region,product,start,end,like\nNorth,P00,,2022-08-31,\nWest,new,2022-09-01,,product = 'P00'\n"
    (folder / "life.csv").write_text(life)
    (folder / "out.csv").write_text("where,from,to\nregion = 'South',2022-04,2022-05\n")
    data = {"lifecycle": str(folder / "life.csv"), "exclude": str(folder / "out.csv")}
    sections = {"compute": {"shard_size": 30}, "retention": {"runs": 1, "cache": 0}}
    earlier = run(config_for(frame.query("date < '2022-04-01'"), folder, **sections)).store
    config = config_for(frame, folder, data, **sections)
    return config, earlier, run(config, f"store={shutil.copytree(earlier, folder / 'direct')}")


def assert_same_tables(found, expected, *tables):
    """A sum over several shards may differ in its last digit, even between two queries of one store."""
    for table in tables:
        pd.testing.assert_frame_equal(found.export(table), expected.export(table), rtol=1e-12)


@pytest.mark.filterwarnings("ignore:.*had no forecast")
def test_launches_exclusions_learning_and_kept_leads_are_those_of_a_direct_run(
    run_as_flow, second_night, tmp_path
):
    config, earlier, direct = second_night
    summary = run_as_flow(config, f"store={shutil.copytree(earlier, tmp_path / 'store')}")
    assert (summary.work, summary.findings) == (direct.work, direct.findings)
    found, expected = Store(summary.store), Store(direct.store)
    assert_same_tables(found, expected, "series", "forecasts", "models", "statistics")
    assert {"shared", "gbm", "like"} <= set(found.export("models")["family"])
    assert {"excluded", "inactive"} <= set(" ".join(found.export("forecasts")["flags"]).split())
    scored = found.accuracy(detail=True)
    pd.testing.assert_frame_equal(scored, expected.accuracy(detail=True), rtol=1e-12)
    assert (len(scored), found.runs()["run"].tolist()) == (3, [summary.run])


def test_a_run_reads_from_postgres_and_delivers_to_it_and_prefect_is_not_told_the_password(
    run_as_flow, prefect, db, tmp_path, monkeypatch
):
    monkeypatch.setenv("PASSWORD", PASSWORD)  # The workers lack it.
    config = quick_config(sales(4), tmp_path, compute={"shard_size": 2})
    expected = Store(run(config, f"store={tmp_path / 'from a file'}").store)
    db.run("DROP SCHEMA IF EXISTS nightly CASCADE")
    write_table(pa.Table.from_pandas(sales(4)), located(f"{db.url()}#nightly.sales"))
    config["deliver"] = {"table": "forecasts", "to": f"{db.url()}#nightly.forecasts"}
    summary = run_as_flow(config, f"data.path={db.url('${PASSWORD}')}#nightly.sales")
    assert_same_tables(Store(summary.store), expected, "series", "forecasts")
    delivered = db.run("SELECT predict FROM nightly.forecasts ORDER BY region, product, date")
    assert [predict for (predict,) in delivered] == expected.export("forecasts")["predict"].tolist()

    flow_run = prefect.flow_runs("store 20")[-1]
    until(lambda: f"Published run {summary.run}" in str(prefect.of("logs", flow_run)))
    told = str([flow_run, *(prefect.of(kind, flow_run) for kind in ("logs", "artifacts", "task_runs"))])
    assert f"Delivered forecasts to {db.url('***')}" in told
    assert "Tr0ub" not in told


def test_bad_input_on_a_worker_is_the_same_one_message(prefect, cluster, tmp_path):
    config = config_for(sales(2), tmp_path, {"value": "sale"}, compute={"dask": cluster[0].scheduler.address})
    with prefect.in_use(), pytest.raises(TallycastError, match='Did you mean "sales"'):
        run(config, direct=False)


def test_a_cluster_gives_the_results_of_a_local_run_although_a_worker_is_killed(prefect, cluster, tmp_path):
    client, workers = cluster
    config = quick_config(sales(8), tmp_path, **EVERY_STAGE | {"evaluate": None})
    local = Store(run(config, f"store={tmp_path / 'local'}").store)

    def kill_one_at_work():
        until(lambda: any(client.processing(["one"]).values()))
        workers["one"].kill()

    def freeze(stage, done, total):
        """It then holds its next task until it is killed, however short the task is."""
        if (stage, done) == ("Forecast the leaves", 0):
            workers["one"].suspend()
            killing.append(pool.submit(kill_one_at_work))

    killing = []
    with prefect.in_use(), ThreadPoolExecutor(1) as pool:
        summary = run(config, f"compute.dask={client.scheduler.address}", direct=False, progress=freeze)
        killing[0].result()
    assert len(client.nthreads()) == 1
    assert not any(work.reused for work in summary.work.values())
    assert_same_tables(
        Store(summary.store), local, "forecasts", "benchmarks", "models", "statistics", "aggregates"
    )
    flow_run = prefect.flow_runs("store 20")[-1]
    written = until(lambda: [t for t in prefect.of("task_runs", flow_run) if t["name"] == "Write the report"])
    assert written[0]["task_inputs"]["build"]


def test_a_scheduler_that_does_not_answer_is_one_clear_error(prefect, tmp_path, monkeypatch, deaf_port):
    monkeypatch.setattr("tallycast.runtime.dask_runner._CONNECT_SECONDS", 0.5)
    config = config_for(sales(2), tmp_path, compute={"dask": f"tcp://127.0.0.1:{deaf_port}"})
    with prefect.in_use(), pytest.raises(TallycastError, match="No Dask scheduler answers at tcp://127"):
        run(config, direct=False)
    assert not (tmp_path / "store").exists()
