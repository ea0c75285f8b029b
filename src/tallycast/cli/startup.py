"""Spares a short command the imports that it does not need."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


class _NoPandas:
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


@contextmanager
def without_pandas(wanted: bool = True) -> Iterator[None]:
    """Arrow and DuckDB import pandas, if they can, only to ask whether an argument is a data frame."""
    if not wanted:
        yield
        return
    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
