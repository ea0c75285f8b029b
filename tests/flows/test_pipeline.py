import errno
import logging
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest
from nightly import EVERY_STAGE, run, until
from samples import command, config_for, sales, saved

import tallycast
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
    assert "Forecast the leaves, 2 of 2" in feeders["Forecast the coarse interval, 2 of 2"]
    assert "Forecast the coarse interval, 2 of 2" in feeders["Reconcile in time, 2 of 2"]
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

    def errors():
        return [log["message"] for log in prefect.of("logs", flow_run) if log["level"] > 20]

    until(lambda: message in errors())
    assert all("line 5" in error and "Traceback" not in error for error in errors())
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


def test_a_server_that_does_not_answer_is_one_clear_error(tmp_path, deaf_port):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from tallycast.runtime.serving import serve

    config = saved(config_for(sales(2), tmp_path), tmp_path / "sales.yaml")
    url = f"http://127.0.0.1:{deaf_port}/api"
    for start in (lambda: run(config, direct=False), lambda: serve([config], None, print)):
        with (
            temporary_settings({PREFECT_API_URL: url}),
            pytest.raises(TallycastError, match=f"URL is {url}"),
        ):
            start()


def test_a_held_run_has_a_state_of_its_own_and_shows_its_checks(prefect, tmp_path):
    run(config_for(sales(4), tmp_path))
    with prefect.in_use():
        summary = run(
            saved(config_for(sales(2), tmp_path, checks={}), tmp_path / "halved.yaml"), direct=False
        )
    (flow_run,) = prefect.flow_runs("halved 20")
    assert (flow_run["state_type"], flow_run["state_name"]) == ("FAILED", "Held")
    assert summary.run in flow_run["state"]["message"]
    shown = {artifact["description"]: artifact["data"] for artifact in prefect.of("artifacts", flow_run)}
    assert "2 of the 4 published series vanished" in shown["Checks"]


def test_a_config_too_long_for_the_server_runs_all_the_same(prefect, tmp_path):
    with prefect.in_use():
        summary = run(config_for(sales(2), tmp_path, schedule={"cron": "@" + "x" * 600_000}), direct=False)
    assert summary.profile.series == 2


def test_a_refusal_by_the_server_is_not_called_an_outage(prefect, tmp_path, monkeypatch):
    monkeypatch.setattr("tallycast.flows.pipeline._MOST_CHARACTERS", 10**9)
    config = config_for(sales(2), tmp_path, schedule={"cron": "@" + "x" * 600_000})
    with prefect.in_use(), pytest.raises(TallycastError, match=r"refused the run: 422 .*parameters"):
        run(config, direct=False)


def test_runs_at_once_are_subflows_of_a_users_flow_and_leave_its_logging_alone(prefect, tmp_path):
    from prefect import flow, get_run_logger
    from prefect import task as prefect_task

    from tallycast.flows.pipeline import forecast_pipeline

    configs = [config_for(sales(n), tmp_path / str(n)) for n in (1, 2, 3)]

    def levels():
        return [(handler.level, [*handler.filters]) for handler in logging.getLogger().handlers]

    @flow(flow_run_name="users own")
    def nightly():
        before = levels()
        stores = prefect_task(lambda config: tallycast.run(config)).map(configs[:2]).result()
        stores.append(Store(forecast_pipeline(configs[2]).store))
        get_run_logger().info("Still heard")
        assert levels() == before
        return [len(store.export("series")) for store in stores]

    with prefect.in_use():
        assert nightly() == [1, 2, 3]
    (parent,) = prefect.flow_runs("users own")
    children = prefect.post("/flow_runs/filter", flow_runs={"parent_flow_run_id": {"any_": [parent["id"]]}})
    assert [child["state_name"] for child in children] == ["Completed"] * 3
    until(lambda: "Still heard" in [log["message"] for log in prefect.of("logs", parent)])


def test_its_own_server_works_under_an_event_loop_and_for_threads_and_takes_no_settings(
    tmp_path, monkeypatch
):
    configs = [config_for(sales(2), tmp_path / name) for name in "ab"]
    theirs = f"sqlite+aiosqlite:///{tmp_path}/theirs"
    (tmp_path / ".env").write_text(f"PREFECT_API_DATABASE_CONNECTION_URL={theirs}.db")
    (tmp_path / "prefect.toml").write_text(f'[server.database]\nconnection_url = "{theirs}-too.db"')
    script = f"""
import asyncio, logging, tallycast

async def notebook():
    other = asyncio.get_running_loop().run_in_executor(None, tallycast.run, {configs[0]!r})
    tallycast.run({configs[1]!r}, set={{"forecast.horizon": 3}})
    await other

asyncio.run(notebook())
from prefect._internal.analytics import is_telemetry_enabled
print(is_telemetry_enabled(), logging.raiseExceptions)
logging.getLogger("prefect").warning("Still heard")
"""
    for name in ("PREFECT_API_URL", "DO_NOT_TRACK", "CI"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))
    line = [sys.executable, "-c", script]
    result = subprocess.run(line, capture_output=True, text=True, check=False, cwd=tmp_path)
    assert result.stdout == "False True\n", result.stderr
    assert [line.endswith("Still heard") for line in result.stderr.splitlines()] == [True], result.stderr
    assert not list(tmp_path.glob("theirs*"))
    direct = run(configs[1], "forecast.horizon=3", f"store={tmp_path / 'direct'}")
    pd.testing.assert_frame_equal(Store(configs[1]["store"]).query(), Store(direct.store).query())
