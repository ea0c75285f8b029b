"""A task writes files into a folder. Calling it makes a job, which a runner carries out.

Names a job after everything that its result depends on.
"""

import dataclasses
import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, Concatenate, Generic, ParamSpec

from pydantic import BaseModel

from tallycast.errors import TallycastError
from tallycast.ingest import source_files
from tallycast.store.cache import TaskOutput
from tallycast.store.files import StoredFile, digest

P = ParamSpec("P")

Progress = Callable[[str, int, int], None]
"""Hears the name of a stage, how many of its jobs are done, and how many it has."""


class Task(Generic[P]):
    def __init__(self, stage: str, function: Callable[Concatenate[Path, P], None]) -> None:
        self.stage = stage
        self.function = function
        self.name = function.__name__
        self.__module__ = function.__module__

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> "Job":
        return Job(self, args, kwargs)

    def __reduce__(self) -> str:
        """Travels to a worker by name, as a function does."""
        return self.name


@dataclass(frozen=True)
class Job:
    task: Task[...]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def __call__(self, out: Path) -> None:
        self.task.function(out, *self.args, **self.kwargs)


def task(stage: str) -> Callable[[Callable[Concatenate[Path, P], None]], Task[P]]:
    """Marks a function whose files depend on its arguments alone. `stage` is what users see it as."""
    return lambda function: Task(stage, function)


_CODE = ("tallycast", "tallycast.sql", "tallycast.tasks")
_CODE_FILES = (".py", ".sql", ".html", ".css", ".js")
_LIBRARIES = (
    "duckdb",
    "numba",
    "numpy",
    "pandas",
    "pyarrow",
    "python-calamine",
    "scipy",
    "statsmodels",
    "vl-convert-python",
)

Inputs = dict[Path, list[StoredFile]]
"""For each path or glob among a job's settings, the files that it stood for when the job got its key."""


@dataclass(frozen=True)
class KeyedJob:
    """A job that writes nothing under its key but what the key stands for, wherever it runs."""

    key: str
    job: Job
    code: str
    inputs: Inputs

    def __call__(self, out: Path) -> None:
        if self.code != code_version():
            raise TallycastError(
                "A Dask worker has another version of tallycast or of its libraries. "
                "Install the same versions on every machine, and restart the workers."
            )
        try:
            self.job(out)
        except Exception:
            self._check_inputs()  # Half a file gives all sorts of errors, and this is their cause.
            raise
        self._check_inputs()

    def _check_inputs(self) -> None:
        for path, files in self.inputs.items():
            before = [(file.path, file.stamp.size, file.stamp.changed_ns) for file in files]
            now = [(file, file.stat().st_size, file.stat().st_ctime_ns) for file in source_files(path)]
            if now != before:
                raise TallycastError(
                    f"{path} changed while it was being read. Run again once it is complete."
                )


class CacheKeys:
    """A path among a job's settings counts by the content of the files that it stands for."""

    def __init__(self) -> None:
        self._files: Inputs = {}
        self.used: set[str] = set()

    @property
    def inputs(self) -> dict[str, str]:
        return {str(file.path): file.stamp.sha256 for files in self._files.values() for file in files}

    def of(self, job: Job) -> KeyedJob:
        inputs: Inputs = {}
        content = json.dumps([code_version(), self._content([job.args, job.kwargs], inputs)])
        key = f"{job.task.name}-{hashlib.sha256(content.encode()).hexdigest()[:32]}"
        self.used.add(key)
        return KeyedJob(key, job, code_version(), inputs)

    def _content(self, value: object, inputs: Inputs) -> object:
        match value:
            case StoredFile():
                return value.stamp.sha256
            case TaskOutput():
                return self._content(value.files, inputs)
            case Path():
                inputs[value] = self._stamped(value)
                return [(file.path.name, file.stamp.sha256) for file in inputs[value]]
            case BaseModel():
                return self._content(vars(value), inputs)
            case dict():
                return {name: self._content(item, inputs) for name, item in value.items()}
            case list() | tuple():
                return [self._content(item, inputs) for item in value]
        if dataclasses.is_dataclass(value):
            return [self._content(getattr(value, field.name), inputs) for field in dataclasses.fields(value)]
        return value

    def _stamped(self, path: Path) -> list[StoredFile]:
        if path not in self._files:
            try:
                self._files[path] = [StoredFile.at(file) for file in source_files(path)]
            except OSError as error:
                raise TallycastError(
                    f"{error.filename or path} cannot be read: {error.strerror}. Check its permissions."
                ) from error
        return self._files[path]


@cache
def code_version() -> str:
    """Changes with any source, SQL or template file, and with the libraries that shape the results."""
    folders = [Path(import_module(name).__path__[0]) for name in _CODE]
    files = {file for folder in folders for file in folder.rglob("*") if file.suffix in _CODE_FILES}
    parts = [*sorted(map(digest, files)), *map(version, _LIBRARIES)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()
