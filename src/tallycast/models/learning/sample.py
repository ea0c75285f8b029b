"""Draws the series that are learned from, and finds the groups that they form."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Floats, Ints, offsets_of
from tallycast.core.panel import Panel
from tallycast.core.shard import Regressors
from tallycast.models.learning.history import Groups, window

_MOST_SERIES, _MOST_VALUES = 10_000, 1_200_000
_FREE_INPUTS = 4
"""More inputs than this shrink the sample in proportion."""
_MOST_RETURNS = 0.1
_LEAST_GROUP, _MOST_GROUPINGS = 3, 10
_MOST_NUMBERS, _BANDS = 100, 8


@dataclass(frozen=True)
class Sample:
    """Series in the order of their keys' hashes, so that any first part of them is a fair sample too."""

    ids: Ints
    actual: Panel
    regressors: Regressors

    def take(self, series: Ints) -> "Sample":
        return Sample(self.ids[series], self.actual.take(series), self.regressors.take(series))


def draw_sample(shards: Iterable[Sample], keys: pa.Table, horizon: int) -> Sample:
    """Of the series with demand in the last years, those whose keys have the lowest hashes.

    So the sample depends neither on the shards, nor on series that start later.
    """
    hashes = pd.util.hash_pandas_object(keys.to_pandas().astype(str), index=False).to_numpy()
    kept: list[Sample] = []
    longest = 1
    for shard in shards:
        end = shard.actual.end
        start = end - window(shard.actual.calendar)
        actual = shard.actual.between(start, end)
        sold, returned = (_totals(actual, np.fmax(sign * actual.values, 0)) for sign in (1, -1))
        fit = np.flatnonzero((sold > 0) & (returned <= _MOST_RETURNS * sold))
        longest = max(longest, int(actual.lengths[fit].max(initial=0)))
        cost = (longest + horizon) * max(len(shard.regressors.inputs) / _FREE_INPUTS, 1)
        most = min(_MOST_SERIES, int(_MOST_VALUES / cost))
        inputs = {name: x.between(start, x.end) for name, x in shard.regressors.inputs.items()}
        part = Sample(shard.ids, actual, Regressors(inputs, shard.regressors.events))
        both = _joined([*kept, part.take(fit[np.argsort(hashes[part.ids[fit]], kind="stable")[:most]])])
        kept = [both.take(np.lexsort((both.ids, hashes[both.ids]))[:most])]
    return kept[0]


def find_groups(series: pa.Table, sampled: Ints) -> tuple[Groups, dict[str, list[str]]]:
    """Every series' group under each key or attribute that groups the sample, and the groups' names.

    The groupings with the fewest groups come first. A numeric attribute with many values is cut into bands.
    """
    found = []
    for name in series.column_names:
        codes, labels = _grouped(series[name].combine_chunks(), sampled)
        if 1 < len(labels) <= len(sampled) / _LEAST_GROUP:
            found.append((len(labels), name, codes, labels))
    chosen = sorted(found, key=lambda grouping: grouping[:2])[:_MOST_GROUPINGS]
    return {name: codes for _, name, codes, _ in chosen}, {name: labels for _, name, _, labels in chosen}


def _grouped(column: pa.Array, sampled: Ints) -> tuple[Ints, list[str]]:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_null(column.type):
        return np.zeros(len(column), np.int64), []
    values = pc.unique(column.take(sampled)).sort()
    numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    if numeric and len(values) > min(_MOST_NUMBERS, len(sampled) / _LEAST_GROUP) and len(values) > _BANDS:
        numbers = column.to_numpy(zero_copy_only=False).astype(np.float64)
        edges = np.unique(np.nanquantile(numbers[sampled], np.arange(_BANDS) / _BANDS, method="lower"))
        bands = np.maximum(np.searchsorted(edges, numbers, side="right") - 1, 0)
        labels = [f"{low:g} or more" for low in edges]
        labels[:-1] = [f"{low:g} to under {high:g}" for low, high in pairwise(edges)]
        return np.where(np.isnan(numbers), len(edges), bands), [*labels, "empty"]
    codes = pc.index_in(column, value_set=values).fill_null(-1).to_numpy().astype(np.int64)
    return codes, ["empty" if value is None else str(value) for value in values.to_pylist()]


def _totals(panel: Panel, values: Floats) -> Floats:
    return np.bincount(panel.owners(), values, len(panel)).astype(np.float64)


def _joined(parts: Sequence[Sample]) -> Sample:
    def joined(panels: list[Panel]) -> Panel:
        offsets = offsets_of(np.concatenate([panel.lengths for panel in panels]))
        return Panel(panels[0].calendar, panels[0].end, offsets, np.concatenate([p.values for p in panels]))

    first = parts[0].regressors
    inputs = {name: joined([part.regressors.inputs[name] for part in parts]) for name in first.inputs}
    ids = np.concatenate([part.ids for part in parts])
    return Sample(ids, joined([part.actual for part in parts]), Regressors(inputs, first.events))
