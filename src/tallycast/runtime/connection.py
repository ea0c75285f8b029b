"""Points a run at a Prefect server: that of the calling flow, the one that is set, or a temporary one."""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import httpx
from prefect.settings import (
    PREFECT_API_REQUEST_TIMEOUT,
    PREFECT_CLIENT_MAX_RETRIES,
    get_current_settings,
    temporary_settings,
)

from tallycast.core.secrets import shown
from tallycast.errors import TallycastError
from tallycast.runtime.jobs import Progress
from tallycast.runtime.servers import Server, temporary_server, using

_STARTING = "Start a temporary Prefect server"
_ANSWER_SECONDS = 10
# Prefect's defaults wait a minute for each answer, and retry each request for another minute.
_PATIENCE = {PREFECT_API_REQUEST_TIMEOUT: 30, PREFECT_CLIENT_MAX_RETRIES: 4}
_TALKATIVE = ("prefect", "distributed", "EventsWorker", "APILogWorker", "websockets")

_in_a_run: ContextVar[bool] = ContextVar("in_a_run", default=False)


class _Process:
    """What the runs at work in one process share. Prefect sends all of its events to a single server."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._stack = ExitStack()
        self._server: Server | None = None
        self.lost_server = False

    @contextmanager
    def joined(self, needs_server: bool) -> Iterator[Server | None]:
        try:
            with self._lock:
                self._runs += 1
                if self._runs == 1:
                    self._stack.enter_context(_no_complaints())
                if needs_server and self._server is None:
                    self._server = self._stack.enter_context(temporary_server())
            yield self._server if needs_server else None
        finally:
            with self._lock:
                self._runs -= 1
                if not self._runs:
                    with self._stack:
                        self._server, lost, self.lost_server = None, self.lost_server, False
                        _send_what_is_queued(lost)


_process = _Process()


@contextmanager
def prefect_for_a_run(progress: Progress) -> Iterator[Callable[[], None]]:
    """Yields the function that waits until the server answers."""
    if _inside_a_flow():
        with temporary_settings():
            yield lambda: None
        return
    settings = get_current_settings()
    given = settings.to_environment_variables(exclude_unset=True)
    patience: dict[Any, int] = {
        setting: value for setting, value in _PATIENCE.items() if setting.name not in given
    }
    if not settings.api.url:
        progress(_STARTING, 0, 1)
    with _quietly(), _process.joined(not settings.api.url) as server, temporary_settings(patience):
        if server is None:
            yield check_server
            return

        def wait() -> None:
            server.wait()
            progress(_STARTING, 1, 1)

        with using(server):
            yield wait


def check_server() -> None:
    """One clear error, where Prefect would retry for a minute and then show a traceback."""
    if fault := _fault():
        raise TallycastError(
            f"PREFECT_API_URL is {shown(str(get_current_settings().api.url))}, but no usable Prefect server "
            f"answers there ({fault}). Start it, correct the address, or unset it to have tallycast start "
            "its own."
        )


def server_is_lost() -> bool:
    """Asks twice, so that a restart is not taken for a loss."""
    if not _fault():
        return False
    time.sleep(2)
    return bool(_fault())


def give_up_on_server() -> None:
    """Stop retrying. It changes only the copy of the settings that `prefect_for_a_run` made."""
    get_current_settings().client.max_retries = 0
    _process.lost_server = _in_a_run.get()


def explained(error: httpx.HTTPError) -> TallycastError:
    """For a fault of the server before the run began."""
    if not isinstance(error, httpx.HTTPStatusError):
        return TallycastError(
            f"The Prefect server stopped answering ({type(error).__name__}) before the run began. "
            "Start it again, or use --direct."
        )
    return TallycastError(
        f"The Prefect server refused the run: {_refusal(error.response)}. Look at its log, or use --direct."
    )


def _refusal(response: httpx.Response) -> str:
    status = f"{response.status_code} {response.reason_phrase}"
    if response.status_code == httpx.codes.UNAUTHORIZED:
        return f"{status}: set PREFECT_API_AUTH_STRING to its password, or PREFECT_API_KEY"
    return shown(" ".join(f"{status} {response.text}".split()))[:300]


def _fault() -> str | None:
    from prefect import get_client

    try:
        with (
            temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
            get_client({"timeout": _ANSWER_SECONDS}, sync_client=True) as client,
        ):
            client.hello().raise_for_status()
            client.raise_for_api_version_mismatch()
    except httpx.HTTPStatusError as error:
        return _refusal(error.response)
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
        return shown((str(error) or type(error).__name__).splitlines()[0])
    return None


def _inside_a_flow() -> bool:
    from prefect.context import FlowRunContext, TaskRunContext

    return bool(FlowRunContext.get() or TaskRunContext.get())


@contextmanager
def _quietly() -> Iterator[None]:
    """This run's logs go to the server alone, since the terminal shows progress and errors itself."""
    from prefect.logging.configuration import ensure_logging_setup

    def is_for_the_console(record: logging.LogRecord) -> bool:
        return not record.name.startswith(_TALKATIVE) or (_inside_a_flow() and not _in_a_run.get())

    ensure_logging_setup()
    loggers = [logging.getLogger(name) for name in ("", "prefect", "prefect._internal", "distributed")]
    with ExitStack() as stack:
        stack.callback(_in_a_run.reset, _in_a_run.set(True))
        for handler in {h for logger in loggers for h in logger.handlers if h.name in ("console", "debug")}:
            handler.addFilter(is_for_the_console)
            stack.callback(handler.removeFilter, is_for_the_console)
        yield


@contextmanager
def _no_complaints() -> Iterator[None]:
    reported, logging.raiseExceptions = logging.raiseExceptions, False
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="prefect|distributed")
            yield
    finally:
        logging.raiseExceptions = reported


def _send_what_is_queued(lost: bool) -> None:
    """For a server that is lost, drop it: Python would not exit until each event had failed ten times."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        for instance in list(getattr(worker, "_instances", {}).values()) if lost else []:
            with suppress(AttributeError, RuntimeError):
                instance._loop.call_soon_threadsafe(instance._task.cancel)
    # Under a running event loop, as in Jupyter, these would only return awaitables.
    with ThreadPoolExecutor(1) as pool:
        for worker in (APILogWorker, EventsWorker):
            pool.submit(worker.drain_all, _ANSWER_SECONDS).result()
