"""A run: its tables, and what a query has to know about them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from tallycast.core.shard import Profile
from tallycast.errors import TallycastError
from tallycast.settings.forecast import Sign
from tallycast.settings.section import Criterion
from tallycast.store.files import StoredFile

SERIES = "series.parquet"
AGGREGATES = "aggregates.parquet"


def shard_name(table: str, shard: int) -> str:
    return f"{table}/{shard:05d}.parquet"


class Backtest(BaseModel, frozen=True):
    """The size of the leaves' scaled errors, summed over the periods that were backtested."""

    series: int = 0
    periods: int = 0
    one_step: float = 0
    multi_step: float = 0

    def __add__(self, other: "Backtest") -> "Backtest":
        return Backtest(
            series=self.series + other.series,
            periods=max(self.periods, other.periods),
            one_step=self.one_step + other.one_step,
            multi_step=self.multi_step + other.multi_step,
        )


class ErrorModel(BaseModel, frozen=True):
    """What a run has learned of its errors, for the limits of its queries."""

    slope: float
    """What each step of the lead added to the backtest's variance, in one-step variances."""
    trust: float
    """How far the backtest is believed: from 0 without one, toward 1 with many series."""
    correction: tuple[tuple[float, ...], ...]
    """The δ of `core.limits`, by band and score."""
    reconciled: bool
    """Whether a hierarchy's method has moved the predictions away from those whose errors were measured."""


class Rules(BaseModel, frozen=True):
    """What the queries of a run follow: some of its settings, and what its backtest showed."""

    level: float
    sign: Sign
    strategy: Literal["combine", "select"]
    averages: bool
    criterion: Criterion = "rmse"
    errors: ErrorModel | None = None
    """A run of format 1 has none, and answers with normal quantiles."""
    backtest: Backtest = Backtest()
    """Only a run of format 1 has one."""


@dataclass(frozen=True)
class Run:
    """Files by their names in a run's folder. Until the run is published, they lie in the cache."""

    profile: Profile
    rules: Rules
    files: dict[str, StoredFile]

    @cached_property
    def series(self) -> pa.Table:
        return self.read(SERIES)

    @property
    def shards(self) -> range:
        return range(len(self.profile.bounds) - 1)

    def has(self, table: str) -> bool:
        return shard_name(table, 0) in self.files

    def path(self, name: str) -> Path:
        """Where a file is, once it is known to be whole."""
        file = self.files[name]
        if fault := file.fault():
            raise _broken(file.path, fault)
        return file.path

    def paths(self, table: str, shards: Iterable[int]) -> list[str]:
        return [str(self.path(shard_name(table, shard))) for shard in shards]

    def read(self, name: str, columns: list[str] | None = None) -> pa.Table:
        path = self.path(name)
        try:
            return pq.ParquetFile(path).read(columns)
        except (OSError, pa.ArrowInvalid) as error:
            raise _broken(path, "damaged") from error

    def including(self, files: dict[str, StoredFile]) -> "Run":
        return Run(self.profile, self.rules, self.files | files)


def _broken(path: Path, fault: str) -> TallycastError:
    return TallycastError(f"{path} is {fault}. Restore it from a backup, or run the config again.")
