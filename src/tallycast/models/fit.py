"""The result of forecasting a panel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.models.family import COUNTS, PARAMETERS, Candidates
from tallycast.models.preparation.prepare import Prepared

_PLAIN = ("plain", "mean")


@dataclass(frozen=True)
class Members:
    """The models in the forecasts of a block. Each array has an entry for each series and model, in order."""

    series: Ints
    model: Ints
    """Its place in the pool, counted from 1; 0 is the plain forecast."""
    weight: Floats
    estimated: Ints
    parameters: Floats
    regressors: Bools

    @classmethod
    def of(cls, prepared: Prepared, candidates: Candidates, shares: Floats) -> "Members":
        count = len(prepared.screening.flags)
        weights = np.zeros((count, 1 + len(shares)))
        weights[:, 0] = prepared.screening.flags != 0
        weights[prepared.series, 1:] = shares.T
        series, model = np.nonzero(weights)
        members = cls(
            *(series, model, weights[series, model], np.ones(len(series), np.int64)),
            np.full((len(series), len(PARAMETERS)), np.nan),
            prepared.regressors[series],
        )
        real, (i, k) = model > 0, np.nonzero(shares.T)
        members.estimated[real] = candidates.estimated[k, i] + members.regressors[real].sum(axis=1)
        members.parameters[real] = candidates.parameters[k, i]
        return members

    def parameter_counts(self) -> Ints:
        return np.rint(np.bincount(self.series, self.weight * self.estimated)).astype(np.int64)


@dataclass(frozen=True)
class Fit:
    prediction: Prediction
    summable: Panel
    """The history without its one-off outliers."""
    parameters: Ints
    """How many parameters each series' forecast rests on: the weighted mean over its models."""
    labels: Sequence[tuple[str, str]]
    """The family and the name of each model in the pool."""
    regressors: Sequence[str]
    blocks: dict[int, Members]
    """By the first series of each block."""

    def models(self) -> pa.Table:
        """A row for each series and each model that has weight in its forecast."""
        return pa.concat_tables(self._table(first, self.blocks[first]) for first in sorted(self.blocks))

    def _table(self, first: int, members: Members) -> pa.Table:
        families, names = zip(_PLAIN, *self.labels, strict=True)
        columns = {
            "series": pa.array(members.series + first),
            "family": pa.array(families).take(members.model),
            "model": pa.array(names).take(members.model),
            "weight": pa.array(members.weight),
        }
        for name, values in zip(PARAMETERS, members.parameters.T, strict=True):
            column = pa.array(values, mask=np.isnan(values))
            columns[name] = column.cast(pa.int32()) if name in COUNTS else column
        return pa.table(columns | {"regressors": self._named(members.regressors)})

    def _named(self, kept: Bools) -> pa.Array:
        """The names of each row's regressors, with commas between, or null."""
        if not self.regressors:
            return pa.nulls(len(kept), pa.string())
        patterns, rows = np.unique(kept, axis=0, return_inverse=True)
        texts = [", ".join(np.array(self.regressors)[pattern]) or None for pattern in patterns]
        return pa.array(texts, pa.string()).take(rows)
