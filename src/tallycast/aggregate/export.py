"""A run's tables as users see them: with their keys, a few series at a time."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tallycast.aggregate.leaf_limits import LeafRows
from tallycast.aggregate.selection import numbers_of, some_series
from tallycast.core.arrays import Floats
from tallycast.core.calendar import INTERVALS, Calendar
from tallycast.core.cores import on_all_cores
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError
from tallycast.settings.aggregate import ExportOptions, check_export
from tallycast.settings.deliver import WRITTEN_BY
from tallycast.store.key_columns import keyed
from tallycast.store.run import AGGREGATES, Run, shard_name
from tallycast.store.tables import with_period

_CHUNK_VALUES = 200_000


def export(
    run: Run, table: str, options: ExportOptions | None = None, notice: Callable[[str], None] = lambda _: None
) -> pa.RecordBatchReader:
    options = options or ExportOptions()
    check_export(table, options)
    if table == "series":
        return run.series.drop_columns(SERIES_ID).to_reader()
    if table == "aggregates" and AGGREGATES in run.files:
        return run.read(AGGREGATES).to_reader()
    if table == "forecasts":
        level, gaussian = run.rules.level, options.limits == "gaussian"
        parts = _by_chunk(run, lambda leaves: leaves.with_limits(level, options.quantiles, gaussian))
    elif options.over is not None:
        periods = _lead_times(run, options.over, notice)
        parts = _by_chunk(
            run, lambda leaves: leaves.lead_demand(periods[leaves.errors[SERIES_ID]], options.quantiles)
        )
    elif run.has(table):
        run.paths(table, run.shards)  # A damaged file is named before any row goes out.
        parts = (run.read(shard_name(table, shard)) for shard in run.shards)
    else:
        raise TallycastError(
            f'This run has no table "{table}". Add "{WRITTEN_BY[table]}" to its config, and run it.'
        )
    calendar = _coarse_calendar(run) if table == "benchmarks" else run.profile.calendar
    tables = (keyed(run, with_period(part, calendar)) for part in parts)
    first = next(tables)
    batches = (batch for part in chain([first], tables) for batch in part.to_batches())
    return pa.RecordBatchReader.from_batches(first.schema, batches)


def leaf_forecasts(run: Run, series: int, level: float, quantiles: Sequence[float] = ()) -> pa.Table:
    """One series' rows of the `forecasts` table, without its keys."""
    shard = bisect_right(run.profile.bounds, series) - 1
    forecasts, errors = (
        pq.read_table(
            run.path(shard_name(name, shard)), filters=[(SERIES_ID, "=", series)], partitioning=None
        )
        for name in ("forecasts", "errors")
    )
    return LeafRows(run, forecasts, errors).with_limits(level, quantiles).drop_columns(SERIES_ID)


def _coarse_calendar(run: Run) -> Calendar:
    fine = run.profile.calendar
    intervals = run.read(shard_name("models", 0), ["interval"])["interval"].unique().to_pylist()
    return fine.at(max(intervals, key=INTERVALS.index)) if fine.fiscal else fine


def _by_chunk(run: Run, work: Callable[[LeafRows], pa.Table]) -> Iterator[pa.Table]:
    """Chunks are small enough for the processor's cache, and are worked on all cores."""
    profile = run.profile
    size = max(_CHUNK_VALUES // (profile.end + profile.horizon - profile.start), 1)
    for table in ("forecasts", "errors"):
        run.paths(table, run.shards)  # A damaged file is named before any row goes out.
    for shard in run.shards:
        forecasts, errors = (run.read(shard_name(table, shard)) for table in ("forecasts", "errors"))
        firsts = np.arange(0, errors.num_rows + size, size)
        rows = np.searchsorted(forecasts[SERIES_ID].to_numpy(), profile.bounds[shard] + firsts)
        chunks = [
            LeafRows(run, forecasts[start:stop], errors[first : first + size])
            for first, start, stop in zip(firsts, rows, rows[1:], strict=False)
        ]
        yield from on_all_cores(work, chunks)


def _lead_times(run: Run, over: int | str, notice: Callable[[str], None]) -> Floats:
    """For each series a whole number of periods, or NaN."""
    horizon, periods = (
        run.profile.horizon,
        np.full(run.profile.series, over if isinstance(over, int) else 0.0),
    )
    if isinstance(over, str):
        given = numbers_of(run.series, over, "Cannot take lead times from")
        periods = np.where(given >= 0, np.ceil(given), np.nan)
        for marked, text in (
            (
                np.isnan(periods),
                f'The attribute "{over}" is empty or negative for {{}}, flagged no_lead_time.',
            ),
            (periods > given, "Lead times are rounded up to whole periods for {}."),
        ):
            if marked.any():
                notice(some_series(run, np.flatnonzero(marked)).join(text.rsplit("{}", 1)))
    if (long := periods > horizon).any():
        notice(
            f"The lead time passes the horizon of {horizon} for {some_series(run, np.flatnonzero(long))}, "
            f"flagged past_horizon and left empty. A forecast.horizon of {np.nanmax(periods):.0f} covers all."
        )
    return periods
