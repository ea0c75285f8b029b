"""The Prefect flow."""

import logging
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, cast

import httpx
from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from tallycast.errors import TallycastError
from tallycast.flows.stages import run_stages
from tallycast.report.digest import reuse
from tallycast.runtime.artifacts import show_artifacts, shown_in_ui
from tallycast.runtime.jobs import Progress
from tallycast.runtime.prefect_runner import PrefectRunner
from tallycast.runtime.request import Request, check_extras
from tallycast.settings.config import Settings
from tallycast.store.cache import Cache
from tallycast.store.summary import HeldError, Summary
from tallycast.store.writing import writing

_progress: ContextVar[Progress] = ContextVar("progress", default=lambda *_: None)


def _is_no_traceback_of_a_mistake(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], TallycastError))


# The process of a deployed run logs any failure once more as it exits.
logging.getLogger("prefect.flow_runs").addFilter(_is_no_traceback_of_a_mistake)


def _run_name() -> str:
    config = flow_run.parameters["config"]
    name = Path(config if isinstance(config, str) else str(config.get("store"))).stem
    return f"{name} {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"


@flow(name="tallycast", flow_run_name=_run_name, persist_result=False)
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
    try:
        summary = _run(Request(Path(config) if isinstance(config, str) else config, overrides, fresh))
    except TallycastError as mistake:
        # Raising it would bury the message under a traceback.
        get_run_logger().error("%s", mistake)
        return Failed(message=str(mistake), data=mistake)
    if summary.findings.held:
        held = HeldError(summary)
        get_run_logger().error("%s", held)
        return Failed(name="Held", message=str(held), data=held)
    message = f"Published run {summary.run} to {summary.store}. Reused: {reuse(summary.work).text}."
    get_run_logger().info("%s", message)
    return Completed(message=message, data=summary)


def run_pipeline(request: Request, progress: Progress) -> Summary:
    config = str(request.config.absolute()) if isinstance(request.config, Path) else dict(request.config)
    token = _progress.set(progress)
    try:
        state = forecast_pipeline(config, list(request.overrides), request.fresh, return_state=True)
    except httpx.HTTPError as error:
        raise TallycastError(
            f"The Prefect server stopped answering ({type(error).__name__}). `tallycast runs STORE` shows "
            "whether the run was published. If not, run again: the shards that are done are kept."
        ) from error
    finally:
        _progress.reset(token)
    try:
        return cast(Summary, state.result())
    except HeldError as held:
        return held.summary


def _run(request: Request) -> Summary:
    settings = request.settings()
    with (
        writing(settings.store, request.fresh) as cache,
        shown_in_ui(_progress.get()) as progress,
        _runner(settings, cache, progress) as runner,
    ):
        summary = run_stages(runner, settings)
        _show(summary)
    return summary


def _runner(settings: Settings, cache: Cache, progress: Progress) -> AbstractContextManager[PrefectRunner]:
    if not settings.compute.dask:
        return nullcontext(PrefectRunner(cache, progress))
    check_extras(settings)

    from tallycast.runtime.dask_runner import on_cluster

    return on_cluster(settings.compute.dask, cache, progress)


def _show(summary: Summary) -> None:
    for notice in summary.findings.notices:
        get_run_logger().warning("%s", notice)
    try:
        show_artifacts(summary)
    except Exception:
        get_run_logger().warning("The run is published, but not all of its artifacts.", exc_info=True)
