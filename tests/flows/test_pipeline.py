import errno
import socket
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest
from nightly import EVERY_STAGE, run, until
from samples import command, config_for, sales, saved

from tallycast import Store, TallycastError
from tallycast.runtime.jobs import task
from tallycast.store.cache import Cache

pytestmark = pytest.mark.slow


def test_the_ui_tells_what_a_run_did_and_what_changed(prefect, tmp_path):
    frame = sales(4).assign(product=lambda rows: rows["product"] + "|<b>")
    frame.loc[frame["region"] == "West", "sales"] = 0
    config = saved(config_for(frame, tmp_path, **EVERY_STAGE), tmp_path / "watched.yaml")
    first = run(config)
    result = command("run", config, "--set", "temporal.weight=1", **prefect.environment)
    assert result.returncode == 0, result.stderr
    assert all(line.startswith("✓") and "server" not in line for line in result.stderr.splitlines())

    (flow_run,) = prefect.flow_runs("watched 20")
    assert flow_run["parameters"] == {
        "config": str(config),
        "overrides": ["temporal.weight=1"],
        "fresh": False,
    }
    assert flow_run["state"]["message"].startswith("Published run 20")

    def states():
        return {task["name"]: task["state_name"] for task in prefect.of("task_runs", flow_run)}

    expected = {
        "Read the data": "Cached",
        "Forecast the leaves, 2 of 2": "Cached",
        "Reconcile in time, 1 of 2": "Completed",
        "Publish": "Completed",
    }
    until(lambda: states().items() >= expected.items())
    tasks = {task["id"]: task for task in prefect.of("task_runs", flow_run)}
    feeders = {
        task["name"]: {
            tasks[feeder["id"]]["name"] for each in task["task_inputs"].values() for feeder in each
        }
        for task in tasks.values()
    }
    assert feeders["Read the data"] == set()
    assert feeders["Reconcile in time, 2 of 2"] >= {
        "Forecast the leaves, 2 of 2",
        "Forecast the coarse interval, 2 of 2",
    }
    assert not [name for name in feeders["Reconcile in time, 2 of 2"] if "1 of 2" in name]
    assert "Write the report" in feeders["Publish"]
    assert "Read the data" not in feeders["Publish"] | feeders["Write the report"]
    assert any(log["message"].startswith("Reconcile in time: done") for log in prefect.of("logs", flow_run))

    shown = {artifact["description"]: artifact["data"] for artifact in prefect.of("artifacts", flow_run)}
    assert shown["Publish: 1 of 1"] == 100
    assert "4 series by region, product" in shown["Data read"]
    assert r"| West | P02\|\<b\> | all\_zero" in shown["Flagged series"]
    assert "esm" in shown["Model families"]
    assert "improved" in shown["Evaluation"]
    assert "### north" in shown["Named aggregates"]
    change, store = shown["Change from the previous run"], Store(first.store)
    was, now = (store.query("region = 'North'", run=id)["predict"].tail(7).sum() for id in (first.run, None))
    assert f"| north | {was:.4g} | {now:.4g} |" in change
    assert "| temporal.weight | 0.5 | 1.0 |" in change


def test_a_failed_run_shows_the_message_and_is_not_retried(prefect, tmp_path):
    frame = sales(2).astype({"sales": object})
    frame.loc[3, "sales"] = "many"
    config = saved(config_for(frame, tmp_path), tmp_path / "mistaken.yaml")
    with prefect.in_use(), pytest.raises(TallycastError) as raised:
        run(config, direct=False)

    (flow_run,) = prefect.flow_runs("mistaken 20")
    message = flow_run["state"]["message"]
    assert message.startswith("sales.csv, line 5")
    assert str(raised.value) == message
    errors = [log["message"] for log in prefect.of("logs", flow_run) if log["level"] > 20]
    assert message in errors
    assert all("line 5" in error and "Traceback" not in error for error in errors)
    (task,) = until(lambda: [t for t in prefect.of("task_runs", flow_run) if t["state_name"] == "Failed"])
    assert (task["run_count"], task["state"]["message"]) == (1, message)
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("error", "attempts"),
    [
        (OSError(errno.ESTALE, "stale"), 2),
        (OSError(errno.ENOSPC, "full"), 1),
        (TallycastError("bad"), 1),
        (KeyError(), 1),
    ],
)
def test_only_a_passing_fault_of_io_is_retried(prefect, tmp_path, error, attempts):
    from prefect import flow

    from tallycast.runtime.prefect_runner import PrefectRunner

    tried = []

    @task("Fail once")
    def fail_once(out):
        tried.append(out)
        if len(tried) == 1:
            raise error

    with prefect.in_use(), suppress(type(error)):
        flow(name="retries")(lambda: PrefectRunner(Cache(tmp_path), lambda *_: None).one(fail_once()))()
    assert len(tried) == attempts


def test_a_server_that_does_not_answer_is_one_clear_error(tmp_path):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from tallycast.runtime.serving import serve

    config = saved(config_for(sales(2), tmp_path), tmp_path / "sales.yaml")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}/api"
        for start in (lambda: run(config, direct=False), lambda: serve([config], None, print)):
            with (
                temporary_settings({PREFECT_API_URL: url}),
                pytest.raises(TallycastError, match=f"URL is {url}"),
            ):
                start()


def test_python_runs_two_dicts_in_one_process_with_servers_of_its_own_and_no_analytics(tmp_path, monkeypatch):
    config = config_for(sales(2), tmp_path)
    script = f"""
import tallycast
for horizon in (2, 3):
    tallycast.run({config!r}, set={{"forecast.horizon": horizon}})
from prefect._internal.analytics import is_telemetry_enabled
print(is_telemetry_enabled())
"""
    for name in ("PREFECT_API_URL", "DO_NOT_TRACK", "CI"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (result.stdout, result.stderr) == ("False\n", "")
    direct = run(config, "forecast.horizon=3", f"store={tmp_path / 'direct'}")
    pd.testing.assert_frame_equal(Store(config["store"]).query(), Store(direct.store).query())
