"""The ingest stage, step by step."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow.parquet as pq

from tallycast.core.arrays import Ints
from tallycast.core.calendar import Interval
from tallycast.core.holidays import holiday_events
from tallycast.core.location import Url
from tallycast.core.packing import pack
from tallycast.core.shard import Profile
from tallycast.errors import TallycastError
from tallycast.ingest.calendar_fit import calendar_doubts
from tallycast.ingest.coarse_history import CoarseHistory
from tallycast.ingest.exclusions import Exclusions
from tallycast.ingest.layouts.columns import Columns, reading_of
from tallycast.ingest.lifecycle import Lifecycle, LifecycleTable
from tallycast.ingest.scan import Scan
from tallycast.ingest.series_table import SeriesTable, join_lookup, number_series
from tallycast.ingest.shards import ShardBuilder, check_size, read_events, shard_bounds
from tallycast.settings.data import DataSettings
from tallycast.settings.forecast import MOST_HORIZON
from tallycast.tables.side_table import Table, read_table
from tallycast.tables.source import Source

LIFECYCLE = "lifecycle.npz"


def ingest(
    data: DataSettings,
    horizon: int | None,
    out: Path,
    *,
    shard_size: int | None = None,
    history: tuple[Path | Url, Interval] | None = None,
) -> Profile:
    """Write `series.parquet` and `shards/00000.npz`… into the empty folder `out`.

    The data is read once, to disk, so that memory holds only the keys and one chunk or shard at a time.
    """
    source = Source.open(data.path, reading_of(data))
    lookups = [read_table(path, expected=data.by, encoding=data.encoding) for path in data.lookups]
    excluded, lives = (
        read_table(path, expected=expected, encoding=data.encoding) if path else None
        for path, expected in ((data.exclude, ("from", "to")), (data.lifecycle, data.by))
    )
    events, event_notices = read_events(data.events, data) if data.events else ({}, [])
    columns = Columns.find(source, data, lookups)
    with TemporaryDirectory(dir=out) as scratch:
        scan = Scan(source, data, columns, Path(scratch) / "data")
        doubts = calendar_doubts(source.name, scan.times.seconds, data.calendar, columns.time)
        scan.trim_partial_periods()
        series, series_of_label, lifecycle = _series(data, scan, columns, lookups, lives)
        pq.write_table(series.table(), out / "series.parquet")
        if lifecycle:
            pack(lifecycle, out / LIFECYCLE)

        horizon = _horizon(data, horizon, scan)
        starts = _starts(data, scan, scan.series_starts(series_of_label, series.count), lifecycle)
        check_size(scan, data, starts, horizon)
        if data.holidays:
            holidays, remarks = holiday_events(data.holidays, data.calendar, scan.start, scan.end + horizon)
            events, event_notices = holidays | events, event_notices + remarks
        bounds = shard_bounds(scan.end + horizon - starts, shard_size)
        scan.spill.deal(series_of_label, bounds)
        longer = CoarseHistory(data, *history, series, bounds, Path(scratch)) if history else None
        exclusions = None if excluded is None else Exclusions(excluded, series, data.calendar)
        builder = ShardBuilder(data, scan, series, horizon, exclusions, lifecycle)
        (out / "shards").mkdir()
        for k, first in enumerate(bounds[:-1].tolist()):
            past = longer.panel(k) if longer else None
            shard = builder.build(k, first, starts[first : bounds[k + 1]], events, past)
            pack(shard, out / "shards" / f"{k:05}.npz")

    notices = [*source.notices, *doubts, *builder.notices(), *event_notices]
    notices += [
        text for read in (*lookups, excluded, lives, longer) if read is not None for text in read.notices
    ]
    return Profile(
        by=series.keys,
        attributes=[name for name in series.columns if name not in series.keys],
        **vars(data.calendar),
        start=int(starts.min()),
        end=scan.end,
        horizon=horizon,
        bounds=bounds.tolist(),
        rows=scan.rows,
        total=builder.total,
        notices=notices,
        unused=columns.unused,
        values=builder.counts["values"],
        zeros=builder.counts["zeros"],
        gaps=builder.counts["gaps"],
        missing=builder.counts["missing"],
    )


def _series(
    data: DataSettings, scan: Scan, columns: Columns, lookups: list[Table], lives: Table | None
) -> tuple[SeriesTable, Ints, Lifecycle | None]:
    """The series with all their attributes, the series of each label, and their lifecycle."""
    series, series_of_label = number_series(scan, columns)
    if lives is None:
        for lookup in lookups:
            join_lookup(series, lookup)
        return series, series_of_label, None
    table = LifecycleTable(lives, series.keys, data.calendar)
    series_of_label = np.append(table.complete(series, lookups), -1)[series_of_label]
    starts = scan.series_starts(series_of_label, series.count)
    return series, series_of_label, table.resolved(series, starts, scan.end)


def _starts(data: DataSettings, scan: Scan, first_rows: Ints, lifecycle: Lifecycle | None) -> Ints:
    """Each series' first period. One with no row in the history has none, whatever `data.start` is."""
    if data.start != "common":
        return first_rows
    common = np.where(first_rows < scan.end, scan.start, scan.end)
    return np.minimum(first_rows, lifecycle.not_before_start(common) if lifecycle else common)


def _horizon(data: DataSettings, horizon: int | None, scan: Scan) -> int:
    if data.predict is None:
        if horizon is None:
            raise TallycastError(
                f"forecast.horizon is missing. Set it to the number of {data.interval}s to forecast."
            )
        return horizon
    given = scan.end_of("predict") - scan.end
    if given < 1:
        raise TallycastError(
            f'{scan.source.name}, column "{data.predict}": there is no prediction after the last actual '
            f"({data.calendar.label(scan.end - 1)}). Add rows for the lead, with the value left empty."
        )
    if horizon is not None and horizon > given:
        raise TallycastError(
            f"forecast.horizon is {horizon}, but the predictions in {scan.source.name} end with "
            f"{data.calendar.label(scan.end + given - 1)}. Set it to {given} or less, or leave it out."
        )
    if horizon is None and given > MOST_HORIZON:
        raise TallycastError(
            f"The predictions in {scan.source.name} run {given:,} {data.interval}s ahead, and the limit is "
            f"{MOST_HORIZON:,}. Set forecast.horizon."
        )
    return horizon or given
