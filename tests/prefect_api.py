import httpx
import pytest
from nightly import until


class Prefect:
    """A real server, read through its REST API."""

    def __init__(self, server):
        self.environment = {"PREFECT_API_URL": server.api, "PREFECT_HOME": str(server.home / "client")}
        self.http = httpx.Client(base_url=server.api, trust_env=False, timeout=60)

    def in_use(self):
        """Points this process at the server."""
        from prefect.settings import PREFECT_API_URL, PREFECT_HOME, temporary_settings

        url, home = self.environment.values()
        return temporary_settings({PREFECT_API_URL: url, PREFECT_HOME: home})

    def post(self, path, **body):
        def answered():
            # A busy SQLite database answers 503, which Prefect's own client retries too.
            response = self.http.post(path, json=body)
            return response.status_code != 503 and response

        return until(answered).raise_for_status().json()

    def flow_runs(self, name, **more):
        """Oldest first."""
        chosen = {"name": {"like_": name}, **more}
        return self.post("/flow_runs/filter", flow_runs=chosen, sort="START_TIME_ASC")

    def of(self, kind, flow_run):
        """Its `logs`, `artifacts` or `task_runs`."""
        return self.post(f"/{kind}/filter", **{kind: {"flow_run_id": {"any_": [flow_run["id"]]}}})


@pytest.fixture(scope="session")
def prefect(tmp_path_factory):
    from tallycast.runtime.servers import lasting_server

    with lasting_server(tmp_path_factory.mktemp("prefect"), 0) as server:
        server.wait()
        api = Prefect(server)
        with api.http:
            yield api
