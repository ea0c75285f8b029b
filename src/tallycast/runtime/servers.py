"""Points this process at a Prefect server: the one that is set, or one of our own on loopback."""

import logging
import os
import socket
import sqlite3
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import httpx
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from tallycast.errors import TallycastError
from tallycast.runtime.child_processes import tethered
from tallycast.runtime.jobs import Progress
from tallycast.store.files import exclusively

HOST = "127.0.0.1"
_USUAL_PORT = 4200
_STARTUP_SECONDS = 300
_DATABASE, _LOG = "prefect.db", "server.log"


@dataclass(frozen=True)
class Server:
    address: str
    home: Path
    process: subprocess.Popen[bytes]
    migrates: bool
    """Whether it has to build its database from nothing."""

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
        if self.migrates:
            _copy_database(self.home / _DATABASE, _empty_database())


@contextmanager
def temporary_server() -> Iterator[Server]:
    """It has no UI, keeps nothing, and takes none of the user's Prefect settings."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    environment["PREFECT_API_BLOCKS_REGISTER_ON_START"] = "false"
    with (
        tempfile.TemporaryDirectory(prefix="tallycast-prefect-", ignore_cleanup_errors=True) as home,
        _started(_listen(0), Path(home), environment, home) as server,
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

    home.mkdir(parents=True, exist_ok=True)
    with _listen(port) as listener, exclusively(home / "lock", refusal, _address(listener)):
        environment = {name: value for name, value in os.environ.items() if name != "PREFECT_PROFILE"} | {
            "PREFECT_UI_API_URL": "/api",
            "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            # By default, Prefect would let any web page that the browser opens call this server.
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": _address(listener),
        }
        with _started(listener, home, environment) as server:
            yield server


@contextmanager
def _started(
    listener: socket.socket, home: Path, environment: dict[str, str], *more: str
) -> Iterator[Server]:
    database, descriptor = home / _DATABASE, listener.fileno()
    migrates = not database.exists() and not _copy_database(_empty_database(), database)
    address = _address(listener)
    environment = environment | {"PREFECT_HOME": str(home), "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    with (
        listener,
        (home / _LOG).open("wb") as log,
        tethered(
            "tallycast.runtime.server_process", [descriptor, *more], environment, log, [descriptor]
        ) as process,
    ):
        listener.close()
        yield Server(address, home, process, migrates)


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


_STARTING = "Start a temporary Prefect server"
_ANSWER_SECONDS = 10
_TALKATIVE = ("prefect", "prefect._internal", "distributed")


@contextmanager
def prefect_for_a_run(progress: Progress) -> Iterator[Callable[[], None]]:
    """Yields the function that waits until the server answers."""
    if get_current_settings().api.url:
        with _quietly():
            yield check_server
        return
    progress(_STARTING, 0, 1)
    with temporary_server() as server, using(server), _quietly():

        def wait() -> None:
            server.wait()
            progress(_STARTING, 1, 1)

        yield wait


@contextmanager
def using(server: Server) -> Iterator[None]:
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if HOST not in exempt and exempt != "*":
        os.environ["no_proxy"] = f"{exempt},{HOST}".lstrip(",")
    with temporary_settings({PREFECT_API_URL: server.api}):
        yield


def check_server() -> None:
    """One clear error, where Prefect would retry for a minute and then show a traceback."""
    from prefect import get_client

    try:
        with get_client({"timeout": _ANSWER_SECONDS}, sync_client=True) as client:
            client.hello().raise_for_status()
            client.raise_for_api_version_mismatch()
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
        cause = (str(error) or type(error).__name__).splitlines()[0]
        raise TallycastError(
            f"PREFECT_API_URL is {get_current_settings().api.url}, but no usable Prefect server answers "
            f"there ({cause}). Start it, correct the address, or unset it to have tallycast start its own."
        ) from error


@contextmanager
def _quietly() -> Iterator[None]:
    """The logs go to the server alone, since the terminal shows progress and errors itself."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.configuration import ensure_logging_setup
    from prefect.logging.handlers import APILogWorker

    ensure_logging_setup()
    loggers = [logging.getLogger(name) for name in ("", *_TALKATIVE)]
    handlers = [h for logger in loggers for h in logger.handlers if h.name in ("console", "debug")]
    levels = {handler: handler.level for handler in handlers}
    reported, logging.raiseExceptions = logging.raiseExceptions, False
    try:
        for handler in handlers:
            handler.setLevel(logging.CRITICAL + 1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="prefect|distributed")
            yield
    finally:
        APILogWorker.drain_all(_ANSWER_SECONDS)
        EventsWorker.drain_all(_ANSWER_SECONDS)
        logging.raiseExceptions = reported
        for handler, level in levels.items():
            handler.setLevel(level)
