"""Compiles kernels, and runs their drivers on all cores."""

import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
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
    jit = partial(numba.njit, function, nogil=True, error_model="numpy")
    # Numba raises this when it can write neither beside the source nor in the user's home.
    with suppress(RuntimeError):
        return cast(F, jit(cache=True))
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())
        return cast(F, jit(cache=True))
    return cast(F, jit())


def _private_folder() -> Path:
    """A temporary folder that no other user can write to, since Numba runs the code that it finds there."""
    folder = Path(tempfile.gettempdir()) / f"tallycast-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if (status := folder.lstat()).st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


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
