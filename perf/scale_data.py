"""Seeded monthly sales of any size, and the measuring of a `tallycast` command on them."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

MONTHS = 72
ITEMS = 200
CATEGORIES = 50
_CHUNK = 20_000


def write_config(folder: Path, series: int) -> Path:
    """Write `sales.parquet` and its config. Every shop sells 200 items, which fall into 50 categories."""
    folder.mkdir(parents=True, exist_ok=True)
    with pq.ParquetWriter(folder / "sales.parquet", _sales(np.arange(1)).schema) as writer:
        for first in range(0, series, _CHUNK):
            writer.write_table(_sales(np.arange(first, min(first + _CHUNK, series))))
    config = {
        "data": {
            "path": "sales.parquet",
            "by": ["shop", "item"],
            "attributes": ["region", "category", "price"],
            "value": "units",
            "interval": "month",
        },
        "store": "store",
        "forecast": {"horizon": 12},
        "temporal": {"interval": "quarter"},
        "aggregates": [{"name": "dear", "where": "price > 90"}],
    }
    (folder / "sales.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    return folder / "sales.yaml"


def _sales(ids: np.ndarray) -> pa.Table:
    """Counts around a trend and a season, from brisk to mostly zeros."""
    random, month = np.random.default_rng(ids[0]), np.arange(MONTHS)
    shop, item = np.divmod(ids, ITEMS)
    level = random.lognormal(0.5, 1.8, (len(ids), 1))
    season = random.uniform(0, 0.5, level.shape) * np.sin(2 * np.pi * (month + item[:, None] % 12) / 12)
    mean = level * np.exp(random.normal(0, 0.005, level.shape) * month) * (1 + season)
    labels = {
        "shop": shop,
        "item": pa.array([f"item {i:03d}" for i in range(ITEMS)]).take(item),
        "region": pa.array(["North", "East", "South", "West"]).take(shop % 4),
        "category": pa.array([f"category {i:02d}" for i in range(CATEGORIES)]).take(item % CATEGORIES),
        "price": item * 37 % 100 + 0.99,
    }
    dates = (np.datetime64("2019-01") + month).astype("datetime64[D]")
    rows = pa.table(labels).take(np.repeat(np.arange(len(ids)), MONTHS))
    rows = rows.append_column("date", pa.array(np.tile(dates, len(ids))))
    return rows.append_column("units", pa.array(random.poisson(mean).ravel()))


@dataclass(frozen=True)
class Measured:
    seconds: float
    cpu_seconds: float
    gigabytes: float
    """The peak of the resident memory, summed over the process tree."""
    stages: dict[str, float]
    """The seconds of each stage, as the command printed them."""

    @property
    def server_seconds(self) -> float:
        return sum(seconds for stage, seconds in self.stages.items() if "Prefect server" in stage)


def _children_cpu() -> float:
    return os.times().children_user + os.times().children_system


def measure(*arguments: object, python: Path = Path(sys.executable), **environment: str) -> Measured:
    command = [python.with_name("tallycast"), *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as messages:
        began, peak, used = time.monotonic(), 0, _children_cpu()
        process = psutil.Popen(
            command, stdout=subprocess.DEVNULL, stderr=messages, env=os.environ | environment
        )
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                tree = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in tree))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.2)
        seconds = time.monotonic() - began
        messages.seek(0)
        said = messages.read()
    if process.returncode:
        raise SystemExit(said)
    stages = re.findall(r"^✓ (.+?)  ([\d.]+) s", said, re.MULTILINE)
    return Measured(
        seconds, _children_cpu() - used, peak / 1e9, {stage: float(taken) for stage, taken in stages}
    )
