"""How much of the machine there is to use, and using it."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def cores() -> int:
    """The number of cores that this process may run on, within its container's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cpu_quota()))


def on_all_cores(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """In threads, and in order. An error or an interrupt cancels the items that have not begun."""
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(work, items))


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """In cores: the least of this process's control group and those above it, of version 1 or 2."""
    groups, quotas = {"/"}, [math.inf]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups |= {group, *map(str, Path(group).parents)}
    for mount, names in (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
        for group in groups:
            folder = root / "sys/fs/cgroup" / mount / group.lstrip("/")
            # Without a quota, the first number is "max" or -1.
            with suppress(OSError, ValueError):
                quota, period = map(int, b" ".join((folder / name).read_bytes() for name in names).split())
                quotas += [quota / period] if quota > 0 else []
    return min(quotas)
