"""Reads the two tables of `benchmark`, lays the indicator's rows out as series, and finds their windows."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Bools, Floats, Ints, Times
from tallycast.core.calendar import WEEKDAYS, Calendar, Interval, Weekday, is_coarser
from tallycast.core.panel import Panel
from tallycast.errors import TallycastError
from tallycast.reconcile.temporal.accumulation import Accumulation
from tallycast.settings.benchmark import BenchmarkSettings
from tallycast.tables.side_table import Table

_MOST_NAMED = 5


@dataclass(frozen=True)
class DatedRows:
    table: Table
    settings: BenchmarkSettings
    calendar: Calendar
    times: Times
    periods: Ints
    series: Ints
    """The indicator's series are numbered from 0. Those that only the benchmarks have come after."""
    values: Floats
    from_actual: Bools
    actual: Floats | None

    def names(self, series: Ints) -> str:
        """The keys of the first few of these series."""
        rows = [int(np.argmax(self.series == number)) for number in series[:_MOST_NAMED]]
        keys = [(self.table.find(key), self.table.text(key)) for key in self.settings.by]
        names = [", ".join(f'{key} = "{texts[row].as_py()}"' for key, texts in keys) for row in rows]
        return "; ".join(names) + ("; …" if len(series) > _MOST_NAMED else "")

    def span(self) -> str:
        return f"{self.calendar.label(self.periods.min())} to {self.calendar.label(self.periods.max())}"


def has_role(table: Table, column: str, settings: BenchmarkSettings) -> bool:
    """Whether the table has a column such as `actual` or `std`, and the options give it no other use."""
    return table.has(column) and table.find(column) not in map(table.find, settings.columns)


def read_rows(
    indicator: Table, benchmarks: Table, settings: BenchmarkSettings
) -> tuple[DatedRows, DatedRows]:
    tables = {settings.interval: indicator, settings.bench_interval: benchmarks}
    for table in tables.values():
        if not len(table):
            raise TallycastError(f"{table.name} has no rows. Give a table with a row for each period.")
    if settings.weeks and not settings.week_start and "week" not in tables:
        raise TallycastError(
            "Months of whole weeks depend on the day on which a week starts, and neither table is weekly. "
            "Set the week start."
        )
    week_start = settings.week_start or "monday"

    def calendar_at(interval: Interval) -> Calendar:
        return settings.applied_to(Calendar(interval, week_start))

    # The weeks come first, since their dates tell what the other table's labels mean.
    times: dict[Interval, Times] = {}
    for interval in sorted(tables, key=lambda interval: interval != "week"):
        times[interval] = tables[interval].times(settings.time, interval, calendar_at(interval))
        if interval == "week":
            week_start = _week_start(tables[interval], times[interval], settings.week_start)
    series = np.split(_number_series(indicator, benchmarks, settings.by), [len(indicator)])

    def rows(interval: Interval, series: Ints) -> DatedRows:
        table, calendar = tables[interval], calendar_at(interval)
        _refuse_other_calendar(table, times[interval], calendar)
        values = table.numbers(settings.value)
        actual = table.numbers("actual") if has_role(table, "actual", settings) else None
        filled = values if actual is None else np.where(np.isnan(values), actual, values)
        periods, from_actual = calendar.periods(times[interval]), np.isnan(values) & ~np.isnan(filled)
        return DatedRows(
            table, settings, calendar, times[interval], periods, series, filled, from_actual, actual
        )

    fine, coarse = rows(settings.interval, series[0]), rows(settings.bench_interval, series[1])
    _refuse_duplicates(fine)
    _refuse_duplicates(coarse)
    return fine, coarse


def _week_start(table: Table, times: Times, given: Weekday | None) -> Weekday:
    """A week is identified by its first day, so weekly dates show which day that is."""
    days = Calendar("day").periods(times) - Calendar("week", "monday").shift
    first, others = WEEKDAYS[int(days[0]) % 7], np.flatnonzero(days % 7 != days[0] % 7)
    if given:
        if first != given or len(others):
            table.notice(f"{table.name}: each date stands for the week from the {given.title()} before it.")
        return given
    if len(others):
        raise TallycastError(
            f"{table.place(others[0])}: this date is a {WEEKDAYS[days[others[0]] % 7].title()}, but the "
            f"first is a {first.title()}. Date each week by its first day, or set the week start."
        )
    if first != "monday":
        table.notice(
            f"{table.name}: weeks are taken to start on {first.title()}, as their dates do. "
            "If the dates are the weeks' last days, set the week start."
        )
    return first


def _refuse_other_calendar(table: Table, times: Times, calendar: Calendar) -> None:
    """Dates of another calendar would each fall in some fiscal period too, and pass for it."""
    if not calendar.fiscal or not is_coarser(calendar.interval, "week"):
        return
    days, periods = times.astype("datetime64[D]"), calendar.periods(times)
    first, last = days == calendar.times(periods), days + 1 == calendar.times(periods + 1)
    if not first.all() and not last.all():
        row = int(np.argmin(last if last[0] else first))
        raise TallycastError(
            f"{table.place(row)}: {days[row]} lies inside {calendar.name(periods[row])}, which begins on "
            f"{calendar.label(periods[row])}. Date all {calendar.interval}s by their first days, or all by "
            "their last, or correct the calendar."
        )


def _number_series(indicator: Table, benchmarks: Table, by: tuple[str, ...]) -> Ints:
    """A number for the keys of each row of both tables, in order of first appearance."""
    numbers = np.zeros(len(indicator) + len(benchmarks), np.int64)
    for key in by:
        coded = pc.dictionary_encode(pa.concat_arrays([indicator.text(key), benchmarks.text(key)]))
        joint = numbers * len(coded.dictionary) + coded.indices.to_numpy()
        numbers = pc.dictionary_encode(pa.array(joint)).indices.to_numpy().astype(np.int64)
    return numbers


def _refuse_duplicates(rows: DatedRows) -> None:
    cells = rows.series * (np.ptp(rows.periods) + 1) + rows.periods
    order = np.argsort(cells, kind="stable")
    repeats = np.flatnonzero(np.diff(cells[order]) == 0)
    if len(repeats):
        first, second = order[repeats[0] : repeats[0] + 2]
        whose = f" of {rows.names(rows.series[[first]])}" if rows.settings.by else ""
        raise TallycastError(
            f"{rows.table.place(second)}: duplicate date. The {rows.calendar.interval} "
            f"{rows.calendar.label(rows.periods[first])}{whose} is also at {rows.table.place(first)}. "
            "Remove one row, name with --by the columns that tell series apart, or correct the interval."
        )


# Gaps of more periods than this, in all, come from a mistyped date and would not fit in memory.
_MOST_GAPS = 50_000_000


@dataclass(frozen=True)
class Alignment:
    """Each series of the indicator, from its first row to its last."""

    indicator: DatedRows
    accumulation: Accumulation
    positions: Ints
    """Where each row of the indicator lies."""
    benchmarks: Floats
    """By window, as given, whether or not the indicator covers the window."""
    gapped: Bools
    """By window: whether a period in it has no row."""

    def panel(self, values: Floats, gap: float = np.nan) -> Panel:
        """A column of the indicator as a panel, for what does not depend on dates."""
        offsets = self.accumulation.offsets
        laid = np.full(offsets[-1], gap)
        laid[self.positions] = values
        return Panel(self.indicator.calendar, 0, offsets, laid)


def align(indicator: DatedRows, benchmarks: DatedRows) -> Alignment:
    count = int(indicator.series.max()) + 1
    starts, lasts = np.full(count, indicator.periods.max()), np.full(count, indicator.periods.min())
    np.minimum.at(starts, indicator.series, indicator.periods)
    np.maximum.at(lasts, indicator.series, indicator.periods)
    if (lasts - starts + 1).sum() - len(indicator.series) > _MOST_GAPS:
        raise TallycastError(
            f"{indicator.table.name} runs from {indicator.span()}, and has no row for nearly all of those "
            f"{indicator.calendar.interval}s. Correct the date that is out of place, or the interval."
        )
    j = Accumulation.of(indicator.calendar, benchmarks.calendar, starts, lasts - starts + 1)
    positions = (j.offsets[:-1] - starts)[indicator.series] + indicator.periods
    present = np.zeros(j.offsets[-1], np.bool_)
    present[positions] = True
    _refuse_another_interval(indicator, present, count)
    gapped = j.totals(~present * 1.0) > 0
    if indicator.settings.gaps == "zero":
        j = replace(j, share=j.share * present, carry=j.carry * present)

    rows = np.flatnonzero(benchmarks.series < count)
    series = benchmarks.series[rows]
    windows = j.window_offsets[series] + benchmarks.periods[rows] - j.periods[j.window_offsets[series]]
    inside = (windows >= j.window_offsets[series]) & (windows < j.window_offsets[series + 1])
    given = np.full(len(j.periods), np.nan)
    given[windows[inside]] = benchmarks.values[rows[inside]]
    if np.isnan(given[j.whole]).all():
        raise TallycastError(_no_overlap(indicator, benchmarks, share_series=len(rows) > 0))
    return Alignment(indicator, j, positions, given, gapped)


def _refuse_another_interval(indicator: DatedRows, present: Bools, count: int) -> None:
    """Only where one series ends and the next begins do two rows lie side by side."""
    if present.sum() > 2 * count and (present[1:] & present[:-1]).sum() < count:
        interval = indicator.calendar.interval
        raise TallycastError(
            f"{indicator.table.name} has no two {interval}s in a row, so its interval cannot be {interval}. "
            "Give the interval that its dates have."
        )


def _no_overlap(indicator: DatedRows, benchmarks: DatedRows, share_series: bool) -> str:
    both = f"{indicator.table.name} and {benchmarks.table.name} do not overlap"
    if not share_series:
        ours, theirs = indicator.names(indicator.series[:1]), benchmarks.names(benchmarks.series[:1])
        return (
            f"{both}: no series is in both. One has {ours} and the other {theirs}. Give both the same keys."
        )
    coarse = benchmarks.calendar.interval
    return (
        f"{both}: no {coarse} has both a benchmark and an indicator from its start to its end. The indicator "
        f"runs from {indicator.span()}, and the benchmarks from {benchmarks.span()}. "
        f"Give tables that share a whole {coarse}."
    )
