"""Compiles kernels, and runs their drivers on all cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np

from tallycast.core.arrays import Ints
from tallycast.core.cores import cores

F = TypeVar("F", bound=Callable[..., Any])

_CHUNKS_PER_CORE = 4
_VALUES_WORTH_A_THREAD = 2_000


def kernel(function: F) -> F:
    """Compile with Numba: cached on disk, free of the GIL, and dividing by zero as NumPy does.

    Numba checks a cache against the function's own file only. After editing a kernel that is called from
    another file, delete the `__pycache__` folder beside the caller.
    """
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def in_parallel(driver: Callable[..., None], offsets: Ints, *arguments: object) -> None:
    """Call `driver(first, last, offsets, *arguments)` on runs of series that together cover the panel.

    Threads stand in for `prange`, whose default threading layer aborts when two tasks enter it at once.
    """
    count = len(offsets) - 1
    chunks = min(count, cores() * _CHUNKS_PER_CORE, int(offsets[-1]) // _VALUES_WORTH_A_THREAD)
    if chunks <= 1:
        driver(0, count, offsets, *arguments)
        return
    inner = np.searchsorted(offsets, np.linspace(0, offsets[-1], chunks + 1)[1:-1])
    bounds = sorted({0, *inner.tolist(), count})
    with ThreadPoolExecutor(cores()) as pool:
        # On an error or an interrupt, `map` cancels the runs that have not begun.
        list(pool.map(lambda run: driver(*run, offsets, *arguments), pairwise(bounds)))
