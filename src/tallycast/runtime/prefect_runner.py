"""Carries out each job as a Prefect task."""

import errno
import threading
from collections.abc import Callable, Iterable
from functools import cache, partial, reduce
from operator import or_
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
from tallycast.settings.operations import ComputeSettings
from tallycast.store.cache import Cache, TaskOutput
from tallycast.store.writing import NO_ROOM

T = TypeVar("T")

_LASTING = (*NO_ROOM, errno.EACCES, errno.EPERM, errno.EROFS)


class _Graph:
    """Which task feeds which. Tasks pass files, and Prefect cannot trace those."""

    def __init__(self) -> None:
        self._tasks: list[UUID] = []
        self._before: list[int] = []
        """For each task, a bit for every task that it depends on, however indirectly."""
        self._writers: dict[Path, int] = {}
        self._lock = threading.Lock()

    def feeders(self, read: Iterable[Path] | None) -> set[RunInput]:
        """The tasks that wrote those files, or any files, less those that a longer path already shows."""
        direct, indirect = self._writers_of(read)
        return {TaskRunResult(id=self._tasks[task]) for task in direct if not indirect >> task & 1}

    def add(self, task: UUID, read: Iterable[Path] | None, written: Iterable[Path] = ()) -> None:
        direct, indirect = self._writers_of(read)
        with self._lock:
            self._before.append(indirect | sum(1 << feeder for feeder in direct))
            self._tasks.append(task)
            self._writers.update(dict.fromkeys(written, len(self._tasks) - 1))

    def _writers_of(self, read: Iterable[Path] | None) -> tuple[set[int], int]:
        direct = (
            set(range(len(self._tasks)))
            if read is None
            else {self._writers[path] for path in read if path in self._writers}
        )
        return direct, reduce(or_, (self._before[task] for task in direct), 0)


class PrefectRunner(Runner):
    def __init__(self, cache: Cache, progress: Progress, compute: ComputeSettings | None = None) -> None:
        super().__init__(cache, progress, compute)
        self._graph = _Graph()

    def _build(self, name: str, job: KeyedJob) -> TaskOutput:
        state = run_task_sync(**self._submission(name, job), return_type="state")
        return self._record(job, cast(State[Any], state))

    def _submission(self, name: str, job: KeyedJob) -> dict[str, Any]:
        return {
            "task": _task_for(job.job.task.name),
            # Prefect and Dask take dataclasses and tuples apart in search of futures, but not a `partial`.
            "parameters": {"name": name, "build": partial(self.cache.entry, job.key, job)},
            "dependencies": {"build": self._graph.feeders(job.upstream)},
        }

    def _record(self, job: KeyedJob, state: State[Any]) -> TaskOutput:
        output = cast(TaskOutput, state.result())
        written = [output.folder, *(file.path for file in output.files.values())]
        self._graph.add(cast(UUID, state.state_details.task_run_id), job.upstream, written)
        return output

    def _perform(self, stage: str, action: Callable[[], T]) -> T:
        """It is shown as following from all the work before it."""

        @task(name=stage.lower(), task_run_name=stage, cache_policy=NO_CACHE, persist_result=False)
        def perform(after: None) -> State[Any]:
            try:
                return Completed(data=action())
            except TallycastError as mistake:
                return Failed(message=str(mistake), data=mistake)

        feeders = {"after": self._graph.feeders(None)}
        self._graph.add(own := uuid4(), None)
        state = run_task_sync(
            perform, own, parameters={"after": None}, dependencies=feeders, return_type="state"
        )
        return cast(T, cast(State[Any], state).result())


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
