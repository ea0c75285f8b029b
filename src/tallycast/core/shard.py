"""What ingest hands on: shards of series, and a profile of the whole data."""

from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel

from tallycast.core.arrays import Bools, Ints
from tallycast.core.calendar import Anchor, Calendar, Interval, NamedBy, Weekday, WeekPattern
from tallycast.core.panel import Panel

SERIES_ID = "__series"
"""The column that numbers the series from 0, in the order of their keys."""


@dataclass(frozen=True)
class Regressors:
    """`inputs` start with their series and run through the lead. `events` are days since 1970, by name."""

    inputs: dict[str, Panel] = field(default_factory=dict)
    events: dict[str, Ints] = field(default_factory=dict)

    def take(self, series: Ints) -> "Regressors":
        return Regressors({name: x.take(series) for name, x in self.inputs.items()}, self.events)


@dataclass(frozen=True)
class Shard:
    """The series numbered `first`, `first + 1`, … `actual` ends where the lead begins."""

    first: int
    actual: Panel
    regressors: Regressors = field(default_factory=Regressors)
    predict: Panel | None = None
    """Forecasts made elsewhere: with the starts of `actual`, through the lead."""
    std: Panel | None = None
    history: Panel | None = None
    """`temporal.history` at the coarse interval: with starts of its own, and whole periods only."""
    excluded: Panel | None = None
    """Laid out as `actual`: 1 where the models take the period as missing."""
    ids: Ints | None = None
    """The series' numbers, if it holds only some of those from `first` on."""

    @property
    def numbers(self) -> Ints:
        return self.first + np.arange(len(self.actual)) if self.ids is None else self.ids

    def take(self, series: Ints) -> "Shard":
        def part(panel: Panel | None) -> Panel | None:
            return None if panel is None else panel.take(series)

        return Shard(
            *(self.first, self.actual.take(series), self.regressors.take(series)),
            *(part(self.predict), part(self.std), part(self.history), part(self.excluded)),
            ids=self.numbers[series],
        )


def in_sample(ids: Ints, share: float) -> Bools:
    """An even `share` of the series. Steps of the golden ratio keep time with no pattern in the keys."""
    return np.asarray(ids * (1 + 5**0.5) / 2 % 1 < share)


class Profile(BaseModel):
    """What was read."""

    by: list[str]
    attributes: list[str]
    interval: Interval
    week_start: Weekday
    year_end: int = 12
    weeks: WeekPattern | None = None
    anchor: Anchor = "last"
    named_by: NamedBy = "end"
    start: int
    end: int
    """The first period of the lead."""
    horizon: int
    bounds: list[int]
    """Shard `k` holds the series from `bounds[k]` up to `bounds[k + 1]`."""
    rows: int
    total: float
    values: int
    """Periods of history over all series; `zeros`, `gaps` (no row) and `missing` count among them."""
    zeros: int
    gaps: int
    missing: int
    notices: list[str]
    """Each guess that was made, and each thing that was left out."""
    unused: list[str] = []
    """The columns that were not read."""

    @property
    def series(self) -> int:
        return self.bounds[-1]

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.interval, self.week_start, self.year_end, self.weeks, self.anchor, self.named_by)
