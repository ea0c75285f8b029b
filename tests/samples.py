"""Small data sets, and ways to run them, for the tests of whole runs."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import tallycast
from tallycast.store.catalog import Catalog

ROOT = Path(__file__).parents[1]
FORMAT_1 = ROOT / "tests" / "store" / "format1"
TALLYCAST = Path(sys.executable).with_name("tallycast")


def sales(series=12, months=41, seed=0):
    """Seasonal and intermittent series from February 2019, some of which start late."""
    random = np.random.default_rng(seed)
    dates = pd.date_range("2019-02-01", periods=months, freq="MS")
    shared = random.normal(0, 0.08, months)
    parts = []
    for i in range(series):
        season = 1 + 0.3 * np.sin(2 * np.pi * (np.arange(months) + i % 2) / 12)
        mean = 0.4 * np.ones(months) if i % 4 == 3 else (40 + 15 * i) * (season + shared)
        part = pd.DataFrame({"date": dates, "sales": random.poisson(mean).astype(float)})
        part = part.assign(region=["North", "South", "West"][i % 3], product=f"P{i:02d}", price=10 * i + 5)
        parts.append(part.iloc[7 * (i % 5 == 4) :])
    return pd.concat(parts, ignore_index=True)


def config_for(frame, folder, data=(), **sections):
    """Write `frame` into `folder`, and return a config for it. Its keys are region and product by default."""
    folder.mkdir(parents=True, exist_ok=True)
    frame.to_csv(folder / "sales.csv", index=False)
    described = {
        "path": str(folder / "sales.csv"),
        "by": [name for name in ("region", "product") if name in frame],
        "attributes": [name for name in ("price",) if name in frame],
        "value": "sales",
        "interval": "month",
    }
    return {
        "data": described | dict(data),
        "store": str(folder / "store"),
        "forecast": {"horizon": 7},
    } | sections


def store_for(frame, folder, data=(), **sections):
    return tallycast.run(config_for(frame, folder, data, **sections), direct=True)


def findings(folder):
    """Those of the published run in the store under `folder`."""
    return Catalog(folder / "store").manifest().findings


def notices(folder):
    return " ".join(findings(folder).notices)


def saved(config, path):
    path.write_text(yaml.safe_dump(config), encoding="utf-8")
    return path


def command(*arguments, cwd=None, **environment):
    """Run the real `tallycast` command."""
    return subprocess.run(
        [TALLYCAST, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | environment,
        check=False,
    )
