"""The one pass over the data, which keeps its rows on disk and learns what shards are cut by."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tallycast.core.arrays import Bools, Ints, offsets_of
from tallycast.core.calendar import Interval
from tallycast.errors import TallycastError
from tallycast.ingest.coverage import RowTimes, partial_periods, periods_of
from tallycast.ingest.labels import Labels
from tallycast.ingest.layouts.columns import Columns
from tallycast.ingest.layouts.observations import Observations, long_blocks, wide_blocks
from tallycast.ingest.layouts.row_dates import SeveralFrequenciesError, grains_to_keep
from tallycast.ingest.layouts.unpivot import Unpivoted
from tallycast.ingest.total_rows import TotalRows
from tallycast.settings.data import DataSettings
from tallycast.tables.reading import quoted
from tallycast.tables.source import Source
from tallycast.tables.stray_dates import check_strays

Rows = dict[str, NDArray[Any]]
"""Arrays of one length. "series" and "period" say where each row belongs."""


class Spill:
    """Blocks of rows, with a file for each field of each block."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self._folder = folder
        self._fields: dict[str, np.dtype[Any]] = {}
        self._offsets: list[Ints] = []

    def append(self, rows: Rows) -> None:
        self._fields = {field: values.dtype for field, values in rows.items()}
        for field, values in rows.items():
            self._path(len(self._offsets), field).write_bytes(np.ascontiguousarray(values).data)
        self._offsets.append(np.array([0, len(rows["series"])]))

    def deal(self, series_of_label: Ints, bounds: Ints) -> None:
        """Renumber rows from labels to series, and order each block by shard. Series −1 is left out."""
        # Group 0 holds the rows that are left out. Sixteen bits let NumPy sort by radix.
        groups = np.searchsorted(bounds, series_of_label, side="right")
        groups = groups.astype(np.uint16 if len(bounds) < 1 << 16 else np.int64)
        series = series_of_label.astype(np.int32)
        for block in range(len(self._offsets)):
            labels = np.fromfile(self._path(block, "series"), np.int32)
            group = groups[labels]
            self._offsets[block] = offsets_of(np.bincount(group, minlength=len(bounds)))[1:]
            if (group[1:] >= group[:-1]).all():
                self._path(block, "series").write_bytes(series[labels].data)
                continue
            order = np.argsort(group, kind="stable")
            for field, kind in self._fields.items():
                path = self._path(block, field)
                values = series[labels] if field == "series" else np.fromfile(path, kind)
                path.write_bytes(values[order].data)

    def rows(self, shard: int) -> Iterator[Rows]:
        """The rows that were dealt to a shard, in the order of the file, a block at a time."""
        for block, offsets in enumerate(self._offsets):
            start, count = int(offsets[shard]), int(offsets[shard + 1] - offsets[shard])
            if count:
                yield {
                    field: np.fromfile(self._path(block, field), kind, count, offset=start * kind.itemsize)
                    for field, kind in self._fields.items()
                }

    def _path(self, block: int, field: str) -> Path:
        return self._folder / f"{block}.{field}"


_NEVER = np.iinfo(np.int32).max
# What is kept of each label, and where it begins.
_TALLIES: dict[str, Any] = {
    "start": np.int32(_NEVER),
    "value": np.int32(-_NEVER),
    "predict": np.int32(-_NEVER),
    "sum": 0.0,
    "rows": 0,
}


class Scan:
    def __init__(self, source: Source, data: DataSettings, columns: Columns, folder: Path) -> None:
        self._data = data
        self.source = source = Unpivoted(source, columns.pivot) if columns.pivot else source
        wide = bool(columns.periods)
        try:
            labels = self._read(columns, folder, None)
        except SeveralFrequenciesError:
            shutil.rmtree(folder)
            labels = self._read(columns, folder, grains_to_keep(source, columns.time, data))
        if not len(labels):
            raise TallycastError(f"{source.name} has no rows of data under its header. Check the export.")
        headers = list(columns.periods)
        check_strays(
            self.times.seconds,
            self.times.rows,
            source,
            (lambda k: f"{source.name}, column {quoted(headers[k])}") if wide else source.place,
        )
        for column in labels.padded():
            source.notice(f"{source.name}, column {quoted(column)}: spaces around the text were removed.")

        self.texts, self.first_rows = labels.texts(), labels.rows
        """For each label, its text in each column and the row where it first occurs."""
        totals = TotalRows(source, self.texts, labels.rows, self._tallies["sum"])
        self.kept: Bools = ~totals.find(data, list(columns.keys.values()), columns.watched)
        """For each label, whether it belongs to a series rather than to a total."""
        self.rows = int(self._tallies["rows"][self.kept].sum())
        self.start, self.end = int(self._tallies["start"][self.kept].min()), self.end_of("value")
        if self.end < -_NEVER + 2:
            column = "" if data.layout != "long" else f", column {quoted(columns.numbers['value'])}"
            raise TallycastError(
                f"{source.name}{column}: every value is empty, so there is no history. Check the export."
            )
        if (bare := self.kept & (self._tallies["start"] == _NEVER)).any():
            self.kept &= ~bare
            source.notice(
                f"Left out {bare.sum():,} series with no value at all, such as that of "
                f"{source.place(labels.rows[bare.argmax()], columns.numbers['value'])}."
            )

    def _read(self, columns: Columns, folder: Path, grains: set[Interval] | None) -> Labels:
        self.times, self.spill = RowTimes(), Spill(folder)
        self._tallies = {name: np.full(0, initial) for name, initial in _TALLIES.items()}
        labels = Labels(columns.labels)
        for block in (
            wide_blocks(self.source, columns, labels)
            if columns.periods
            else long_blocks(self.source, columns, labels, self._data, grains)
        ):
            self._keep(block, len(labels))
        return labels

    def _keep(self, block: Observations, labels: int) -> None:
        self._tallies = tallies = {
            name: np.pad(values, (0, labels - len(values)), constant_values=_TALLIES[name])
            for name, values in self._tallies.items()
        }
        periods = periods_of(self._data.calendar, block.seconds).astype(np.int32)[block.moments]
        # Only in a long table does an empty cell show that its series had begun.
        begun = slice(None) if self._data.layout == "long" else ~np.isnan(block.numbers["value"])
        np.minimum.at(tallies["start"], block.labels[begun], periods[begun])
        np.add.at(tallies["rows"], block.row_labels, 1)
        for field in {"value", "predict"} & set(block.numbers):
            absent = np.isnan(block.numbers[field])
            filled = np.flatnonzero(~absent) if absent.any() else slice(None)
            np.maximum.at(tallies[field], block.labels[filled], periods[filled])
            if field == "value":
                np.add.at(tallies["sum"], block.labels[filled], block.numbers[field][filled])
                valued = np.zeros(len(block.seconds), bool)
                valued[block.moments[filled]] = True
                self.times.add(block.seconds, block.rows, valued)
        timed = {"second": block.seconds[block.moments]} if self._data.accumulate in ("first", "last") else {}
        self.spill.append({"series": block.labels, "period": periods, **timed, **block.numbers})

    def trim_partial_periods(self) -> None:
        """Move `start` and `end` past the periods that `data.partial` drops, and tell of each doubt."""
        data, calendar = self._data, self._data.calendar
        for is_last, period, edge, clear in partial_periods(self.times.actuals, calendar):
            which, verb = ("last", "stop") if is_last else ("first", "begin")
            outcome = "It counts as whole, as data.partial says."
            if not clear:
                outcome = (
                    "Gaps as long occur elsewhere, so it counts as whole. If it is not, remove its rows."
                )
            elif data.partial == "drop":
                self.start, self.end = (self.start, period) if is_last else (period + 1, self.end)
                outcome = (
                    f"Its rows, which total {self._total_in(period):,.13g}, are left out"
                    f"{', and the lead begins with it' if is_last else ''}. "
                    "To count it as whole, set data.partial to keep."
                )
            self.source.notice(
                f"{self.source.name}: the rows {verb} at {edge}, "
                f"and {'' if clear else 'may '}cover only part "
                f"of the {which} {data.interval} ({calendar.label(period)}). {outcome}"
            )

    def _total_in(self, period: int) -> float:
        chosen = (r["value"][(r["period"] == period) & self.kept[r["series"]]] for r in self.spill.rows(0))
        return float(sum(map(np.nansum, chosen)))

    def end_of(self, field: str) -> int:
        """The period after the last one with a "value", or with a "predict"."""
        return int(self._tallies[field][self.kept].max(initial=-_NEVER)) + 1

    def series_starts(self, series_of_label: Ints, count: int) -> Ints:
        """The first period of each series. One that has no row before the end starts there."""
        starts = np.full(count, self.end, np.int32)
        kept = series_of_label >= 0
        np.minimum.at(starts, series_of_label[kept], self._tallies["start"][kept])
        return np.maximum(starts, self.start).astype(np.int64)
