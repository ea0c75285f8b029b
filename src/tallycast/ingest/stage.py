"""The ingest stage, step by step."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tallycast.core.calendar import Interval
from tallycast.core.holidays import holiday_events
from tallycast.core.packing import pack
from tallycast.core.shard import Profile
from tallycast.errors import TallycastError
from tallycast.ingest.coarse_history import CoarseHistory
from tallycast.ingest.columns import Columns, reading_of
from tallycast.ingest.scan import Scan
from tallycast.ingest.series_table import join_lookup, number_series
from tallycast.ingest.shards import ShardBuilder, check_size, read_events, shard_bounds
from tallycast.settings.data import DataSettings
from tallycast.settings.forecast import MOST_HORIZON
from tallycast.tables.side_table import read_table
from tallycast.tables.source import Source


def ingest(
    data: DataSettings,
    horizon: int | None,
    out: Path,
    *,
    shard_size: int | None = None,
    history: tuple[Path, Interval] | None = None,
) -> Profile:
    """Write `series.parquet` and `shards/00000.npz`… into the empty folder `out`.

    The data is read once, to disk, so that memory holds only the keys and one chunk or shard at a time.
    """
    source = Source.open(data.path, reading_of(data))
    lookups = [read_table(path, expected=data.by, encoding=data.encoding) for path in data.lookups]
    events, event_notices = read_events(data.events, data.encoding) if data.events else ({}, [])
    columns = Columns.find(source, data, lookups)
    with TemporaryDirectory(dir=out) as scratch:
        scan = Scan(source, data, columns, Path(scratch) / "data")
        series, series_of_label = number_series(scan, columns)
        for lookup in lookups:
            join_lookup(series, lookup)
        series.write(out / "series.parquet")

        horizon = _horizon(data, horizon, scan)
        starts = scan.series_starts(series_of_label, series.count)
        check_size(scan, data, starts, horizon)
        if data.holidays:
            holidays, remarks = holiday_events(
                data.holidays, data.calendar, int(starts.min()), scan.end + horizon
            )
            events, event_notices = holidays | events, event_notices + remarks
        bounds = shard_bounds(scan.end + horizon - starts, shard_size)
        scan.spill.deal(series_of_label, bounds)
        longer = CoarseHistory(data, *history, series, bounds, Path(scratch)) if history else None
        builder = ShardBuilder(data, scan, series, horizon)
        (out / "shards").mkdir()
        for k, first in enumerate(bounds[:-1].tolist()):
            past = longer.panel(k) if longer else None
            shard = builder.build(k, first, starts[first : bounds[k + 1]], events, past)
            pack(shard, out / "shards" / f"{k:05}.npz")

    notices = [
        *source.notices,
        *scan.span.notices(source.name, data.calendar),
        *builder.notices(),
        *event_notices,
    ]
    notices += [notice for lookup in lookups for notice in lookup.notices] + (
        longer.notices if longer else []
    )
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
        **{count: builder.counts[count] for count in ("values", "zeros", "gaps", "missing")},
    )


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
