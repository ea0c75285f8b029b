import socket

import httpx
import pytest
from explorer.browsing import exploring
from samples import command

from tallycast.errors import TallycastError
from tallycast.explorer.server import answers_to, exposure


@pytest.mark.parametrize(
    ("header", "host", "answered"),
    [
        ("localhost:8050", "127.0.0.1", True),
        ("[::1]:8050", "::1", True),
        ("127.0.0.1", "localhost", True),
        ("elsewhere.example:8050", "127.0.0.1", False),
        ("localhost.elsewhere.example", "127.0.0.1", False),
        ("192.0.2.7:8050", "127.0.0.1", False),
        ("", "127.0.0.1", False),
        ("[", "127.0.0.1", False),
        ("192.0.2.7:8050", "0.0.0.0", True),
        ("Planning.example:8050", "planning.example", True),
        ("elsewhere.example", "0.0.0.0", False),
    ],
)
def test_it_answers_only_to_its_own_names(header, host, answered):
    assert answers_to(header, host) == answered


@pytest.mark.parametrize("path", ["/", "/api/query", "/report", "/assets/main.js"])
def test_every_route_checks_the_host_and_sends_a_policy(client, path):
    assert client.get(path, headers={"Host": "elsewhere.example"}).status_code == 400
    response = client.get(path)
    assert response.status_code == 200
    assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
    assert "unsafe" not in response.headers["Content-Security-Policy"]


def test_it_answers_to_a_proxys_name_once_that_is_allowed(client_of, sales_folder):
    client = client_of(sales_folder, "Plans.example")
    names = ["plans.example:8443", "127.0.0.1", "more.plans.example"]
    assert [client.get("/", headers={"Host": name}).status_code for name in names] == [200, 200, 400]
    for mistake in ("*", "https://plans.example", "plans.example:8443", ""):
        with pytest.raises(TallycastError, match="Give the name alone"):
            client_of(sales_folder, mistake)


def test_it_only_reads_and_serves_only_its_own_files(client):
    assert client.post("/api/query").status_code == 405
    assert client.get("/assets/..%2Fserver.py").status_code == 404
    assert client.get("/assets/server.py").json() == {"detail": "There is no such file."}
    assert client.get("/docs").status_code == 404


@pytest.mark.slow
def test_it_warns_beyond_loopback(tmp_path):
    assert [exposure(host) for host in ("127.0.0.1", "::1", "localhost")] == [None] * 3
    # The folder is no store, so the command ends before it listens.
    done = command("explore", tmp_path, "--host", "0.0.0.0")
    assert done.returncode == 2
    assert "no login" in done.stderr
    assert "holds no published run" in done.stderr


@pytest.mark.slow
def test_a_port_in_use_is_the_users_to_change(sales_folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = command("explore", sales_folder / "store", "--port", taken.getsockname()[1])
    assert done.returncode == 2
    assert "already in use. Choose another with --port" in done.stderr


@pytest.mark.slow
def test_the_command_serves_on_loopback_and_stops_quietly(sales_folder, capfd):
    with exploring(sales_folder / "store") as (url, server):
        assert url.startswith("http://127.0.0.1:")
        assert httpx.get(f"{url}api/query", timeout=120, trust_env=False).json()[-1]["series"] == 12
    assert server.returncode == 0
    assert "Traceback" not in capfd.readouterr().err
