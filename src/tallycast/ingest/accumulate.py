"""From rows in any order to one value for each period of each series."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Floats, Ints, offsets_of
from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.ingest.scan import Rows


class _Accumulator:
    """Combines the numbers that fall in each cell. A cell that gets none is NaN."""

    def __init__(self, how: str, size: int) -> None:
        self._how = how
        self.counts = np.zeros(size, np.int64)
        self._values = np.full(size, np.nan if how in ("min", "max") else 0.0)
        self._ranks = np.full(size if how in ("first", "last") else 0, np.iinfo(np.int64).min)

    def add(self, cells: Ints, values: Floats, seconds: Ints | None) -> None:
        if not (present := ~np.isnan(values)).all():
            cells, values = cells[present], values[present]
            seconds = None if seconds is None else seconds[present]
        if self._how in ("first", "last"):
            assert seconds is not None
            self._pick(cells, values, seconds)
        elif self._how in ("min", "max"):
            (np.fmin if self._how == "min" else np.fmax).at(self._values, cells, values)
        else:
            np.add.at(self._values, cells, values**2 if self._how.startswith("std") else values)
        np.add.at(self.counts, cells, 1)

    def _pick(self, cells: Ints, values: Floats, seconds: Ints) -> None:
        """Keep the earliest or the latest value of each cell. The order of the rows breaks a tie."""
        order = np.lexsort((seconds, cells))
        order, sign = (order, -1) if self._how == "first" else (order[::-1], 1)
        best = order[np.diff(cells[order], prepend=-1) != 0]
        ranks, held = sign * seconds[best], self._ranks[cells[best]]
        best = best[ranks > held if self._how == "first" else ranks >= held]
        self._values[cells[best]], self._ranks[cells[best]] = values[best], sign * seconds[best]

    def result(self) -> Floats:
        values = np.sqrt(self._values) if self._how.startswith("std") else self._values
        if self._how.endswith("average"):
            values = values / np.maximum(self.counts, 1)
        return np.where(self.counts > 0, values, np.nan)


@dataclass(frozen=True)
class Accumulated:
    panels: dict[str, Panel]
    rows: Ints
    """How many rows fell in each period of each series."""
    filled: Ints
    """How many of them had a value."""


def accumulate(
    blocks: Iterable[Rows], hows: Mapping[str, str], calendar: Calendar, first: int, starts: Ints, end: int
) -> Accumulated:
    """Panels of the series from `first` on, each from its start up to `end`. Other rows are passed over.

    `hows` gives each field a `data.accumulate`, or "std of total" or "std of average" for independent errors.
    """
    offsets = offsets_of(end - starts)
    size, origins = int(offsets[-1]), offsets[:-1] - starts
    fields = {field: _Accumulator(how, size) for field, how in hows.items()}
    counts = np.zeros(size, np.int64)
    for rows in blocks:
        inside = (rows["period"] < end) & (rows["period"] >= starts[rows["series"] - first])
        if not inside.all():
            rows = {field: values[inside] for field, values in rows.items()}
        cells = origins[rows["series"] - first] + rows["period"]
        np.add.at(counts, cells, 1)
        for field, accumulator in fields.items():
            accumulator.add(cells, rows[field], rows.get("second"))
    panels = {
        field: Panel(calendar, end, offsets, accumulator.result()) for field, accumulator in fields.items()
    }
    return Accumulated(panels, counts, fields["value"].counts)
