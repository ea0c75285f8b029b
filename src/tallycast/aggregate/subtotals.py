"""Sums that a large run keeps, so that a query over most of its series need not read them all.

A *partition* crosses some columns with few values, and the run keeps the sums of each of its *cells*. A
query takes the cells that lie wholly within one of its groups, and reads only the other leaves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tallycast.aggregate.selection import Selection
from tallycast.aggregate.sums import Sums, sum_errors, sum_leaves
from tallycast.core.arrays import Floats, Ints, ratio
from tallycast.core.cores import on_all_cores
from tallycast.core.packing import pack, unpack
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError
from tallycast.store.run import Run

_LEAST_VALUES = 3_000_000
"""A run with fewer is read whole in about a tenth of a second."""
_MOST_VALUES, _LEAST_SERIES = 100_000, 20
"""In each sum of a partition, and in its average cell."""
_FILES = ("subtotals-1.npz", "subtotals-2.npz")


@dataclass(frozen=True)
class Partition:
    cell: NDArray[np.int16]
    """Of each series."""
    leaves: Sums
    errors: Sums


def worth_keeping(run: Run) -> bool:
    return run.profile.series * _periods(run) >= _LEAST_VALUES


def write_subtotals(run: Run, folder: Path) -> None:
    ids = np.arange(run.profile.series)
    partitions = dict(zip(_FILES, _partitions(run), strict=False))

    def write(name: str) -> None:
        cell = partitions[name]
        cells = Selection(ids, cell, pa.table({"cell": np.arange(cell.max() + 1)}))
        sums = sum_leaves(run, cells, leaf_variance=True), sum_errors(run, cells)
        pack(Partition(cell.astype(np.int16), *sums), folder / name)

    on_all_cores(write, partitions)


class GroupSums:
    """The sums of a selection's groups. They equal those of its leaves, but for rounding."""

    def __init__(self, run: Run, selection: Selection) -> None:
        self._run, self._groups, self._rest = run, selection.groups, selection
        self._kept: Partition | None = None
        self._group = np.zeros(0, np.int64)
        useful = selection.weight is None and len(selection.series) >= _LEAST_SERIES * selection.groups
        for name in _FILES:
            if useful and name in run.files and len(self._rest.series):
                self._consider(_read(run, name), selection)

    def leaves(self, leaf_variance: bool) -> Sums:
        read = partial(sum_leaves, self._run, leaf_variance=leaf_variance)
        return self._joined(self._kept.leaves, read) if self._kept else read(self._rest)

    def errors(self) -> Sums:
        read = partial(sum_errors, self._run)
        return self._joined(self._kept.errors, read) if self._kept else read(self._rest)

    def _consider(self, partition: Partition, selection: Selection) -> None:
        """Use the partition if it leaves fewer leaves to read."""
        cell, sizes = partition.cell[selection.series], np.bincount(partition.cell)
        group = np.full(len(sizes), -1)
        group[cell] = selection.group
        group[np.bincount(cell[group[cell] == selection.group], minlength=len(sizes)) < sizes] = -1
        if (rest := group[cell] < 0).sum() < len(self._rest.series):
            self._kept, self._group = partition, group
            self._rest = Selection(selection.series[rest], selection.group[rest], selection.labels)

    def _joined(self, kept: Sums, read: Callable[[Selection], Sums]) -> Sums:
        used = self._group >= 0
        rows, group = {name: values[used] for name, values in kept.items()}, self._group[used]
        if len(self._rest.series):
            more, present = read(self._rest), np.unique(self._rest.group)
            rows = {name: np.vstack([rows[name], values[present]]) for name, values in more.items()}
            group = np.concatenate([group, present])
        return _by_group(rows, group, self._run.profile.horizon)


def _by_group(parts: Sums, group: Ints, horizon: int) -> Sums:
    """The sums of groups from those of their parts, of which each has one at least."""
    order = np.argsort(group, kind="stable")
    firsts = np.flatnonzero(np.diff(group[order], prepend=-1))

    def reduced(how: np.ufunc, values: Floats) -> Floats:
        return np.asarray(how.reduceat(values[order], firsts), np.float64)

    sums = {}
    for name, values in parts.items():
        least = reduced(np.fmin, values)
        if name == "nonnegative":
            sums[name] = least
        elif name == "unit":
            sums[name] = np.where(least == reduced(np.fmax, values), least, 0)
        elif name == "share":
            variance = np.nan_to_num(parts["independent"][:, -horizon, None])
            sums[name] = ratio(np.sqrt(reduced(np.add, (values * variance) ** 2)), reduced(np.add, variance))
        else:
            sums[name] = np.where(np.isnan(least), np.nan, reduced(np.add, np.nan_to_num(values)))
    return sums


def _partitions(run: Run) -> list[Ints]:
    """Each column joins the first partition that has room for it, those with the fewest values first."""
    most = min(_MOST_VALUES // _periods(run), run.profile.series // _LEAST_SERIES)
    columns = [
        pc.dictionary_encode(column.combine_chunks(), "encode").indices.to_numpy().astype(np.int64)
        for column in run.series.drop_columns(SERIES_ID).columns
    ]
    partitions = [np.zeros(run.profile.series, np.int64) for _ in _FILES]
    for codes in sorted((codes for codes in columns if codes.max() < most), key=np.max):
        for k, cell in enumerate(partitions):
            cells, crossed = np.unique(cell * most + codes, return_inverse=True)
            if len(cells) <= most:
                partitions[k] = crossed
                break
    return [cell for k, cell in enumerate(partitions) if k == 0 or cell.any()]


def _periods(run: Run) -> int:
    return run.profile.end + run.profile.horizon - run.profile.start


def _read(run: Run, name: str) -> Partition:
    path = run.path(name)
    try:
        return unpack(Partition, path)
    except (BadZipFile, OSError, ValueError) as error:
        raise TallycastError(
            f"{path} is damaged. Restore it from a backup, or run the config again."
        ) from error
