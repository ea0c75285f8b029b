"""Serves one Prefect deployment per config, until it is stopped."""

import os
import re
import subprocess
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, cast
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.settings import get_current_settings
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from tallycast.core.secrets import shown
from tallycast.errors import TallycastError
from tallycast.flows.pipeline import forecast_pipeline
from tallycast.runtime.child_processes import tethered
from tallycast.runtime.connection import check_server
from tallycast.runtime.notifications import notify_of_failure
from tallycast.runtime.request import Request, check_extras
from tallycast.runtime.servers import Server, lasting_server, using
from tallycast.settings.load import load_settings
from tallycast.store.files import is_locked
from tallycast.store.writing import LOCK


def deployments(configs: Sequence[Path]) -> list[RunnerDeployment]:
    """Each is named after its file, and after its folder too where two files share a name."""
    stems = Counter(config.stem for config in configs)
    named: dict[str, Path] = {}
    for config in map(Path.absolute, configs):
        name = config.stem if stems[config.stem] == 1 else f"{config.parent.name}-{config.stem}"
        name = re.sub("[/%&><]", "-", name)
        if name in named:
            raise TallycastError(
                f'{named[name]} and {config} would both be served as "{name}". Rename one, or give it once.'
            )
        named[name] = config
    return [_deployment(name, config) for name, config in named.items()]


def _deployment(name: str, config: Path) -> RunnerDeployment:
    settings = load_settings(config)
    check_extras(settings)
    schedule = settings.schedule
    deployment = forecast_pipeline.to_deployment(
        name,
        schedules=[_cron(config, schedule.cron, schedule.timezone)] if schedule.cron else [],
        parameters={"config": str(config)},
        description=f'On the schedule "{schedule.cron}" in {schedule.timezone}.'
        if schedule.cron
        else "It has no schedule: start its runs from the UI.",
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    return cast(RunnerDeployment, deployment)


def _cron(config: Path, cron: str, timezone: str) -> CronSchedule:
    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValueError as error:
        raise TallycastError(
            f'{config.name}: schedule.cron "{cron}" in {timezone} is no schedule that Prefect can '
            'follow. Give minute, hour, day, month and weekday, as in "0 2 * * *".'
        ) from error


Say = Callable[[str], None]

_POLL_SECONDS = 1
_ABANDONED = "The run was cut short when `tallycast serve` or its machine went down."


def serve(configs: Sequence[Path], port: int | None, say: Say) -> None:
    """Ends only by an exception, such as the one that a signal raises."""
    deployments(configs)  # A mistake in a config is named before anything starts.
    stopping = threading.Event()
    with _server(port, say) as own_server:
        environment = os.environ | {"PREFECT_API_URL": str(get_current_settings().api.url)}
        if own_server and own_server.password:
            environment["PREFECT_API_AUTH_STRING"] = own_server.password
        # Holding the server's tether too, the child can report its last run although this process is killed.
        tether = [cast(IO[bytes], own_server.process.stdin).fileno()] if own_server else []
        with tethered(
            "tallycast.runtime.serving_process", configs, environment, subprocess.PIPE, tether
        ) as child:
            threading.Thread(target=_relay, args=(child.stdout, say, stopping), daemon=True).start()
            try:
                while child.poll() is None:
                    if own_server:
                        own_server.check_alive()
                    time.sleep(_POLL_SECONDS)
            finally:
                stopping.set()
        check_server()
    raise TallycastError("The process that starts the runs has ended. Its log is above. Start `serve` again.")


@contextmanager
def _server(port: int | None, say: Say) -> Iterator[Server | None]:
    settings = get_current_settings()
    if settings.api.url:
        if port is not None:
            raise TallycastError(
                "--port is for a server of tallycast's own. Drop it, or unset PREFECT_API_URL."
            )
        check_server()
        say(f"The Prefect UI is at {shown(settings.ui_url or settings.api.url)}")
        yield None
        return
    with lasting_server(settings.home / "tallycast", port) as server, using(server):
        say("Starting a Prefect server.")
        server.wait()
        say(f"The Prefect UI is at {server.address}")
        yield server


def _relay(output: IO[bytes], say: Say, stopping: threading.Event) -> None:
    """Passes on the log of the runs, but not what they spill when they are cut short."""
    for line in output:
        if not stopping.is_set():
            say(line.decode(errors="replace").rstrip())


def end_abandoned_runs(served: list[UUID]) -> None:
    """Marks as crashed the runs that the server takes to be at work, although their store is free."""
    at_work = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
    chosen = FlowRunFilter.model_validate(at_work | {"deployment_id": {"any_": served}})
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=chosen):
            request = Request.of_parameters(run.parameters)
            with suppress(TallycastError):
                if is_locked(request.settings().store / LOCK):
                    continue
            client.set_flow_run_state(run.id, Crashed(message=_ABANDONED), force=True)
            for line in (_ABANDONED, *notify_of_failure(request, _ABANDONED)):
                print(f'"{run.name}": {line}', flush=True)
