"""The former home of `aggregate.export`."""

from importlib import import_module
from typing import Any

import pyarrow as pa

from tallycast.core.limits import Distribution
from tallycast.store.key_columns import beside
from tallycast.store.tables import column

__all__ = ["beside", "export", "with_limits"]


def export(*arguments: Any) -> Any:
    return import_module("tallycast.aggregate.export").export(*arguments)


def with_limits(stored: pa.Table, level: float) -> pa.Table:
    normal = Distribution(*(stored[name].to_numpy() for name in ("predict", "std", "nonnegative")))
    lower, upper = map(column, normal.limits(level))
    return stored.append_column("lower", lower).append_column("upper", upper)
