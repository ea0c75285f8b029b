"""Builds each shard from its rows, inputs and events, and counts what it holds."""

from collections import Counter
from pathlib import Path

import numpy as np

from tallycast.core.arrays import Bools, Ints
from tallycast.core.calendar import INTERVALS
from tallycast.core.location import Url
from tallycast.core.panel import Panel
from tallycast.core.phrases import counted
from tallycast.core.shard import Regressors, Shard
from tallycast.errors import TallycastError
from tallycast.ingest.accumulate import Accumulated, accumulate
from tallycast.ingest.coverage import LateStarts
from tallycast.ingest.doubts import shape_doubts
from tallycast.ingest.exclusions import Exclusions
from tallycast.ingest.lifecycle import Lifecycle
from tallycast.ingest.scan import Scan
from tallycast.ingest.series_table import SeriesTable
from tallycast.settings.data import DataSettings
from tallycast.tables.keys import doubts_about
from tallycast.tables.side_table import read_table


def carried(panel: Panel) -> tuple[Panel, Bools]:
    """Each gap takes the value before it, or the first value if there is none before.

    A series with no value at all is marked, and gets zeros: a constant, which explains nothing.
    """
    known = ~np.isnan(panel.values)
    if known.all():
        return panel, np.zeros(len(panel), bool)
    size, owners = len(known), panel.owners()
    before = np.maximum.accumulate(np.where(known, np.arange(size), -1))
    after = np.minimum.accumulate(np.where(known, np.arange(size), size)[::-1])[::-1]
    chosen = np.where(before >= panel.offsets[owners], before, after)
    unknown = ~panel.any(known)
    return panel.like(np.where(unknown[owners], 0.0, panel.values[chosen % size])), unknown


def read_events(path: Path | Url, data: DataSettings) -> tuple[dict[str, Ints], list[str]]:
    """The days since 1970 of each event, and the notices of reading them."""
    table = read_table(path, expected=("name", "date"), encoding=data.encoding)
    names = np.array(table.text("name").to_pylist(), str)
    days = table.times("date", None, data.calendar).astype("datetime64[D]").astype(np.int64)
    if (names == "").any():
        raise TallycastError(
            f"{table.place(int((names == '').argmax()))}: the event has no name. Name it, or remove the row."
        )
    for row, doubt in doubts_about(table.text("name")):
        table.notice(f"{table.place(row)}: {doubt}")
    table.tell_of_unused(["name", "date"])
    if not len(table):
        table.notice(f"{table.name} lists no events.")
    return {str(name): np.unique(days[names == name]) for name in np.unique(names)}, table.notices


MOST_PERIODS = 1_000_000
MOST_VALUES = 5_000_000_000

_SHARD_VALUES = 1_000_000


def check_size(scan: Scan, data: DataSettings, starts: Ints, horizon: int) -> None:
    """Refuse data that would swell past all real use once its gaps are filled."""
    lengths, label = scan.end - starts, data.calendar.label
    span = f"{scan.source.name} runs from {label(int(starts.min()))} to {label(scan.end - 1)}"
    fix = "Check the years, or choose a coarser data.interval."
    if lengths.max() > MOST_PERIODS:
        raise TallycastError(
            f"{span}, which is {lengths.max():,} {data.interval}s. "
            f"The limit is {MOST_PERIODS:,} a series. {fix}"
        )
    if (values := int((lengths + horizon).sum())) > MOST_VALUES:
        raise TallycastError(
            f"{span}, which with the lead makes {values:,} values. The limit is {MOST_VALUES:,}. {fix}"
        )


def shard_bounds(lengths: Ints, shard_size: int | None) -> Ints:
    """Cuts after every `shard_size` series, or else into shards that hold about as many values each."""
    if shard_size:
        return np.append(np.arange(0, len(lengths), shard_size), len(lengths))
    sums = np.cumsum(lengths)
    count = -(-int(sums[-1]) // _SHARD_VALUES)
    cuts = np.searchsorted(sums, np.arange(1, count) * sums[-1] // count) + 1
    return np.unique(np.concatenate([[0], cuts, [len(lengths)]]))


class ShardBuilder:
    def __init__(
        self,
        data: DataSettings,
        scan: Scan,
        series: SeriesTable,
        horizon: int,
        exclusions: Exclusions | None,
        lifecycle: Lifecycle | None,
    ) -> None:
        self._data, self._scan, self._series, self._horizon = data, scan, series, horizon
        self._exclusions, self._lifecycle = exclusions, lifecycle
        self._late_starts, self._outside_life = LateStarts(), ""
        self._inputs = {f"input{i}": name for i, name in enumerate(data.inputs)}
        self._hows: dict[str, str] = {"value": data.accumulate} | dict.fromkeys(self._inputs, "average")
        if data.predict is not None:
            self._hows["predict"] = data.accumulate
        if data.std is not None:
            sums = data.accumulate in ("total", "average")
            self._hows["std"] = f"std of {data.accumulate}" if sums else data.accumulate
        self.counts: Counter[str] = Counter()
        self.total = 0.0

    def build(
        self, index: int, first: int, starts: Ints, events: dict[str, Ints], history: Panel | None
    ) -> Shard:
        end = self._scan.end
        lead = self._horizon if len(self._hows) > 1 else 0
        read = accumulate(
            self._scan.spill.rows(index), self._hows, self._data.calendar, first, starts, end + lead
        )
        actual = self._actual(read, end)
        inputs = {name: self._input(name, read.panels[field]) for field, name in self._inputs.items()}
        if "predict" in read.panels:
            self._require_lead(read.panels["predict"], first)
        regressors = Regressors(inputs, events)
        if history is not None and self._exclusions:
            history.values[self._exclusions.marks(first, history)] = np.nan
        predict, std = read.panels.get("predict"), read.panels.get("std")
        return Shard(first, actual, regressors, predict, std, history, self._excluded(first, actual))

    def _excluded(self, first: int, actual: Panel) -> Panel | None:
        if not self._exclusions and not self._lifecycle:
            return None
        marks = (
            self._exclusions.marks(first, actual) if self._exclusions else np.zeros(len(actual.values), bool)
        )
        self.counts.update(excluded=int(marks.sum()), excluded_series=int(actual.any(marks).sum()))
        if self._lifecycle:
            inactive = self._lifecycle.inactive(first, actual)
            sold = actual.any(inactive & (np.nan_to_num(actual.values) != 0))
            if sold.any() and not self._outside_life:
                self._outside_life = self._series.describe(first + int(sold.argmax()))
            self.counts["outside_life"] += int(sold.sum())
            marks = marks | inactive | self._lifecycle.unlaunched(first, actual)
        return actual.like(marks.astype(np.float64)) if marks.any() else None

    def _actual(self, read: Accumulated, end: int) -> Panel:
        actual, rows, filled = read.panels["value"], read.rows, read.filled
        if actual.end > end:
            history = actual.positions(None, end)
            actual, rows, filled = actual.between(None, end), rows[history], filled[history]
        if self._data.gaps == "zero":
            actual.values[rows == 0] = 0
        # Summed a series at a time and in order, the total does not depend on where shards are cut.
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.bincount(actual.owners(), np.nan_to_num(actual.values), len(actual))
            self.total = float(np.cumsum(np.append(self.total, sums))[-1])
        begun = actual.lengths > 0
        held, zeros = (
            actual.count(rows > 0)[begun],
            int(np.sum(actual.values[actual.offsets[:-1][begun]] == 0)),
        )
        self._late_starts += LateStarts.of(actual.lengths[begun], held, zeros, end - self._scan.start)
        self.counts.update(
            brief=int(np.sum(held <= 2)),
            values=len(rows),
            zeros=int(np.count_nonzero(actual.values == 0)),
            gaps=int(np.count_nonzero(rows == 0)),
            missing=int(np.count_nonzero(np.isnan(actual.values))),
            shared=int(np.count_nonzero(rows > 1)),
            partly_empty=int(np.count_nonzero((filled > 0) & (filled < rows))),
        )
        return actual

    def _input(self, name: str, panel: Panel) -> Panel:
        filled, unknown = carried(panel)
        short = np.isnan(panel.matrix(panel.end - self._horizon, panel.end)).any(axis=1)
        self.counts[f"unknown {name}"] += int(unknown.sum())
        self.counts[f"short {name}"] += int((short & ~unknown).sum())
        return filled

    def _require_lead(self, predict: Panel, first: int) -> None:
        end = self._scan.end
        absent = np.isnan(predict.matrix(end, predict.end))
        if lifecycle := self._lifecycle:
            here = lifecycle.among(first, len(predict))
            absent &= (
                predict.like(lifecycle.inactive(first, predict).astype(np.float64)).matrix(end, predict.end)
                == 0
            )
            absent[lifecycle.series[here][lifecycle.group[here] >= 0] - first] = False
        if absent.any():
            series, step = (int(i) for i in np.argwhere(absent)[0])
            fix = f"set forecast.horizon to {step}" if step else "remove the series"
            raise TallycastError(
                f"{self._scan.source.name}: {self._series.describe(first + series)} has no prediction for "
                f"{predict.calendar.label(end + step)}, which is in the lead. Add one, or {fix}."
            )

    def notices(self) -> list[str]:
        data, counts, scan = self._data, self.counts, self._scan
        name, interval = scan.source.name, data.interval
        notices = shape_doubts(name, data, self._late_starts, counts["brief"], scan.end - scan.start)
        if self._exclusions:
            notices.append(
                f"data.exclude covers {counted(counts['excluded'], interval)} of history, in "
                f"{counts['excluded_series']:,} series. "
                + (
                    "The models take them as missing."
                    if data.predict is None
                    else "It does not change data.predict."
                )
            )
        if count := counts["outside_life"]:
            notices.append(
                f"data.lifecycle: {count:,} series sold before their start or after their end, such as "
                f"{self._outside_life}. Those sales stay in the actuals, but the models do not see them."
            )
        if count := counts["shared"]:
            repeats = scan.times.interval == interval != INTERVALS[0]
            notices.append(
                f"{name}: several rows fall in one {interval} of a series ({counted(count, 'time')}), and "
                f"data.accumulate takes their {data.accumulate}."
                + (" If they belong to different series, add a column to data.by." if repeats else "")
            )
        if count := counts["partly_empty"]:
            notices.append(
                f"{name}: some rows of one {interval} are empty and others are not "
                f"({counted(count, 'time')}). Only the filled rows count."
            )
        for column in data.inputs:
            if count := counts[f"unknown {column}"]:
                notices.append(
                    f'The input "{column}" has no value at all in {count:,} series, which do without it.'
                )
            if count := counts[f"short {column}"]:
                notices.append(
                    f'The input "{column}" lacks future values in {count:,} series, so its last known '
                    "value is carried forward. To plan with others, add rows for the lead "
                    "with the value left empty."
                )
        return notices
