import os
import signal

import httpx
import psutil
import pytest
from nightly import TALLYCAST, have_ended, read_until, started, until
from samples import config_for, sales, saved

from tallycast import Store, TallycastError
from tallycast.runtime import serving
from tallycast.runtime.servers import lasting_server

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
def test_without_a_server_it_starts_one_on_loopback_that_ends_with_it(tmp_path):
    config = saved(config_for(sales(2), tmp_path), tmp_path / "sales.yaml")
    alone = {"PREFECT_API_URL": "", "PREFECT_HOME": str(tmp_path / "home")}
    with started(TALLYCAST, "serve", config, "--port", 0, **alone) as serve:
        address = read_until(serve, "The Prefect UI is at").split()[-1]
        read_until(serve, "Serving")
        with httpx.Client(base_url=address, trust_env=False, follow_redirects=True, timeout=60) as http:
            assert "<title>Prefect" in http.get("/", headers={"accept": "text/html"}).text
            assert http.get("/api/admin/settings").json()["server"]["analytics_enabled"] is False
        family = serve.children(recursive=True)
        sockets = [socket for process in family for socket in process.net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        with pytest.raises(TallycastError, match=f"PREFECT_API_URL={address}/api"):
            lasting_server(tmp_path / "home" / "tallycast", 0).__enter__()
        os.killpg(serve.pid, signal.SIGKILL)
        assert "Traceback" not in serve.stdout.read()
    until(lambda: have_ended(family))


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
