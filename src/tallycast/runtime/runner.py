"""Carries out jobs through the cache. This runner uses threads, and needs no Prefect."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from contextvars import copy_context
from copy import copy
from functools import partial
from typing import Self, TypeVar

from tallycast.core.cores import cores
from tallycast.runtime.jobs import CacheKeys, Job, KeyedJob, Progress
from tallycast.settings.operations import ComputeSettings
from tallycast.store.cache import Cache, TaskOutput
from tallycast.store.summary import Work
from tallycast.store.writing import OutageError

T = TypeVar("T")


class TimeLimitError(OutageError):
    """A run took longer than compute.time_limit."""


class Runner:
    def __init__(self, cache: Cache, progress: Progress, compute: ComputeSettings | None = None) -> None:
        self._limit = compute.time_limit if compute else None
        self._deadline = time.monotonic() + ((compute and compute.seconds) or math.inf)
        self.cache = cache
        self.progress = progress
        self.keys = CacheKeys()
        self.headings: tuple[str, ...] = ()
        self.work: defaultdict[str, Work] = defaultdict(Work)

    def under(self, heading: str) -> Self:
        """The same runner, whose stages are shown under a heading."""
        nested = copy(self)
        nested.headings = (*self.headings, heading)
        return nested

    def one(self, job: Job) -> TaskOutput:
        return self.all([job])[0]

    def all(self, jobs: Iterable[Job]) -> list[TaskOutput]:
        """The results of jobs of one task, in order."""
        if not (jobs := list(jobs)):
            return []
        stage = ": ".join([*self.headings, jobs[0].task.stage])
        return self._in_time(stage, partial(self._all, stage, jobs))

    def always(self, stage: str, action: Callable[[], T], timed: bool = True) -> T:
        """Do something that no cache can stand in for. Unless `timed`, no time limit cuts it short."""
        self.progress(stage, 0, 1)
        perform = partial(self._perform, stage, action)
        result = self._in_time(stage, perform) if timed else perform()
        self.progress(stage, 1, 1)
        return result

    def _all(self, stage: str, jobs: list[Job]) -> list[TaskOutput]:
        self.progress(stage, 0, count := len(jobs))
        named = [
            (f"{stage}, {number} of {count}" if count > 1 else stage, self.keys.of(job))
            for number, job in enumerate(jobs, start=1)
        ]
        outputs: list[TaskOutput] = []
        self._check_time(stage)
        with closing(self._execute(named)) as results:
            for output in results:
                self._check_time(stage)
                outputs.append(output)
                self.work[stage].reused += output.reused
                self.work[stage].computed += not output.reused
                self.progress(stage, len(outputs), count)
        return outputs

    def _in_time(self, stage: str, work: Callable[[], T]) -> T:
        """Nothing can interrupt native code, so with a time limit the work has a thread to be left in."""
        if self._limit is None:
            return work()
        self._check_time(stage)
        outcome: Future[T] = Future()

        def keep() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=copy_context().run, args=[keep], daemon=True).start()
        while not wait([outcome], self._deadline - time.monotonic()).done:
            self._check_time(stage)
        return outcome.result()

    def _check_time(self, stage: str) -> None:
        if time.monotonic() >= self._deadline:
            raise TimeLimitError(
                f'The run reached its compute.time_limit of {self._limit} in the stage "{stage}". '
                "Look for a source that hangs, or raise the limit. The shards that are done are kept."
            )

    def _execute(self, jobs: Sequence[tuple[str, KeyedJob]]) -> Generator[TaskOutput, None, None]:
        if len(jobs) == 1:
            yield self._build(*jobs[0])
            return
        pool = ThreadPoolExecutor(cores())
        try:
            for future in [pool.submit(copy_context().run, partial(self._build, *job)) for job in jobs]:
                yield future.result()
        except Exception:
            pool.shutdown(cancel_futures=True)
            raise
        finally:
            # A signal does not wait for the shards at work, as a failure does.
            pool.shutdown(wait=False, cancel_futures=True)

    def _build(self, name: str, job: KeyedJob) -> TaskOutput:
        return self.cache.entry(job.key, job)

    def _perform(self, stage: str, action: Callable[[], T]) -> T:
        return action()
