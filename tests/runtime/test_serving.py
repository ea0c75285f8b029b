import os
import signal

import httpx
import psutil
import pytest
from nightly import have_ended, read_until, started, until
from samples import TALLYCAST, config_for, sales, saved

from tallycast import Store, TallycastError
from tallycast.runtime import serving
from tallycast.runtime.servers import lasting_server
from tallycast.store.writing import writing

ENDED = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}


@pytest.mark.slow
def test_a_schedule_fires_and_each_run_rereads_the_config(prefect, tmp_path):
    # The sixth field counts seconds.
    config = config_for(sales(3), tmp_path, schedule={"cron": "* * * * * */10", "timezone": "Asia/Tokyo"})
    paths = [
        saved(config, tmp_path / "often.yaml"),
        saved(config | {"schedule": None}, tmp_path / "asked.yaml"),
    ]
    with started(
        TALLYCAST, "serve", *paths, PREFECT_RUNNER_POLL_FREQUENCY="1", **prefect.environment
    ) as serve:
        read_until(serve, 'Serving "asked"')
        often, asked = (prefect.http.get(f"/deployments/name/tallycast/{p.stem}").json() for p in paths)
        assert often["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"
        assert asked["schedules"] == []

        until(lambda: prefect.flow_runs("often 20"))
        prefect.post(f"/deployments/{often['id']}/pause_deployment")
        fired = until(lambda: prefect.flow_runs("often 20", state=ENDED))[0]
        assert (fired["state_name"], fired["auto_scheduled"]) == ("Completed", True)
        assert {"Data read", "Model families"} < {a["description"] for a in prefect.of("artifacts", fired)}
        assert Store(config["store"]).query()["actual"].isna().sum() == 7

        saved(config | {"store": "elsewhere"}, paths[1])
        for overrides in (["forecast.horizon=2"], ["forecast.horizn=2"]):
            prefect.post(f"/deployments/{asked['id']}/create_flow_run", parameters={"overrides": overrides})
        until(lambda: len(prefect.flow_runs("asked 20", state=ENDED)) == 2)
        assert Store(tmp_path / "elsewhere").query()["actual"].isna().sum() == 2
        (failed,) = (run for run in prefect.flow_runs("asked 20") if run["state_name"] == "Failed")
        assert 'Did you mean "horizon"' in failed["state"]["message"]

        family = serve.children(recursive=True)
        serve.terminate()
        assert "Traceback" not in serve.stdout.read()
        assert serve.wait() == 0
    until(lambda: have_ended(family))


@pytest.mark.slow
def test_its_own_server_has_the_profiles_password_and_ends_with_it(tmp_path):
    config = saved(config_for(sales(2), tmp_path), tmp_path / "sales.yaml")
    (home := tmp_path / "home").mkdir()
    (home / "profiles.toml").write_text(
        'active = "mine"\n[profiles.mine]\nPREFECT_SERVER_API_AUTH_STRING = "me:secret"\n'
        f'PREFECT_API_DATABASE_CONNECTION_URL = "sqlite+aiosqlite:///{home}/theirs.db"\n'
    )
    with started(
        TALLYCAST, "serve", config, "--port", 0, PREFECT_API_URL="", PREFECT_HOME=str(home)
    ) as serve:
        address = read_until(serve, "The Prefect UI is at").split()[-1]
        read_until(serve, "Serving")
        with httpx.Client(base_url=address, trust_env=False, follow_redirects=True, timeout=60) as http:
            assert "<title>Prefect" in http.get("/", headers={"accept": "text/html"}).text
            assert http.get("/api/admin/settings").status_code == 401
            settings = http.get("/api/admin/settings", auth=("me", "secret")).json()
        assert (settings["server"]["analytics_enabled"], settings["ui_url"]) == (False, address)
        family = serve.children(recursive=True)
        sockets = [socket for process in family for socket in process.net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        with pytest.raises(TallycastError, match=f"PREFECT_API_URL={address}/api"):
            lasting_server(home / "tallycast", 0).__enter__()
        os.killpg(serve.pid, signal.SIGKILL)
        assert "Traceback" not in serve.stdout.read()
    until(lambda: have_ended(family))
    assert not (home / "theirs.db").exists()


@pytest.mark.slow
def test_a_run_that_was_left_running_is_marked_as_crashed_and_sent(prefect, tmp_path, webhook):
    config = saved(config_for(sales(2), tmp_path, notify={"urls": webhook.url}), tmp_path / "left.yaml")
    with prefect.in_use():
        (deployment,) = serving.deployments([config])
        served = deployment.apply()
        prefect.post(f"/deployments/{served}/create_flow_run", name="left", state={"type": "RUNNING"})

        def state_after_a_start():
            serving.end_abandoned_runs([served])
            return prefect.flow_runs("left")[0]["state_type"]

        with writing(tmp_path / "store"):
            assert state_after_a_start() == "RUNNING"
        assert state_after_a_start() == "CRASHED"
    assert ["cut short" in each["message"] for each in webhook.heard] == [True]


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ({"cron": "nightly"}, "no cron schedule"),
        ({"cron": "0 25 * * *"}, "no schedule that Prefect can follow"),
        ({"timezone": "Europe/Londn"}, 'Did you mean "Europe/London"'),
    ],
)
def test_a_bad_schedule_is_refused_before_anything_starts(tmp_path, schedule, message):
    config = saved(config_for(sales(2), tmp_path, schedule=schedule), tmp_path / "sales.yaml")
    with pytest.raises(TallycastError, match=message):
        serving.serve([config], None, pytest.fail)
