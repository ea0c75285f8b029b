"""The one pass over the data, which keeps its rows on disk and learns what shards are cut by."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tallycast.core.arrays import Bools, Ints, offsets_of
from tallycast.errors import TallycastError
from tallycast.ingest.columns import Columns
from tallycast.ingest.labels import Labels
from tallycast.ingest.layouts import Observations, long_blocks, wide_blocks
from tallycast.ingest.total_rows import TotalRows
from tallycast.settings.data import DataSettings
from tallycast.tables.reading import quoted
from tallycast.tables.source import Source
from tallycast.tables.span import Span, periods_of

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
        self.source, self._data = source, data
        self.span, self.spill = Span(), Spill(folder)
        self._tallies = {name: np.full(0, initial) for name, initial in _TALLIES.items()}
        labels = Labels(columns.labels)
        wide = data.layout == "wide"
        for block in (
            wide_blocks(source, columns, labels)
            if wide
            else long_blocks(source, columns, labels, data.interval)
        ):
            self._keep(block, len(labels))
        if not len(labels):
            raise TallycastError(f"{source.name} has no rows of data under its header. Check the export.")
        headers = list(columns.periods)
        self.span.check_strays(
            source, (lambda k: f"{source.name}, column {quoted(headers[k])}") if wide else source.place
        )
        for column in labels.padded():
            source.notice(f"{source.name}, column {quoted(column)}: spaces around the text were removed.")

        self.texts, self.first_rows = labels.texts(), labels.rows
        """For each label, its text in each column and the row where it first occurs."""
        totals = TotalRows(source, self.texts, labels.rows, self._tallies["sum"])
        self.kept: Bools = ~totals.find(data, list(columns.keys.values()), columns.watched)
        """For each label, whether it belongs to a series rather than to a total."""
        self.rows = int(self._tallies["rows"][self.kept].sum())
        self.end = self.end_of("value")
        if self.end < -_NEVER + 2:
            column = "" if wide else f", column {quoted(columns.numbers['value'])}"
            raise TallycastError(
                f"{source.name}{column}: every value is empty, so there is no history. Check the export."
            )

    def _keep(self, block: Observations, labels: int) -> None:
        self._tallies = tallies = {
            name: np.pad(values, (0, labels - len(values)), constant_values=_TALLIES[name])
            for name, values in self._tallies.items()
        }
        periods = periods_of(self._data.calendar, block.seconds).astype(np.int32)[block.moments]
        np.minimum.at(tallies["start"], block.labels, periods)
        np.add.at(tallies["rows"], block.row_labels, 1)
        for field in {"value", "predict"} & set(block.numbers):
            absent = np.isnan(block.numbers[field])
            filled = np.flatnonzero(~absent) if absent.any() else slice(None)
            np.maximum.at(tallies[field], block.labels[filled], periods[filled])
            if field == "value":
                np.add.at(tallies["sum"], block.labels[filled], block.numbers[field][filled])
                self.span.add_actuals(block.seconds[block.moments[filled]])
        self.span.add(block.seconds, block.rows)
        timed = {"second": block.seconds[block.moments]} if self._data.accumulate in ("first", "last") else {}
        self.spill.append({"series": block.labels, "period": periods, **timed, **block.numbers})

    def end_of(self, field: str) -> int:
        """The period after the last one with a "value", or with a "predict"."""
        return int(self._tallies[field][self.kept].max(initial=-_NEVER)) + 1

    def series_starts(self, series_of_label: Ints, count: int) -> Ints:
        """The first period of each series. One that has no row before the end starts there."""
        starts = np.full(count, self.end, np.int32)
        kept = series_of_label >= 0
        np.minimum.at(starts, series_of_label[kept], self._tallies["start"][kept])
        return starts.astype(np.int64)
