"""The Python API: pandas in and out, with the option names of the commands and the config."""

import json
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from tallycast.aggregate.export import export
from tallycast.aggregate.picks import picked
from tallycast.aggregate.query import aggregate, notices
from tallycast.errors import TallycastError, suggest
from tallycast.evaluate.accuracy import accuracy
from tallycast.evaluate.exceptions import exceptions
from tallycast.reconcile.temporal.standalone import benchmark
from tallycast.settings.aggregate import ExportOptions, Question
from tallycast.settings.data import DataSettings
from tallycast.settings.evaluate import AccuracyQuestion, ExceptionsQuestion
from tallycast.settings.forecast import ForecastSettings
from tallycast.settings.validation import validated
from tallycast.store.catalog import Catalog, list_runs
from tallycast.store.leads import previous_forecast
from tallycast.store.run import Run
from tallycast.store.summary import HeldError
from tallycast.tables.side_table import read_table

__all__ = ["HeldError", "Store", "benchmark", "forecast", "run"]


class Store:
    """A folder of runs. Each call reads the run that is published at that moment, unless it names another."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self._catalog = Catalog(Path(path))
        self._catalog.published()

    def __repr__(self) -> str:
        return f"Store({str(self._catalog.store)!r})"

    def query(
        self,
        where: str | None = None,
        *,
        series: pd.DataFrame | str | PathLike[str] | None = None,
        by: str | Sequence[str] = (),
        interval: str | None = None,
        statistic: str | None = None,
        variance: str | None = None,
        limits: str | None = None,
        level: float | None = None,
        quantiles: float | Sequence[float] = (),
        cumulative: bool = False,
        times: str | None = None,
        run: str | None = None,
    ) -> pd.DataFrame:
        """One dynamic aggregate, as from `tallycast query`."""
        options = {"interval": interval, "statistic": statistic, "variance": variance, "limits": limits}
        extras = {"level": level, "quantiles": quantiles, "cumulative": cumulative, "times": times}
        question = validated(Question, {"where": where, "by": by, **options, **extras})
        opened = self._catalog.open(run)
        among, said = _picks(opened, series)
        answer = aggregate(opened, question, among)
        _warn(said + notices(answer))
        return _frame(answer)

    def accuracy(
        self,
        where: str | None = None,
        *,
        series: pd.DataFrame | str | PathLike[str] | None = None,
        by: str | Sequence[str] = (),
        interval: str | None = None,
        times: str | None = None,
        detail: bool = False,
        backtests: bool = True,
        run: str | None = None,
    ) -> pd.DataFrame:
        """How the past forecasts of a group turned out, as from `tallycast accuracy`."""
        options = {"where": where, "by": by, "interval": interval, "times": times, "backtests": backtests}
        question, run = validated(AccuracyQuestion, options), self._catalog.resolve(run)
        among, said = _picks(self._catalog.open(run), series)
        found = accuracy(self._catalog, question, run, among)
        _warn(said + found.notices)
        return _frame(found.detail if detail else found.by_lag)

    def exceptions(
        self,
        where: str | None = None,
        *,
        times: str | None = None,
        top: int | None = None,
        run: str | None = None,
    ) -> pd.DataFrame:
        """The series that need a look, the weightiest first, as from `tallycast exceptions`."""
        question = validated(ExceptionsQuestion, {"where": where, "times": times, "top": top})
        run = self._catalog.resolve(run)
        said: list[str] = []
        previous = previous_forecast(self._catalog, run)
        listed = exceptions(self._catalog.open(run), question, previous, notice=said.append)
        _warn(said)
        return _frame(listed)

    def export(
        self,
        table: str,
        *,
        quantiles: float | Sequence[float] = (),
        over: int | str | None = None,
        limits: str | None = None,
        run: str | None = None,
    ) -> pd.DataFrame:
        """One of the store's tables, as from `tallycast export`."""
        options = validated(ExportOptions, {"quantiles": quantiles, "over": over, "limits": limits})
        said: list[str] = []
        rows = export(self._catalog.open(run), table, options, said.append).read_all()
        _warn(said)
        return _frame(rows)

    def runs(self) -> pd.DataFrame:
        """The runs that the store holds, as from `tallycast runs`."""
        return _frame(list_runs(self._catalog, verify=False))

    def publish(self, run: str) -> list[str]:
        """Release a held run, or go back to an earlier one. Returns what `tallycast publish` prints."""
        from tallycast.flows.publishing import publish_stored

        return publish_stored(self._catalog.store, run)


def run(
    config: str | PathLike[str] | Mapping[str, Any] | None = None,
    *,
    set: Sequence[str] | Mapping[str, Any] = (),
    direct: bool = False,
    fresh: bool = False,
) -> Store:
    """Run a config, given as a file or a dict, or else the bundled example. Returns its store."""
    from tallycast.runtime.launch import launch
    from tallycast.runtime.request import Request

    overrides = [set] if isinstance(set, str) else set
    if isinstance(overrides, Mapping):
        overrides = [
            f"{key}={json.dumps(value, default=str, ensure_ascii=False)}" for key, value in overrides.items()
        ]
    source = config if config is None or isinstance(config, Mapping) else Path(config)
    summary = launch(Request.of(source, overrides, fresh), direct, lambda *_: None)
    _warn(summary.findings.notices)
    if summary.findings.held:
        raise HeldError(summary)
    return Store(summary.store)


def forecast(frame: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """The `forecasts` table for the series in `frame`. It keeps no store, and starts no server.

    The options are the keys of the config's `data` and `forecast` sections, and the sections `calendar`,
    `temporal` and `hierarchy` whole, such as `temporal={"interval": "quarter"}`.
    """
    sections = {key: "data" for key in DataSettings.model_fields if key != "path"}
    sections |= dict.fromkeys(ForecastSettings.model_fields, "forecast")
    whole = ["calendar", "temporal", "hierarchy"]
    with tempfile.TemporaryDirectory(prefix="tallycast-") as folder:
        path = Path(folder) / "frame.parquet"
        config: dict[str, Any] = {"data": {"path": path}, "forecast": {}, "store": Path(folder) / "store"}
        for name, value in options.items():
            if name not in sections and name not in whole:
                raise TallycastError(
                    f'forecast() has no option "{name}". {suggest(name, [*sections, *whole])}'
                )
            (config if name in whole else config[sections[name]])[name] = value
        _save(frame, path)
        return run(config, direct=True).export("forecasts")


def _picks(run: Run, series: pd.DataFrame | str | PathLike[str] | None) -> tuple[pa.Table | None, list[str]]:
    if series is None:
        return None, []
    source = series if isinstance(series, pd.DataFrame) else Path(series)
    listed = read_table(source, "series", expected=run.profile.by)
    return picked(run, listed), listed.notices


def _save(frame: pd.DataFrame, path: Path) -> None:
    flat = frame.reset_index(drop=not any(frame.index.names)).rename(columns=str)
    for name in flat.columns:
        if isinstance(flat[name].dtype, pd.PeriodDtype):
            flat[name] = flat[name].dt.start_time
        elif isinstance(flat[name].dtype, pd.DatetimeTZDtype):
            flat[name] = flat[name].dt.tz_localize(None)
        elif flat[name].dtype == object:
            flat[name] = flat[name].astype("str")
    flat.to_parquet(path, index=False)


def _warn(notices: Sequence[str]) -> None:
    for notice in notices:
        warnings.warn(notice, UserWarning, stacklevel=3)


def _frame(table: pa.Table) -> pd.DataFrame:
    """Days become timestamps, and whole numbers with gaps stay whole, so that long ids lose no digit."""
    fields = [
        f.with_type(pa.timestamp("us", getattr(f.type, "tz", None))) if pa.types.is_temporal(f.type) else f
        for f in table.schema
    ]
    frame: pd.DataFrame = table.cast(pa.schema(fields)).to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and column.null_count:
            frame[name] = column.cast(pa.int64()).to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    return frame
