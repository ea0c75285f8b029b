"""A task writes files into a folder. Calling it makes a job, which a runner carries out.

A job's cache key is a hash of its arguments and of the code.
"""

import dataclasses
import hashlib
import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, Concatenate, Generic, ParamSpec, cast

from pydantic import BaseModel

from tallycast.core.location import Url
from tallycast.errors import TallycastError
from tallycast.store.cache import TaskOutput
from tallycast.store.files import StoredFile, digest
from tallycast.tables.fingerprints import Fingerprint, fingerprint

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
    "holidays",
    "numba",
    "numpy",
    "pandas",
    "pyarrow",
    "python-calamine",
    "scipy",
    "statsmodels",
    "tzdata",
    "vl-convert-python",
    "xgboost",
    "xgboost-cpu",
)


@dataclass(frozen=True)
class KeyedJob:
    """A job that writes nothing under its key but what the key stands for, wherever it runs."""

    key: str
    job: Job
    code: str
    inputs: list[Fingerprint]
    upstream: set[Path]
    """The files and folders of earlier tasks that it reads."""

    def __call__(self, out: Path) -> None:
        if self.code != code_version():
            raise TallycastError(
                "A Dask worker has another version of tallycast or of its libraries. "
                "Install the same versions on every machine, and restart the workers."
            )
        with ExitStack() as stack:
            for source in self.inputs:
                stack.enter_context(source.unchanged())
            self.job(out)


class CacheKeys:
    """A source of rows among a job's settings counts by its fingerprint, which is taken once in a run."""

    def __init__(self) -> None:
        self._sources: dict[Path | Url, Fingerprint] = {}
        self.used: set[str] = set()

    @property
    def inputs(self) -> dict[str, str]:
        return {name: sha for source in self._sources.values() for name, sha in source.digests.items()}

    def of(self, job: Job) -> KeyedJob:
        inputs: list[Fingerprint] = []
        upstream: set[Path] = set()

        def describe(value: object) -> object:
            """Called for whatever JSON has no form for."""
            match value:
                case StoredFile():
                    upstream.add(value.path)
                    return value.stamp.sha256
                case TaskOutput():
                    upstream.add(value.folder)
                    return value.files
                case Path() | Url():
                    if value not in self._sources:
                        self._sources[value] = fingerprint(value)
                    inputs.append(self._sources[value])
                    return inputs[-1].key
                case BaseModel():
                    return vars(value)
            return [getattr(value, field.name) for field in dataclasses.fields(cast(Any, value))]

        content = json.dumps([code_version(), job.args, job.kwargs], default=describe)
        key = f"{job.task.name}-{hashlib.sha256(content.encode()).hexdigest()[:32]}"
        self.used.add(key)
        return KeyedJob(key, job, code_version(), inputs, upstream)


@cache
def code_version() -> str:
    """Changes with any source, SQL or template file, and with the libraries that shape the results."""
    folders = [Path(import_module(name).__path__[0]) for name in _CODE]
    files = {file for folder in folders for file in folder.rglob("*") if file.suffix in _CODE_FILES}
    parts = [*sorted(map(digest, files)), *map(_version, _LIBRARIES)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _version(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:
        return "absent"
