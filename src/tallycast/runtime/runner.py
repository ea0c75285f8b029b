"""Carries out jobs through the cache. This runner uses threads, and needs no Prefect."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from copy import copy
from functools import partial
from typing import Self, TypeVar

from tallycast.core.cores import cores
from tallycast.runtime.jobs import CacheKeys, Job, KeyedJob, Progress
from tallycast.store.cache import Cache, TaskOutput
from tallycast.store.summary import Work

T = TypeVar("T")


class Runner:
    def __init__(self, cache: Cache, progress: Progress) -> None:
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
        stage, count = ": ".join([*self.headings, jobs[0].task.stage]), len(jobs)
        self.progress(stage, 0, count)
        named = [
            (f"{stage}, {number} of {count}" if count > 1 else stage, self.keys.of(job))
            for number, job in enumerate(jobs, start=1)
        ]
        outputs: list[TaskOutput] = []
        with closing(self._execute(named)) as results:
            for output in results:
                outputs.append(output)
                self.work[stage].reused += output.reused
                self.work[stage].computed += not output.reused
                self.progress(stage, len(outputs), count)
        return outputs

    def always(self, stage: str, action: Callable[[], T]) -> T:
        """Do something that no cache can stand in for."""
        self.progress(stage, 0, 1)
        result = self._perform(stage, action)
        self.progress(stage, 1, 1)
        return result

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
