"""The real data sets of the model benchmarks, their measure, and the way to the peers."""

import argparse
import json
import os
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from tallycast.core.cores import cores

MONTHLY = {
    "raf": ["item"],
    "pbs": ["concession", "type", "atc2"],
    "retail": ["state", "industry"],
    "hospital": ["id"],
}


def options(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data")
    parser.add_argument("--peers", required=True, help="a Python that has statsforecast")
    return parser


def monthly(data: Path, name: str) -> pd.DataFrame:
    """A row of 72 months for each series."""
    frame = pd.read_parquet(data / "monthly" / f"{name}.parquet")
    return frame.pivot(index=MONTHLY[name], columns="date", values="y").astype(float)


def sample(rows: np.ndarray, count: int) -> np.ndarray:
    return rows[np.sort(np.random.default_rng(0).permutation(len(rows))[:count])]


def rmsse(history: list[np.ndarray] | np.ndarray, actual: np.ndarray, predict: np.ndarray) -> float:
    scale = np.array([np.mean(np.diff(y) ** 2) for y in history])
    return float(np.mean(np.sqrt(np.mean((actual - predict) ** 2, axis=1)[scale > 0] / scale[scale > 0])))


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def statsforecast(
    python: str, series: Sequence[np.ndarray], horizon: int, models: dict[str, dict]
) -> dict[str, tuple[np.ndarray, float]]:
    """Each model's forecasts, and its CPU seconds a series after a first call to warm it up."""

    def ask(part: np.ndarray) -> dict:
        request = {"series": [series[i].tolist() for i in part], "horizon": horizon, "models": models}
        done = subprocess.run(
            [python, Path(__file__).with_name("statsforecast_peer.py")],
            input=json.dumps(request),
            stdout=subprocess.PIPE,
            text=True,
            check=True,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
        return json.loads(done.stdout)

    with ThreadPoolExecutor() as pool:
        answers = list(pool.map(ask, np.array_split(np.arange(len(series)), min(cores(), len(series)))))
    return {
        name: (
            np.concatenate([answer[name]["forecasts"] for answer in answers]),
            sum(answer[name]["seconds"] for answer in answers) / len(series),
        )
        for name in models
    }
