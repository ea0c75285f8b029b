"""Cuts a query's answer into its groups, and a group into the rows that a chart draws."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Floats, Ints
from tallycast.core.calendar import Calendar
from tallycast.core.shard import Profile
from tallycast.report.wording import value_name
from tallycast.settings.aggregate import Question
from tallycast.store.run import Run

MOST_PERIODS = 2_000
_MOST_LEAD = MOST_PERIODS // 2
_LEADS_OF_HISTORY = 3
_LEAST_HISTORY = 20

Row = dict[str, Any]


_period_name = lru_cache(4 * MOST_PERIODS)(Calendar.name)


@dataclass(frozen=True)
class _Dated:
    """Rows whose lead is those from the period `opens` on."""

    table: pa.Table
    calendar: Calendar
    opens: int
    running: bool
    """Whether each row is the running total of the lead so far."""

    @cached_property
    def periods(self) -> Ints:
        return self.calendar.periods(self.table["date"].to_numpy())

    def name(self, row: int) -> str:
        return _period_name(self.calendar, int(self.periods[row]))


class Group(_Dated):
    """The rows of one group, in order of date."""

    @cached_property
    def history(self) -> int:
        return int(np.searchsorted(self.periods, self.opens))

    @property
    def lead(self) -> int:
        return len(self.periods) - self.history

    @property
    def labels(self) -> dict[str, str | None]:
        """The values that it is grouped by, as text."""
        names = self.table.column_names[: self.table.column_names.index("date")]
        return {name: self.table[name][:1].cast(pa.string())[0].as_py() for name in names}

    @property
    def title(self) -> str:
        return " · ".join(
            f"{name} {text}" if pa.types.is_primitive(self.table[name].type) and text else value_name(text)
            for name, text in self.labels.items()
        )

    @property
    def columns(self) -> list[str]:
        """Those that it is not grouped by."""
        return list(self.table.column_names[self.table.column_names.index("date") :])

    @property
    def quantiles(self) -> list[str]:
        """The names of the columns such as p90."""
        return [
            name
            for name in self.columns
            if re.fullmatch(r"p[0-9][0-9.e-]*", name) and self.table[name][-1].is_valid
        ]

    def values(self, column: str) -> Floats:
        return np.asarray(self.table[column].to_numpy(), np.float64)

    def lacks_actuals(self, rows: slice) -> bool:
        return any("partial" in flags for flags in self.table["flags"][rows].to_pylist())

    def over_lead(self, column: str, adds: bool) -> float | None:
        """The sum over the lead where periods add up, and else the mean."""
        values = self.values(column)[self.history :]
        return combined(values[-1:] if self.running else values, adds)

    def span(self, whole: bool) -> range:
        """The rows to draw: enough history to judge the lead by, or as much as a chart can hold."""
        lead = min(self.lead, _MOST_LEAD)
        wanted = self.history if whole else max(_LEADS_OF_HISTORY * lead, _telling(self.calendar))
        return range(max(self.history - min(wanted, MOST_PERIODS - lead), 0), self.history + lead)

    def rows(self, span: range, past: Mapping[str, str], ahead: Mapping[str, str]) -> list[Row]:
        """A chart's data: by field, the columns `past` in every row, and the columns `ahead` in the lead."""
        dates = (self.calendar.times(self.periods[span.start : span.stop]).astype(np.int64) * 1000).tolist()
        rows: list[Row] = [
            {"date": date, "period": self.name(row)} for date, row in zip(dates, span, strict=True)
        ]
        lead = self.history - span.start
        for fields, first in ((past, 0), (ahead, lead)):
            for field, column in fields.items():
                values = self.table[column][span.start + first : span.stop].to_pylist()
                for row, value in zip(rows[first:], values, strict=True):
                    row[field] = None if value is None else float(f"{value:.11g}")
        for row in rows[lead:]:
            row["lead"] = True
        if 0 < lead < len(rows):
            rows[lead]["edge"] = (dates[lead - 1] + dates[lead]) // 2
        return rows


def _telling(calendar: Calendar) -> int:
    """Enough periods to show their pattern: a week of hours, 13 weeks of days, or three years of months."""
    if calendar.per_day:
        return 7 * calendar.per_day if calendar.has_clock else 91
    return max(26 if calendar.interval == "week" else 3 * calendar.per_year, _LEAST_HISTORY)


def adds_up(question: Question, run: Run) -> bool:
    """Whether the figure for several periods of the answer is a total, and not a mean."""
    return (question.statistic == "total" or question.cumulative) and not run.rules.averages


def combined(values: Floats, adds: bool) -> float | None:
    if not len(values) or np.isnan(values).any():
        return None
    return float(values.sum() if adds else values.mean())


class Answer(_Dated):
    """A query's table, whose groups follow one another and all end on the same date."""

    @classmethod
    def of(cls, table: pa.Table, profile: Profile, question: Question) -> "Answer":
        calendar = profile.calendar.at(question.interval or profile.interval)
        return cls(
            table, calendar, int(calendar.periods(profile.calendar.times(profile.end))), question.cumulative
        )

    @cached_property
    def _bounds(self) -> Ints:
        return np.concatenate([[0], np.flatnonzero(np.diff(self.periods) <= 0) + 1, [self.table.num_rows]])

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __getitem__(self, place: int) -> Group:
        start, stop = self._bounds[place : place + 2].tolist()
        return Group(self.table.slice(start, stop - start), self.calendar, self.opens, self.running)

    def largest(self, count: int, skip: int = 0) -> list[Group]:
        """Groups in falling order of their forecasts, or of their past predictions when there is no lead."""
        in_lead = self.periods >= self.opens
        sizes = np.abs(np.nan_to_num(self.table["predict"].to_numpy())) * (in_lead if in_lead.any() else 1)
        order = np.argsort(-np.add.reduceat(sizes, self._bounds[:-1]), kind="stable")
        return [self[place] for place in order[skip : skip + count]]
