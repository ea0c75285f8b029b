"""Ways to run a config again and again, to watch it, and to see what a kill would leave."""

import os
import shutil
import signal
import sys
import tempfile
import time
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from subprocess import PIPE, STDOUT

import psutil
from samples import config_for

from tallycast.runtime.launch import launch
from tallycast.runtime.request import Request

EVERY_STAGE = {
    "temporal": {"interval": "quarter", "rho": 0.9, "weight": 0.5},
    "aggregates": [{"name": "north", "where": "region = 'North'"}],
    "evaluate": {"holdout": 6, "select": 6},
    "compute": {"shard_size": 2},
}


def quick_config(frame, folder, data=(), **sections):
    """With the models that take each series alone, for tests that are not about forecasts."""
    forecast = {"horizon": 7, "models": ["esm", "theta", "intermittent"]} | sections.pop("forecast", {})
    return config_for(frame, folder, data, forecast=forecast, **sections)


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


_CHANGES = ("os.rename", "os.remove", "shutil.copyfile")
_watchers = []
sys.addaudithook(lambda event, arguments: _watchers and event in _CHANGES and _watchers[-1](arguments))


@contextmanager
def kills(store, label=lambda: None):
    """Yields a list of labels and copies: the store as a kill would leave it, before each change to it.

    A kill runs no code, so what it leaves is what is on disk at that moment.
    """
    copies, folder = [], Path(tempfile.mkdtemp(dir=store.parent))

    def copy(arguments):
        if any(str(argument).startswith(f"{store}/") for argument in arguments):
            _watchers.pop()
            copies.append((label(), shutil.copytree(store, folder / str(len(copies)))))
            _watchers.append(copy)

    _watchers.append(copy)
    try:
        yield copies
    finally:
        _watchers.clear()
