"""Compiles kernels with Numba, caches them on disk, and runs their drivers on all cores."""

import fcntl
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache, cached_property, update_wrapper
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from tallycast.core.arrays import Ints
from tallycast.core.cores import cores

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_CHUNKS_PER_CORE = 4
_VALUES_WORTH_A_THREAD = 2_000


def kernel(function: F) -> F:
    """Compile with Numba: cached on disk, free of the GIL, and dividing by zero as NumPy does."""
    return function if numba.config.DISABLE_JIT else cast(F, _Kernel(function))


class _Kernel:
    """Python and other kernels call it in two forms, since the wrapper for Python is slow to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function
        update_wrapper(self, function)

    def __call__(self, *arguments: object, **named: object) -> object:
        return self.from_python(*arguments, **named)

    @cached_property
    def from_python(self) -> "_FromPython":
        return _FromPython(self.py_func)

    @cached_property
    def _from_kernels(self) -> "_FromKernels":
        return _FromKernels(self.py_func, targetoptions=_OPTIONS | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> object:
        return self._from_kernels._numba_type_


class _FromKernels(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile the kernel once more for each constant that it is called with."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class _FromPython(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS))
        self.kept = _cache_for(function)
        if self.kept:
            self._cache = self.kept

    def compile(self, sig: Any) -> Any:
        """Of two processes that need a kernel, one compiles it and the other then loads it."""
        with global_compiler_lock, ExitStack() as stack:
            if self.kept:
                with suppress(OSError):
                    lock = Path(self.kept.cache_path, f"{self.py_func.__module__}.{self.__name__}.lock")
                    fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX)
            return super().compile(sig)


class _KernelCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own method first imports all that compiling needs, SciPy's linear algebra too."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[object, ...]:
        """Numba looks at the kernel's own file only, though the code holds that of all that it calls."""
        return *super()._index_key(sig, codegen), _digest(self._py_func, sig)


def _digest(function: Callable[..., Any], arguments: Iterable[Any]) -> str:
    used = {*_uses(function), *(str(field) for kind in arguments for field in _fields(kind))}
    return hashlib.sha256(repr(sorted(used)).encode()).hexdigest()


@cache
def _uses(function: Callable[..., Any]) -> frozenset[str]:
    """The source of a kernel's file, the constants and tuples that it names, and its callees' too."""
    used = {hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()}
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, _Kernel) and value.py_func is not function:
            used |= _uses(value.py_func)
        elif isinstance(value, int | float | str | tuple | np.ndarray | np.generic):
            used.add(f"{name} {value.tolist() if isinstance(value, np.ndarray) else value!r}")
        elif isinstance(value, type):
            used.add(f"{name} {getattr(value, '_fields', ())} {getattr(value, '__members__', ())}")
    return frozenset(used)


def _fields(kind: Any) -> Iterator[tuple[str, ...]]:
    """The names in an argument's named tuples, whose order the compiled code relies on."""
    if isinstance(kind, numba.types.BaseTuple):
        yield getattr(kind, "fields", ())
        for part in kind.types:
            yield from _fields(part)


def _cache_for(function: Callable[..., Any]) -> _KernelCache | None:
    # Numba raises this when it can write neither beside the source nor in the user's home.
    with suppress(RuntimeError):
        return _KernelCache(function)
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())
        return _KernelCache(function)
    return None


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
