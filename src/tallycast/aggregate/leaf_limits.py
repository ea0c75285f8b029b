"""The limits and quantiles of single leaves, by period or over a lead time. They equal those of a query."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.aggregate.sums import ErrorRows, Sums, add_errors, follows_hierarchy
from tallycast.aggregate.timeline import Timeline
from tallycast.aggregate.variance import Uncertainty
from tallycast.core.arrays import Bits, Bools, Floats, Ints
from tallycast.core.flags import Flag, words
from tallycast.core.limits import Distribution
from tallycast.core.shard import SERIES_ID
from tallycast.settings.aggregate import quantile_name
from tallycast.store.run import Run
from tallycast.store.tables import column, series_table

_LEADING = (SERIES_ID, "date", "actual", "predict", "std")


@dataclass(frozen=True)
class LeafRows:
    """The stored `forecasts` and `errors` of some leaves, in the order of their numbers."""

    run: Run
    forecasts: pa.Table
    errors: pa.Table

    def with_limits(self, level: float, quantiles: Sequence[float] = (), gaussian: bool = False) -> pa.Table:
        """The `forecasts` table in full. The store leaves out the columns that follow from the others."""
        stored, percents = self.forecasts, [50 - level / 2, 50 + level / 2, *quantiles]
        if gaussian or self.run.rules.errors is None:
            normal = Distribution(*(stored[name].to_numpy() for name in ("predict", "std", "nonnegative")))
            found = normal.quantiles(percents)
        else:
            distribution = self._uncertainty.distribution(self._matrix(stored["predict"]), self._std()[0])
            found = [rows[self._inside] for rows in distribution.quantiles(percents)]
        lower, upper, *asked = map(column, found)
        return pa.table(
            {name: stored[name] for name in _LEADING}
            | {"lower": lower, "upper": upper, "error": pc.subtract(stored["actual"], stored["predict"])}
            | {name: stored[name] for name in ("base", "flags", "cleaned") if name in stored.column_names}
            | dict(zip(map(quantile_name, quantiles), asked, strict=True))
        )

    def lead_demand(self, periods: Floats, quantiles: Sequence[float]) -> pa.Table:
        """Each leaf's total over its own number of `periods`, which is NaN where it has none."""
        usable = periods <= self.run.profile.horizon
        steps = np.where(usable, periods, 0)[:, None]
        std, flags = self._std()
        distribution, spread = self._uncertainty.running(self._matrix(self.forecasts["predict"]), std, steps)
        values = {"predict": distribution.predict, "std": spread}
        values |= dict(zip(map(quantile_name, quantiles), distribution.quantiles(quantiles), strict=True))
        why_not = np.where(np.isnan(periods), Flag.NO_LEAD_TIME, Flag.PAST_HORIZON)
        marks = np.where(usable, flags[:, -1] | self._lead_flags(steps), why_not).astype(np.uint32)
        return series_table(
            self._ids,
            {"periods": column(np.minimum(periods, 2.0**53)).cast(pa.int64())}
            | {name: np.where(usable, rows[:, 0], np.nan) for name, rows in values.items()}
            | {"flags": words(marks)},
        )

    def _std(self) -> tuple[Floats, Bits]:
        """A leaf with too few past errors keeps its model's standard error."""
        return self._uncertainty.calibrated(self._matrix(self.forecasts["std"]))

    @cached_property
    def _ids(self) -> Ints:
        return np.asarray(self.errors[SERIES_ID].to_numpy(), np.int64)

    @cached_property
    def _inside(self) -> Bools:
        """The cells of a matrix, by leaf and period of the run, that have a row."""
        profile = self.run.profile
        ends = np.searchsorted(self.forecasts[SERIES_ID].to_numpy(), self._ids, side="right")
        return (
            np.arange(profile.end + profile.horizon - profile.start)[::-1] < np.diff(ends, prepend=0)[:, None]
        )

    def _matrix(self, values: pa.ChunkedArray | Floats) -> Floats:
        rows = np.full(self._inside.shape, np.nan)
        rows[self._inside] = np.asarray(values)
        return rows

    @cached_property
    def _flags(self) -> Floats:
        encoded = pc.dictionary_encode(self.forecasts["flags"]).combine_chunks()
        bits = [sum(Flag[word.upper()] for word in text.split()) for text in encoded.dictionary.to_pylist()]
        return self._matrix(np.array(bits, np.float64)[encoded.indices.to_numpy()])

    def _lead_flags(self, steps: Floats) -> Ints:
        lead = self._flags[:, -self.run.profile.horizon :].astype(np.int64)
        return np.asarray(np.bitwise_or.reduce(lead * (np.arange(lead.shape[1]) < steps), axis=1))

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        run, stored, count = self.run, self.forecasts, len(self._ids)
        errors = add_errors([ErrorRows.of(self.errors, np.arange(count))], count, run.profile)
        last_rows = np.cumsum(self._inside.sum(axis=1)) - 1
        sums: Sums = {"nonnegative": stored["nonnegative"].take(last_rows).to_numpy()[:, None] * 1.0}
        if np.isnan(errors["grown"][:, -1]).any():
            sums["filled"] = self._matrix(pc.coalesce(stored["actual"], stored["predict"]))
        if follows_hierarchy(run):
            locked = np.nan_to_num(self._flags).astype(np.int64) & Flag.LOCKED
            sums["moved"] = np.where(locked, 0, self._matrix(pc.subtract(stored["predict"], stored["base"])))
        return Uncertainty(errors, sums, Timeline.of(run, None), run.rules)
