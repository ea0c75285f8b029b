"""The Prefect flow."""

import faulthandler
import json
import logging
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import httpx
from prefect import Flow, get_run_logger
from prefect.client.schemas.objects import FlowRun, State
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from tallycast.errors import TallycastError
from tallycast.flows.stages import run_stages
from tallycast.report.digest import reuse
from tallycast.runtime.artifacts import show_artifacts, shown_in_ui
from tallycast.runtime.connection import explained, give_up_on_server, server_is_lost
from tallycast.runtime.jobs import Progress
from tallycast.runtime.notifications import notify_of_failure, notifying
from tallycast.runtime.precompiling import precompiling
from tallycast.runtime.prefect_runner import PrefectRunner
from tallycast.runtime.request import Request, check_extras, without_secrets
from tallycast.runtime.runner import TimeLimitError
from tallycast.settings.config import Settings
from tallycast.store.cache import Cache
from tallycast.store.summary import HeldError, Summary
from tallycast.store.writing import writing

_MOST_CHARACTERS = 100_000
_SECONDS_TO_REPORT = 60
_LOST = "The Prefect server stopped answering during the run, so its UI does not show how the run ended."


@dataclass
class _Caller:
    """What `run_pipeline` and the flow tell each other. It does not depend on the server."""

    request: Request
    progress: Progress
    outcome: Summary | Exception | None = None


_caller: ContextVar[_Caller | None] = ContextVar("caller", default=None)


class _DiscreetFlow(Flow[..., State[Any]]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """The server's copy is only shown, so it can do without passwords and what is too long to store."""
        shown: dict[str, Any] = without_secrets(super().serialize_parameters(parameters))
        return {
            name: value if len(json.dumps(value)) <= _MOST_CHARACTERS else "(too long to show)"
            for name, value in shown.items()
        }


def _is_no_traceback_of_a_mistake(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], TallycastError))


# The process of a deployed run logs any failure once more as it exits.
logging.getLogger("prefect.flow_runs").addFilter(_is_no_traceback_of_a_mistake)


def _run_name() -> str:
    return f"{Request.of_parameters(flow_run.parameters).name} {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"


def _notify_of_crash(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """Whoever started a run's process calls this when it dies. A process that lives on reports itself."""
    if flow_run.deployment_id and flow_run.id not in _begun:
        notify_of_failure(Request.of_parameters(flow_run.parameters), f"The run crashed. {state.message}")


_begun: set[object] = set()


@partial(
    _DiscreetFlow,
    name="tallycast",
    flow_run_name=_run_name,
    persist_result=False,
    on_crashed=[_notify_of_crash],
)
def forecast_pipeline(
    config: str | dict[str, Any],
    overrides: list[str] = [],  # noqa: B006 - the UI draws a plain list for it, and it is never changed.
    fresh: bool = False,
) -> State[Any]:
    """Forecast, reconcile and publish the series that a config describes.

    Args:
        config: The path of a YAML config, which each run reads afresh.
        overrides: Keys to change for this run, each as KEY=VALUE, such as forecast.horizon=6.
        fresh: Reuse nothing from earlier runs.
    """
    request, log = (
        Request.of_parameters({"config": config, "overrides": overrides, "fresh": fresh}),
        get_run_logger(),
    )
    try:
        summary = _carry_out(request)
        for notice in summary.findings.notices:
            log.warning("%s", notice)
        if summary.findings.held:
            raise HeldError(summary)
    except TallycastError as mistake:
        # Raising it would bury the message under a traceback.
        log.error("%s", mistake)
        name = {HeldError: "Held", TimeLimitError: "TimedOut"}.get(type(mistake), "Failed")
        return Failed(name=name, message=str(mistake), data=mistake)
    message = f"Published run {summary.run} to {summary.store}. Reused: {reuse(summary.work).text}."
    for line in (*summary.delivered, message):
        log.info("%s", line)
    return Completed(message=message, data=summary)


def run_pipeline(request: Request, progress: Progress) -> Summary:
    """Once the stages have begun, their outcome is the run's, whatever becomes of the server."""
    config = str(request.config.absolute()) if isinstance(request.config, Path) else dict(request.config)
    token = _caller.set(caller := _Caller(request, progress))
    try:
        state = forecast_pipeline(config, list(request.overrides), request.fresh, return_state=True)
    except Exception as error:
        if caller.outcome is None:
            raise (explained(error) if isinstance(error, httpx.HTTPError) else error) from None
        if isinstance(caller.outcome, Summary):
            caller.outcome.findings.notices.append(_LOST)
    finally:
        _caller.reset(token)
    if caller.outcome is None:
        raise TallycastError(f"Prefect ended the run in the state {state.name}: {state.message}")
    if isinstance(caller.outcome, Exception):
        raise caller.outcome
    return caller.outcome


def _carry_out(request: Request) -> Summary:
    """Dask pickles the flow's function with the globals that it names, so the context variable stays here."""
    caller = _caller.get()
    return _run_for(caller) if caller else notifying(request, lambda: _run_alone(request))


def _run_for(caller: _Caller) -> Summary:
    try:
        caller.outcome = summary = _run(caller.request, caller.progress)
    except Exception as error:
        caller.outcome = error
        raise
    finally:
        if lost := caller.outcome is not None and server_is_lost():
            give_up_on_server()
    return summary if lost else _shown(summary)


def _run_alone(request: Request) -> Summary:
    """As a deployment or as a user's subflow."""
    context = FlowRunContext.get()
    if context and (run := context.flow_run) and run.deployment_id:
        _begun.add(run.id)
        if seconds := request.settings().compute.seconds:
            # The process is this run's alone, and the next run waits for it to end. This needs no GIL.
            faulthandler.dump_traceback_later(seconds + _SECONDS_TO_REPORT, exit=True, file=2)
    summary = _run(request, lambda *_: None)
    return summary if server_is_lost() else _shown(summary)


def _run(request: Request, progress: Progress) -> Summary:
    settings = request.settings()
    with (
        writing(settings.store, request.fresh) as cache,
        shown_in_ui(progress) as shown,
        _runner(settings, cache, shown) as runner,
        precompiling(settings),
    ):
        return run_stages(runner, settings)


def _runner(settings: Settings, cache: Cache, progress: Progress) -> AbstractContextManager[PrefectRunner]:
    if not settings.compute.dask:
        return nullcontext(PrefectRunner(cache, progress, settings.compute))
    check_extras(settings)

    from tallycast.runtime.dask_runner import on_cluster

    return on_cluster(cache, progress, settings.compute)


def _shown(summary: Summary) -> Summary:
    try:
        show_artifacts(summary)
    except Exception:
        get_run_logger().warning("The run is stored, but not all of its artifacts.", exc_info=True)
    return summary
