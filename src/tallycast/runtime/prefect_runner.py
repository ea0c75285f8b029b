"""Carries out each job as a Prefect task."""

import errno
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.states import Completed, Failed

from tallycast.errors import TallycastError
from tallycast.runtime.jobs import KeyedJob, Progress
from tallycast.runtime.runner import Runner
from tallycast.store.cache import Cache, TaskOutput
from tallycast.store.writing import NO_ROOM

T = TypeVar("T")

_LASTING = (*NO_ROOM, errno.EACCES, errno.EPERM, errno.EROFS)


class PrefectRunner(Runner):
    def __init__(self, cache: Cache, progress: Progress) -> None:
        super().__init__(cache, progress)
        # Prefect links tasks by the addresses of their results, so a freed one would draw false arrows.
        self._results: list[TaskOutput] = []

    def _build(self, name: str, job: KeyedJob) -> TaskOutput:
        state = task_for(job.job.task.name)(**self._parameters(name, job), return_state=True)
        self._results.append(entry := cast(TaskOutput, state.result()))
        return entry

    def _parameters(self, name: str, job: KeyedJob) -> dict[str, Any]:
        """Prefect and Dask take dataclasses and tuples apart in search of futures, but not a `partial`."""
        return {"name": name, "build": partial(self.cache.entry, job.key, job)}

    def _perform(self, stage: str, action: Callable[[], T]) -> T:
        @task(name=stage.lower(), task_run_name=stage, cache_policy=NO_CACHE, persist_result=False)
        def perform() -> T:
            return action()

        return perform()


@cache
def task_for(name: str) -> Task[..., Any]:
    """Prefect's own cache is off, since the store's is keyed on content and serves `--direct` as well."""
    return Task(
        _build,
        name=name,
        task_run_name="{name}",
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=2,
        retry_delay_seconds=[1, 5],
        retry_condition_fn=_may_pass,
    )


def _build(name: str, build: Callable[[], TaskOutput]) -> State[Any]:
    try:
        entry = build()
    except TallycastError as mistake:
        return Failed(message=str(mistake), data=mistake)
    return Completed(name="Cached" if entry.reused else "Completed", data=entry)


def _may_pass(task: Task[..., Any], run: TaskRun, state: State[Any]) -> bool:
    """Only a fault of I/O may be gone a moment later. Bad input, a bug or a full disk will not be."""
    return isinstance(state.data, OSError) and state.data.errno not in _LASTING
