"""MinT against hierarchicalforecast on the same base forecasts, and a whole run with 100,000 leaves."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy_sets import MONTHLY, monthly, options
from scale_data import measure, write_config

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.models import forecast_panel
from tallycast.settings.forecast import ForecastSettings

HORIZON = 12
CROSSED = {"raf": ["lead_time", "price_band"], "retail": ["state", "industry"], "pbs": ["type", "atc1"]}


def write_problem(data: Path, name: str, path: Path) -> None:
    """The actuals and the base predictions of a total, two crossed levels and the leaves, in that order."""
    series = (
        pd.read_parquet(data / "monthly" / f"{name}.parquet").groupby(MONTHLY[name]).first().reset_index()
    )
    if "price" in series:
        series["price_band"] = pd.qcut(series["price"], 20, labels=False, duplicates="drop")
    groups = [np.zeros(len(series), int), *(pd.factorize(series[column])[0] for column in CROSSED[name])]
    offsets = np.cumsum([0, *(group.max() + 1 for group in groups)])
    leaves = monthly(data, name)
    actual = np.vstack([*(pd.DataFrame(leaves).groupby(group).sum() for group in groups), leaves])
    panel = Panel.from_matrix(Calendar("month"), actual.shape[1], actual)
    predict = forecast_panel(panel, HORIZON, ForecastSettings()).prediction.predict
    node = np.array(groups) + offsets[:-1, None]
    np.savez(path, node=node, offsets=offsets, actual=actual, predict=predict.matrix(0, predict.end))


def solve(python: str, side: str, problem: Path, weights: str, sign: str) -> tuple[np.ndarray, float, float]:
    """The leaves' forecasts, the seconds that they took, and the peak gigabytes of the whole process."""
    script = Path(__file__).with_name("mint_sides.py")
    answer = json.loads(subprocess.check_output([python, script, side, problem, weights, sign]))
    return np.array(answer["leaves"]), answer["seconds"], answer["gigabytes"]


def difference(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(np.max(np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1)))


def agreement(data: Path, peers: str, problem: Path) -> None:
    print("Largest difference from hierarchicalforecast, relative above 1 (target: at most 1e-6)")
    for name in ("retail", "pbs"):
        write_problem(data, name, problem)
        for weights in ("ols", "structural", "variance", "shrinkage"):
            ours = solve(sys.executable, "ours", problem, weights, "any")[0]
            theirs = solve(peers, "peer", problem, weights, "any")[0]
            print(f"  {name:8}{weights:12}{difference(ours, theirs):.1e}", flush=True)


def speed(data: Path, peers: str, problem: Path) -> None:
    write_problem(data, "raf", problem)
    theirs, their_seconds, their_memory = solve(peers, "peer", problem, "shrinkage", "any")
    print(f"Shrinkage over {len(theirs):,} leaves (targets: 10× as fast, in 20% of the memory)")
    print(f"  hierarchicalforecast   {their_seconds:6.2f} s       {their_memory:.2f} GB")
    for sign in ("any", "nonnegative"):
        ours, seconds, memory = solve(sys.executable, "ours", problem, "shrinkage", sign)
        apart = f"difference {difference(ours, theirs):.1e}" if sign == "any" else "a harder problem"
        print(
            f"  ours, sign {sign:12}{seconds:6.2f} s {their_seconds / seconds:4.0f}× "
            f"{memory:.2f} GB {memory / their_memory:4.0%}  {apart}"
        )


def scale(folder: Path, leaves: int) -> None:
    levels = "hierarchy.levels=[[], [region], [shop], [category], [item], [region, item]]"
    config = write_config(folder, leaves)
    run = measure("run", config, "--direct", "--set", "hierarchy.method=mint", "--set", levels)
    print(
        f"A whole run of {leaves:,} leaves, six levels, shrinkage, no negatives: {run.gigabytes:.2f} GB "
        f"(target: 2 GB for 100,000); MinT took {run.stages['Solve MinT']:.1f} s of {run.seconds:.1f} s"
    )


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--leaves", type=int, default=100_000, help="the size of the whole run")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        agreement(args.data, args.peers, Path(folder) / "problem.npz")
        speed(args.data, args.peers, Path(folder) / "problem.npz")
        scale(Path(folder), args.leaves)


if __name__ == "__main__":
    main()
