"""Carries out each job as a Prefect task."""

import errno
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast
from uuid import UUID, uuid4

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import RunInput, State, TaskRun, TaskRunResult
from prefect.states import Completed, Failed
from prefect.task_engine import run_task_sync

from tallycast.errors import TallycastError
from tallycast.runtime.jobs import KeyedJob, Progress
from tallycast.runtime.runner import Runner
from tallycast.store.cache import Cache, TaskOutput
from tallycast.store.writing import NO_ROOM

T = TypeVar("T")

_LASTING = (*NO_ROOM, errno.EACCES, errno.EPERM, errno.EROFS)


class PrefectRunner(Runner):
    """Tasks pass files, which Prefect cannot trace, so it is told which task wrote each one."""

    def __init__(self, cache: Cache, progress: Progress) -> None:
        super().__init__(cache, progress)
        self._writers: dict[Path, UUID] = {}
        self._ends: set[UUID] = set()
        """The tasks that have fed no other so far."""

    def _build(self, name: str, job: KeyedJob) -> TaskOutput:
        state = run_task_sync(**self._submission(name, job), return_type="state")
        return self._record(cast(State[Any], state))

    def _submission(self, name: str, job: KeyedJob) -> dict[str, Any]:
        feeders = {self._writers[path] for path in job.upstream if path in self._writers}
        self._ends.difference_update(feeders)
        return {
            "task": _task_for(job.job.task.name),
            # Prefect and Dask take dataclasses and tuples apart in search of futures, but not a `partial`.
            "parameters": {"name": name, "build": partial(self.cache.entry, job.key, job)},
            "dependencies": {"build": {TaskRunResult(id=feeder) for feeder in feeders}},
        }

    def _record(self, state: State[Any]) -> TaskOutput:
        output, writer = cast(TaskOutput, state.result()), cast(UUID, state.state_details.task_run_id)
        self._writers.update({file.path: writer for file in output.files.values()})
        self._ends.add(writer)
        return output

    def _perform(self, stage: str, action: Callable[[], T]) -> T:
        """It follows from all the work before it."""

        @task(name=stage.lower(), task_run_name=stage, cache_policy=NO_CACHE, persist_result=False)
        def perform(after: None) -> T:
            return action()

        feeders: set[RunInput] = {TaskRunResult(id=end) for end in self._ends}
        self._ends.clear()
        self._ends.add(own := uuid4())
        return cast(
            T, run_task_sync(perform, own, parameters={"after": None}, dependencies={"after": feeders})
        )


@cache
def _task_for(name: str) -> Task[..., Any]:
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
        output = build()
    except TallycastError as mistake:
        return Failed(message=str(mistake), data=mistake)
    return Completed(name="Cached" if output.reused else "Completed", data=output)


def _may_pass(task: Task[..., Any], run: TaskRun, state: State[Any]) -> bool:
    """Only a fault of I/O may be gone a moment later. Bad input, a bug or a full disk will not be."""
    return isinstance(state.data, OSError) and state.data.errno not in _LASTING
