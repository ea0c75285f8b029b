"""Ways to run a config again and again, to watch it, and to kill it at a chosen moment."""

import os
import signal
import sys
import time
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from subprocess import PIPE, STDOUT

import psutil

from tallycast.runtime.launch import launch
from tallycast.runtime.request import Request

TALLYCAST = Path(sys.executable).with_name("tallycast")
EVERY_STAGE = {
    "temporal": {"interval": "quarter", "rho": 0.9},
    "aggregates": [{"name": "north", "where": "region = 'North'"}],
    "evaluate": {"holdout": 6, "select": 6},
    "compute": {"shard_size": 2},
}


def run(config, *overrides, fresh=False, direct=True, progress=lambda *_: None):
    return launch(Request(config, overrides, fresh), direct, progress)


def computed(summary):
    return {stage for stage, work in summary.work.items() if work.computed}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def spoil(path):
    """Change one byte, and leave the size and the time of modification as they were."""
    before, data = path.stat(), bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.05)
    return found


def have_ended(processes):
    def has_ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(has_ended, processes))


@contextmanager
def started(*command, log=None, **environment):
    """A process in a group of its own, as a shell starts it, with both streams in `stdout` or `log`."""
    options = {"stderr": STDOUT, "text": True, "start_new_session": True, "env": os.environ | environment}
    with (
        log.open("w") if log else nullcontext(PIPE) as output,
        psutil.Popen(list(map(str, command)), stdout=output, **options) as process,
    ):
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def read_until(process, text):
    """The first line of its output that holds `text`."""
    passed = []
    for line in process.stdout:
        if text in line:
            return line
        passed.append(line)
    raise AssertionError("".join(passed))


def run_and_die(config, stage, event, argument=""):
    """Run, and be killed at the first audit `event` in `stage` whose arguments mention `argument`."""
    stages = [None]

    def audit(name, arguments):
        if name == event and stages[-1] == stage and argument in str(arguments):
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(audit)
    run(Path(config), progress=lambda name, *_: stages.append(name))


if __name__ == "__main__":
    run_and_die(*sys.argv[1:])
