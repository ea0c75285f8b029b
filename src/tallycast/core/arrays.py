"""Names for the arrays that pass between the stages."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Times = NDArray[np.datetime64]
Bits = NDArray[np.uint32]


def offsets_of(lengths: Ints) -> Ints:
    """Where each run of the given lengths begins, followed by where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def ratio(top: Floats, bottom: Floats | Ints, otherwise: float = 0.0) -> Floats:
    """`top / bottom`, and `otherwise` where `bottom` is not positive."""
    result = np.full(np.broadcast_shapes(top.shape, bottom.shape), float(otherwise))
    return np.asarray(np.divide(top, bottom, result, where=bottom > 0))


def row_totals(rows: Floats) -> Floats:
    """A column of each row's sum, passing over NaN."""
    return np.asarray(np.where(np.isnan(rows), 0, rows).sum(axis=1, keepdims=True))


def row_means(rows: Floats) -> Floats:
    """A column of each row's mean, passing over NaN. It is NaN for a row that holds nothing else."""
    return ratio(row_totals(rows), np.sum(~np.isnan(rows), axis=1, keepdims=True), np.nan)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """`arange(start, start + length)` for each pair, end to end."""
    offsets = offsets_of(lengths)
    flat: Ints = np.repeat(starts - offsets[:-1], lengths)
    flat += np.arange(offsets[-1])
    return flat
