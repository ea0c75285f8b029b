"""Solves one of mint.py's problems in a process of its own, with tallycast or in the peers' environment."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

PEER_NAMES = {"ols": "ols", "structural": "wls_struct", "variance": "wls_var", "shrinkage": "mint_shrink"}


def ours(problem: dict[str, np.ndarray], weights: str, sign: str) -> Callable[[], np.ndarray]:
    from tallycast.core.calendar import Calendar
    from tallycast.core.panel import Panel
    from tallycast.core.prediction import Prediction, never_negative
    from tallycast.reconcile.hierarchy.levels import HierarchyLevels
    from tallycast.reconcile.hierarchy.mint import apply_mint, solve_mint
    from tallycast.reconcile.hierarchy.nodes import ShardForecast

    def part(rows: slice) -> ShardForecast:
        actual, predict = (
            Panel.from_matrix(Calendar("month"), problem[name].shape[1], problem[name][rows])
            for name in ("actual", "predict")
        )
        base = Prediction(predict, np.ones_like(predict.values), np.zeros(len(predict.values), np.uint32))
        return ShardForecast(0, actual, base, base, never_negative(actual, sign))

    levels = HierarchyLevels([[] for _ in problem["node"]], problem["node"], problem["offsets"])
    nodes, leaves = part(slice(levels.nodes)), part(slice(levels.nodes, None))

    def solve() -> np.ndarray:
        predict = apply_mint(leaves, levels, solve_mint(lambda: [leaves], nodes, levels, weights)).predict
        return predict.matrix(leaves.actual.end, predict.end)

    return solve


def peer(problem: dict[str, np.ndarray], weights: str, sign: str) -> Callable[[], np.ndarray]:
    """Only the reconciler is timed: neither the summing matrix nor any data frame counts against it."""
    from hierarchicalforecast.methods import MinTrace

    node, actual, predict = problem["node"], problem["actual"], problem["predict"]
    leaves, history = np.arange(node.shape[1]), actual.shape[1]
    summing = np.zeros((len(actual), len(leaves)))
    summing[node, leaves] = summing[problem["offsets"][-1] + leaves, leaves] = 1
    method = MinTrace(PEER_NAMES[weights], nonnegative=sign == "nonnegative")
    arguments = summing, predict[:, history:], actual, predict[:, :history]
    return lambda: method.fit_predict(*arguments)["mean"][-len(leaves) :]


def peak_gigabytes() -> float:
    """From Linux's /proc, since getrusage carries over the peak of the parent process."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


if __name__ == "__main__":
    side, path, *choices = sys.argv[1:]
    solver = {"ours": ours, "peer": peer}[side](dict(np.load(path)), *choices)
    began = time.perf_counter()
    found = solver()
    seconds = time.perf_counter() - began
    json.dump({"seconds": seconds, "gigabytes": peak_gigabytes(), "leaves": found.tolist()}, sys.stdout)
