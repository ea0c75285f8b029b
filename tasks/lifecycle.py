"""The tasks that apply `data.lifecycle` to the forecasts of the leaves."""

import shutil
from dataclasses import replace
from pathlib import Path

from tallycast.core.origin import Origin
from tallycast.core.packing import pack, unpack
from tallycast.core.prediction import never_negative
from tallycast.core.shard import Shard
from tallycast.ingest.lifecycle import Lifecycle
from tallycast.leaves import launches
from tallycast.leaves.forecasting import Forecast, known_at
from tallycast.runtime.jobs import task
from tallycast.settings.forecast import Sign
from tallycast.store.cache import TaskOutput
from tallycast.store.files import StoredFile
from tallycast.tasks.forecasting import FORECAST, read_models, write_models

_MEANS = "means.npz"


@task("Average the series that others are like")
def average_groups(
    out: Path,
    lifecycle: StoredFile,
    shards: list[StoredFile],
    forecasts: list[TaskOutput],
    bounds: list[int],
    origin: Origin,
    past: int,
    sign: Sign,
) -> None:
    def load(k: int) -> launches.OwnForecast:
        return _own(shards[k], unpack(Forecast, forecasts[k][FORECAST].path), origin, sign)

    pack(launches.group_means(unpack(Lifecycle, lifecycle.path), origin, bounds, load, past), out / _MEANS)


@task("Apply the lifecycle")
def follow_lifecycle(
    out: Path,
    lifecycle: StoredFile,
    shard: StoredFile,
    fine: TaskOutput,
    means: TaskOutput,
    origin: Origin,
    sign: Sign,
) -> None:
    forecast = unpack(Forecast, fine[FORECAST].path)
    own, averages = _own(shard, forecast, origin, sign), unpack(launches.GroupMeans, means[_MEANS].path)
    prediction = launches.with_lifecycle(own, unpack(Lifecycle, lifecycle.path), averages)
    _save(out, fine, replace(forecast, prediction=prediction))
    members = launches.with_like_members(read_models(fine), own, prediction)
    write_models(members, forecast.actual.calendar.interval, out)


@task("Apply the lifecycle to the coarse interval")
def drop_benchmarks(out: Path, coarse: TaskOutput, fine: TaskOutput) -> None:
    windows, periods = (unpack(Forecast, output[FORECAST].path) for output in (coarse, fine))
    prediction = launches.without_benchmarks(windows.prediction, periods.prediction, periods.actual.end)
    _save(out, coarse, replace(windows, prediction=prediction))


def _own(file: StoredFile, forecast: Forecast, origin: Origin, sign: Sign) -> launches.OwnForecast:
    shard = unpack(Shard, file.path)
    seen = known_at(shard, origin).usable
    nonnegative = never_negative(forecast.actual, sign)
    return launches.OwnForecast(
        shard.first, seen, forecast.prediction, nonnegative, shard.predict is not None
    )


def _save(out: Path, before: TaskOutput, forecast: Forecast) -> None:
    """The files of `before`, with another forecast."""
    pack(forecast, out / FORECAST)
    for name, file in before.files.items():
        if name != FORECAST:
            shutil.copyfile(file.path, out / name)
