"""Extends Numba's dispatcher and cache, so that kernels compile sooner, load sooner and are never stale."""

import fcntl
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite.binding import parse_assembly
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def for_python(function: Callable[..., Any]) -> Any:
    return function if numba.config.DISABLE_JIT else _FromPython(function)


def for_kernels(function: Callable[..., Any]) -> Any:
    options = _OPTIONS | {"no_cpython_wrapper": True}
    return _FromKernels(function, targetoptions=options, pipeline_class=_CalleeCompiler)


class _CalleeCode(JITCodeLibrary):  # type: ignore[misc]
    """Its callers take a copy, so it need not be optimised or become machine code at each level of calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _CalleeCode(context.codegen(), function.__qualname__)
        result = super().compile_extra(function)._replace(entry_point=object())
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class _FromKernels(CPUDispatcher):  # type: ignore[misc]
    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result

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


class _KernelFile(CompileResultCacheImpl):  # type: ignore[misc]
    def reduce(self, result: Any) -> tuple[object, ...]:
        """Without what only slows the loading down.

        No kernel is linked to this form, so of its bitcode only the entry's name is needed. The callees'
        modules hold no Python objects, and importing some of them takes SciPy.
        """
        (name, kind, (code, _)), *rest, _ = super().reduce(result)
        entry = parse_assembly(f'define void @"{result.fndesc.llvm_cpython_wrapper_name}"() {{ ret void }}')
        return (name, kind, (code, entry.as_bitcode())), *rest, ()


class _KernelCache(FunctionCache):  # type: ignore[misc]
    _impl_class = _KernelFile

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own method first imports all that compiling needs, SciPy's linear algebra too."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[object, ...]:
        """Numba looks at the kernel's own file only, though the code holds that of all that it calls."""
        return *super()._index_key(sig, codegen), _digest(self._py_func, sig)


def _digest(function: Callable[..., Any], arguments: Iterable[Any]) -> str:
    used = {
        *_uses(function),
        *_uses(for_python),
        *(str(field) for kind in arguments for field in _fields(kind)),
    }
    return hashlib.sha256(repr(sorted(used)).encode()).hexdigest()


@cache
def _uses(function: Callable[..., Any]) -> frozenset[str]:
    """The source of a kernel's file, the constants and tuples that it names, and its callees' too."""
    used = {hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()}
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if (callee := getattr(value, "py_func", function)) is not function:
            used |= _uses(callee)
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
