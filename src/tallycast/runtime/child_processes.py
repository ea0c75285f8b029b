"""Child processes that end when their parent does, even if it is killed outright.

The child's standard input is a pipe that only the parent holds, so it closes when the parent is gone.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO

_GRACE_SECONDS = 15


@contextmanager
def tethered(
    module: str,
    arguments: Sequence[object],
    environment: Mapping[str, str],
    output: IO[bytes] | int,
    pass_fds: Sequence[int] = (),
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a module that calls `when_released`. It has its own session, so Ctrl-C reaches only the parent."""
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", module, *map(str, arguments)],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=subprocess.STDOUT,
        pass_fds=pass_fds,
        start_new_session=True,
    )
    assert child.stdin is not None
    try:
        yield child
    finally:
        child.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            child.wait(_GRACE_SECONDS)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()


def when_released(stop: Callable[[], None]) -> None:
    """In the child: call `stop` once the parent lets go. If that does not end it, kill its whole group."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop()
        time.sleep(_GRACE_SECONDS)
        kill_own_group()

    threading.Thread(target=watch, daemon=True).start()


def kill_own_group() -> None:
    os.killpg(os.getpid(), signal.SIGKILL)
