"""Marks kernels, which Numba compiles when they are first called, and runs their drivers on all cores."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.core.cores import cores, on_all_cores

F = TypeVar("F", bound=Callable[..., Any])

_CHUNKS_PER_CORE = 4
_VALUES_WORTH_A_THREAD = 2_000


def kernel(function: F) -> F:
    """Compile with Numba: cached on disk, free of the GIL, and dividing by zero as NumPy does."""
    return cast(F, _Kernel(function))


class _Kernel:
    """Python and other kernels call it in two forms, since the wrapper for Python is slow to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function
        update_wrapper(self, function)

    def __call__(self, *arguments: object, **named: object) -> object:
        return self.from_python(*arguments, **named)

    @cached_property
    def from_python(self) -> Any:
        from tallycast.core.compiling import for_python

        return for_python(self.py_func)

    @cached_property
    def _numba_type_(self) -> object:
        from tallycast.core.compiling import for_kernels

        self._from_kernels = for_kernels(self.py_func)  # Its type holds it only weakly.
        return self._from_kernels._numba_type_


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
    on_all_cores(lambda run: driver(*run, offsets, *arguments), pairwise(bounds))
