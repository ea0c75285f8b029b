"""`temporal.history`: a longer record of the same series, kept at a coarser interval."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.core.calendar import Calendar, Interval, is_coarser
from tallycast.core.location import Url
from tallycast.core.panel import Panel
from tallycast.errors import TallycastError
from tallycast.ingest.accumulate import accumulate
from tallycast.ingest.coverage import usual_weekday
from tallycast.ingest.labels import match
from tallycast.ingest.layouts.columns import Columns, reading_of
from tallycast.ingest.scan import Scan
from tallycast.ingest.series_table import SeriesTable, describe
from tallycast.ingest.shards import check_size
from tallycast.settings.data import DataSettings
from tallycast.tables.reading import Reading
from tallycast.tables.source import Source


class CoarseHistory:
    """Accumulated from its own interval, so that a period covered in part is seen to be."""

    def __init__(
        self,
        data: DataSettings,
        path: Path | Url,
        interval: Interval,
        series: SeriesTable,
        bounds: Ints,
        folder: Path,
    ) -> None:
        self._coarse, self._bounds, self._averages = data.calendar.at(interval), bounds, data.averages
        bare = {
            "path": path,
            "attributes": (),
            "inputs": (),
            "predict": None,
            "std": None,
            "first_period": None,
            "interval": interval,
        }
        data = data.model_copy(update=bare)
        source = Source.open(
            path, Reading(reading_of(data).expected, encoding=data.encoding, calendar=data.calendar)
        )
        columns = Columns.find(source, data, [])
        scan = Scan(source, data, columns, folder / "history")
        own = _own_calendar(scan, self._coarse)
        if own.interval != interval:
            data = data.model_copy(update={"interval": own.interval, "week_start": own.week_start})
            scan = Scan(source, data, columns, folder / "finer")
        self._data, self._scan = data, scan
        series_of_label = self._match(series, columns)
        self._starts = scan.series_starts(series_of_label, series.count)
        if data.start == "common":
            self._starts[self._starts < scan.end] = scan.start
        check_size(scan, data, self._starts, 0)
        scan.spill.deal(series_of_label, bounds)
        self.notices = source.notices

    def _match(self, series: SeriesTable, columns: Columns) -> Ints:
        source, texts, kept = self._scan.source, self._scan.texts, self._scan.kept
        if not series.keys:
            return np.where(kept, 0, -1)
        keys = {name: texts[column] for name, column in columns.keys.items()}
        found = np.where(kept, match(list(keys.values()), [series.texts[name] for name in keys]), -1)
        extra = kept & (found < 0)
        if (found < 0).all():
            raise TallycastError(
                f"{source.name} shares no series with the data: it has {describe(keys, 0)}, for one. "
                "Spell the keys the same way in both files."
            )
        if extra.any():
            source.notice(
                f"{source.name}: left out {extra.sum():,} series that the data lacks, "
                f"such as {describe(keys, int(extra.argmax()))}."
            )
        if (absent := ~np.isin(np.arange(series.count), found)).any():
            source.notice(
                f"{source.name} has no history for {absent.sum():,} of {series.count:,} series, "
                f"such as {series.describe(int(absent.argmax()))}."
            )
        return found

    def panel(self, shard: int) -> Panel:
        data, (first, stop) = self._data, self._bounds[shard : shard + 2]
        rows, starts = self._scan.spill.rows(shard), self._starts[first:stop]
        read = accumulate(rows, {"value": data.accumulate}, data.calendar, first, starts, self._scan.end)
        panel = read.panels["value"]
        if data.gaps == "zero":
            panel.values[read.rows == 0] = 0
        if data.interval == self._coarse.interval:
            return panel
        if not len(panel.values):
            end = int(self._coarse.periods(data.calendar.times(panel.end)))
            return Panel(self._coarse, end, panel.offsets, panel.values)
        return panel.accumulate(self._coarse, self._averages)


def _own_calendar(scan: Scan, coarse: Calendar) -> Calendar:
    own = scan.times.interval if len(scan.times.seconds) > 1 else coarse.interval
    if coarse.at(own).has_clock and not coarse.has_clock:
        own = "hour"
    if is_coarser(own, coarse.interval):
        raise TallycastError(
            f"{scan.source.name} has one row a {own}, which is coarser than temporal.interval "
            f"({coarse.interval}). Set temporal.interval to {own}, or give a finer history."
        )
    if own == "week" and coarse.interval != "week":
        return (
            coarse.at(own)
            if coarse.weeks
            else replace(coarse, interval=own, week_start=usual_weekday(scan.times.seconds))
        )
    return coarse.at(own)
