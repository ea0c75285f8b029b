"""Carries out each job as a Prefect task on a Dask cluster."""

import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import KilledWorker
from prefect import get_client
from prefect.context import SettingsContext, get_settings_context
from prefect_dask import DaskTaskRunner

from tallycast.runtime.jobs import KeyedJob, Progress
from tallycast.runtime.prefect_runner import PrefectRunner
from tallycast.settings.operations import ComputeSettings
from tallycast.store.cache import Cache, TaskOutput
from tallycast.store.writing import OutageError

_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 120
_POLL_SECONDS = 2


class DaskRunner(PrefectRunner):
    def __init__(
        self, cache: Cache, progress: Progress, compute: ComputeSettings, cluster: DaskTaskRunner
    ) -> None:
        super().__init__(cache, progress, compute)
        self._cluster = cluster

    def _execute(self, jobs: Sequence[tuple[str, KeyedJob]]) -> Generator[TaskOutput, None, None]:
        futures = [self._cluster.submit(**self._submission(name, job)) for name, job in jobs]
        for (name, job), future in zip(jobs, futures, strict=True):
            self._wait(name, future.wrapped_future)
            yield self._record(job, future.wrapped_future.result())

    def _wait(self, name: str, future: Any) -> None:
        """Dask hands a dead worker's tasks to the others, but with none left it would wait for ever."""
        where, staffed = f"the Dask cluster at {self._cluster.address}", time.monotonic()
        while time.monotonic() - staffed < _SECONDS_WITHOUT_WORKERS:
            try:
                try:
                    future.result(timeout=_POLL_SECONDS)
                    return
                except TimeoutError:
                    if self._cluster.client.nthreads():
                        staffed = time.monotonic()
            except KilledWorker as error:
                raise OutageError(
                    f'"{name}" ended every worker that tried it on {where}. '
                    "Give the workers more memory, or lower compute.shard_size."
                ) from error
            except Exception as error:
                raise OutageError(
                    f'"{name}" was lost on {where} ({type(error).__name__}). Check the logs of its scheduler '
                    "and its workers, then run again: the shards that are done are kept."
                ) from error
        raise OutageError(
            f"There has been no worker on {where} for {_SECONDS_WITHOUT_WORKERS} s. Start one, and run again."
        )


@contextmanager
def on_cluster(cache: Cache, progress: Progress, compute: ComputeSettings) -> Iterator[DaskRunner]:
    address = compute.dask
    with ExitStack() as stack:
        cluster = stack.enter_context(
            DaskTaskRunner(address=address, client_kwargs={"timeout": _CONNECT_SECONDS})
        )
        try:
            client = cluster.client
        except (OSError, ValueError) as error:
            raise OutageError(
                f"No Dask scheduler answers at {address}. Start it, correct compute.dask, or leave it out."
            ) from error
        try:
            needs = client.run(_needs, cache.folder, get_settings_context().serialize())
        except Exception as error:
            raise OutageError(
                f"A worker of the Dask cluster at {address} cannot run tallycast ({error}). "
                "Install prefect-dask and the same version of tallycast on every worker."
            ) from error
        for worker, need in needs.items():
            if need:
                raise OutageError(f"The Dask worker {worker} {need}")
        yield DaskRunner(cache, progress, compute, cluster)


def _needs(cache: Path, prefect: dict[str, Any]) -> str | None:
    """What the worker that runs this lacks."""
    if not cache.is_dir():
        return (
            f"cannot see {cache.parent}. Put the store on a file system that all workers share at that path."
        )
    with SettingsContext(**prefect), get_client(sync_client=True) as client:
        if client.api_healthcheck():
            return f"cannot reach the server {client.api_url}. Set PREFECT_API_URL to one that it can."
    return None
