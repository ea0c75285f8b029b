"""Calls a function on many jobs, in a process for each core.

`multiprocessing` will not do: its children run a script that has no `__main__` guard again, forking is unsafe
beside threads, and a Dask worker may have no children of that kind. These are plain subprocesses that speak
pickle over their pipes. They are started when first needed, and end when their input is closed.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import LifoQueue
from typing import Any, TypeVar

from tallycast.core.cores import cores, on_all_cores

Job = TypeVar("Job")
Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        atexit.register(self.stop)

    def call(self, function: Callable[[Job], Result], job: Job) -> Result | None:
        """The result, or None if the process died on the job. An exception in the function is raised here."""
        if self._process is None or self._process.poll() is not None:
            self.stop()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            )
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None
        assert answers is not None
        try:
            requests.write(pickle.dumps((function, job)))
            requests.flush()
            answer: Result | Exception = pickle.load(answers)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            self._process.kill()
            if self._process.wait() == -signal.SIGINT:
                raise KeyboardInterrupt from None
            return None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        if self._process is not None:
            with suppress(BrokenPipeError), self._process as process:
                process.kill()
            self._process = None


# Last in, first out: a lone job finds the process that is already running.
_IDLE: LifoQueue[_Worker] = LifoQueue()
for _ in range(cores()):
    _IDLE.put(_Worker())


def in_processes(function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result | None]:
    """`function` must be importable. A job that kills its process gives None. Threads may call at once."""

    def call(job: Job) -> Result | None:
        worker = _IDLE.get()
        try:
            return worker.call(function, job)
        finally:
            _IDLE.put(worker)

    return on_all_cores(call, jobs)


def serve() -> None:
    """A worker's loop. What a library prints or warns of goes nowhere, and Ctrl-C ends it in silence."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    warnings.showwarning = lambda *_, **__: None
    with suppress(EOFError, BrokenPipeError):
        while True:
            function, job = pickle.load(sys.stdin.buffer)
            answer: Any
            try:
                answer = function(job)
            except Exception as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()
