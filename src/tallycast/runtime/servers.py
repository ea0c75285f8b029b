"""Starts Prefect servers on loopback: a temporary one for a run, and a lasting one for `serve`."""

import os
import re
import socket
import sqlite3
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import httpx
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_URL,
    PREFECT_UI_URL,
    get_current_settings,
    temporary_settings,
)

from tallycast.errors import TallycastError
from tallycast.runtime.child_processes import tethered
from tallycast.store.files import exclusively

HOST = "127.0.0.1"
_USUAL_PORT = 4200
_STARTUP_SECONDS = 300
_PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"
_OF_ANOTHER_SERVER = re.compile(
    "DATABASE|SQLALCHEMY|PROFILE|MEMO_STORE|BROKER|MESSAGING|DOCKET|BASE_PATH|SERVE_BASE|_API_URL"
)
_DATABASE, _LOG = "prefect.db", "server.log"


@dataclass(frozen=True)
class Server:
    address: str
    home: Path
    process: subprocess.Popen[bytes]
    migrates: bool
    """Whether it has to build its database from nothing."""
    password: str | None = field(repr=False)

    @property
    def api(self) -> str:
        return f"{self.address}/api"

    def check_alive(self) -> None:
        if self.process.poll() is not None:
            raise TallycastError(
                f"The Prefect server has ended. Look at {self.home / _LOG}, and start `serve` again."
            )

    def wait(self) -> None:
        """The socket listens from the start, so one request waits for as long as the server needs."""
        try:
            httpx.get(f"{self.api}/health", timeout=_STARTUP_SECONDS, trust_env=False).raise_for_status()
        except httpx.HTTPError as error:
            lines = (self.home / _LOG).read_text(errors="replace").strip().splitlines()
            raise TallycastError(
                f"The Prefect server in {self.home} did not start: {(lines or [str(error)])[-1]}. "
                "Set PREFECT_API_URL to one that is running, or use `tallycast run --direct`."
            ) from error
        if self.migrates and not _empty_database().exists():
            _copy_database(self.home / _DATABASE, _empty_database())


@contextmanager
def temporary_server() -> Iterator[Server]:
    """It has no UI, keeps nothing, and takes none of the user's Prefect settings."""
    settings = {"PREFECT_API_BLOCKS_REGISTER_ON_START": "false"}
    with (
        tempfile.TemporaryDirectory(prefix="tallycast-prefect-", ignore_cleanup_errors=True) as home,
        _started(_listen(0), Path(home), settings, "temporary") as server,
    ):
        yield server


@contextmanager
def lasting_server(home: Path, port: int | None) -> Iterator[Server]:
    """It has the UI and the scheduler, and keeps its history in `home`."""

    def refusal(address: str) -> str:
        return (
            f"Another `tallycast serve` has its Prefect server at {address}. Give all configs to one "
            f"command, or share that server by setting PREFECT_API_URL={address}/api."
        )

    home = home.absolute()
    home.mkdir(parents=True, exist_ok=True)
    with _listen(port) as listener, exclusively(home / "lock", refusal, _address(listener)):
        settings = _users_settings() | {
            "PREFECT_UI_URL": _address(listener),
            "PREFECT_UI_API_URL": "/api",
            "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            # By default, Prefect would let any web page that the browser opens call this server.
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": _address(listener),
        }
        with _started(listener, home, settings, "lasting") as server:
            yield server


def _users_settings() -> dict[str, str]:
    """From the environment, files and profile alike, but for those that name the data of another server."""
    given = get_current_settings().to_environment_variables(exclude_unset=True)
    if password := given.get(_PASSWORD) or given.get("PREFECT_API_AUTH_STRING"):
        given[_PASSWORD] = password
    return {name: value for name, value in given.items() if not _OF_ANOTHER_SERVER.search(name)}


@contextmanager
def _started(listener: socket.socket, home: Path, settings: dict[str, str], kind: str) -> Iterator[Server]:
    """The server has no Prefect settings but `settings`."""
    database, descriptor = home / _DATABASE, listener.fileno()
    migrates = not database.exists() and not _copy_database(_empty_database(), database)
    address = _address(listener)
    environment = {
        name: value for name, value in os.environ.items() if not name.upper().startswith("PREFECT_")
    }
    environment |= settings | {"PREFECT_HOME": str(home), "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    with (
        listener,
        (home / _LOG).open("wb") as log,
        tethered(
            "tallycast.runtime.server_process", [descriptor, kind], environment, log, [descriptor]
        ) as process,
    ):
        listener.close()
        yield Server(address, home, process, migrates, settings.get(_PASSWORD))


def _listen(port: int | None) -> socket.socket:
    """Without a port, it is Prefect's usual one if that is free."""
    try:
        return socket.create_server((HOST, _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        cause = os.strerror(error.errno or 0)
        raise TallycastError(f"Port {port} cannot be used: {cause}. Choose another with --port.") from error


def _address(listener: socket.socket) -> str:
    return f"http://{HOST}:{listener.getsockname()[1]}"


def _empty_database() -> Path:
    """Migrating a new database takes most of a server's start, so the first one is kept as a pattern."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 - never raises
    return cache / "tallycast" / f"prefect-{version('prefect')}.db"


def _copy_database(source: Path, target: Path) -> bool:
    """Whether it worked. It only saves time, so it is no fault if it does not."""
    with suppress(OSError, sqlite3.Error):
        target.parent.mkdir(parents=True, exist_ok=True)
        with (
            closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=ro", uri=True)) as original,
            tempfile.TemporaryDirectory(dir=target.parent) as draft,
        ):
            original.execute("VACUUM INTO ?", [str(Path(draft) / _DATABASE)])
            (Path(draft) / _DATABASE).replace(target)
        return True
    return False


@contextmanager
def using(server: Server) -> Iterator[None]:
    """Points this process at `server`."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if HOST not in exempt and exempt != "*":
        os.environ["no_proxy"] = f"{exempt},{HOST}".lstrip(",")
    given: dict[Any, str] = {PREFECT_API_URL: server.api, PREFECT_UI_URL: server.address}
    if server.password:
        given[PREFECT_API_AUTH_STRING] = server.password
    with temporary_settings(given):
        yield
