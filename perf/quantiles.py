"""The quantiles on real data: against published scores, over lead times, after hierarchies, and their cost.

wql        twice the pinball loss of the quantiles 10 … 90 over Σ|y|, in adjoining windows at the data's end
lead       how often a series' total over a lead time stayed within its quantiles, from three origins
hierarchy  how often the retail leaves and their states stayed within the 95% limits, after each method
cost       a warm query with seven quantiles, over the same query with normal limits and none
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np
import pandas as pd
import yaml

import tallycast

# Horizon, windows and the best published WQL: TiRex (fev-bench), TFT (GIFT-Eval), TiRex (Chronos benchmark).
PUBLISHED = {"pasta": (28, 10, 0.556), "carparts": (12, 1, 0.890), "cash": (56, 1, 0.143)}
LEAD_TIMES = {"raf": 6, "carparts": 3, "m5_foods": 14}
METHODS = {
    "bottom-up": {},
    "top-down, forecast": {"method": "top-down"},
    "top-down, historical": {"method": "top-down", "proportions": "historical"},
    "top-down, equal": {"method": "top-down", "proportions": "equal"},
    "middle-out": {"method": "middle-out", "anchor": ["state"], "proportions": "historical"},
    "mint, ols": {"method": "mint", "weights": "ols"},
    "mint, shrinkage": {"method": "mint"},
}


class Panel:
    def __init__(self, data: Path, name: str) -> None:
        self.facts = yaml.safe_load((data / "panels" / "panels.yaml").read_text())[name]
        self.by = self.facts["by"]
        rows = pd.read_parquet(data / "panels" / self.facts["path"], columns=[*self.by, "date", "y"])
        self.rows = rows.astype({"date": "datetime64[us]"} | dict.fromkeys(self.by, str))
        step = {"day": "D", "month": "MS"}[self.facts["interval"]]
        self.dates = pd.date_range(self.rows["date"].min(), self.rows["date"].max(), freq=step)

    @contextmanager
    def run(self, horizon: int, back: int, **sections: Any) -> Iterator[tallycast.Store]:
        """A run whose lead ends `back` periods before the data does."""
        with tempfile.TemporaryDirectory() as folder:
            seen = self.rows[self.rows["date"] < self.dates[-horizon - back]]
            started = seen.groupby(self.by)["y"].transform("count") > 0
            seen[started].to_parquet(path := Path(folder) / "rows.parquet")
            data = {key: self.facts[key] for key in ("by", "interval", "gaps")} | {"path": path, "value": "y"}
            config = {"data": data, "store": Path(folder) / "store", "forecast": {"horizon": horizon}}
            yield tallycast.run(config | sections, direct=True)

    def lead(self, store: tallycast.Store, horizon: int, back: int, **options: Any) -> pd.DataFrame:
        """The leaves' forecasts beside their outcomes, `y`."""
        rows = store.export("forecasts", **options).astype(dict.fromkeys(self.by, str))
        rows = rows[rows["date"] >= self.dates[-horizon - back]].merge(self.rows, how="left")
        return rows.fillna({"y": 0}) if self.facts["gaps"] == "zero" else rows


def wql(data: Path) -> None:
    percents, ratios = np.arange(10, 100, 10), []
    for name, (horizon, windows, best) in PUBLISHED.items():
        panel, scores = Panel(data, name), []
        for back in range(0, windows * horizon, horizon):
            with panel.run(horizon, back) as store:
                rows = panel.lead(store, horizon, back, quantiles=percents).dropna(subset="y")
            miss = rows[["y"]].to_numpy() - rows[[f"p{percent}" for percent in percents]].to_numpy()
            scores.append(
                2 * (miss * (percents / 100 - (miss < 0))).mean(axis=1).sum() / rows["y"].abs().sum()
            )
        ratios.append(np.mean(scores) / best)
        print(f"{name:10} WQL {np.mean(scores):.3f}, best published {best:.3f}")
    print(f"geometric mean of the ratios {geometric_mean(ratios):.3f} (target ≤ 1.08)")


def lead(data: Path) -> None:
    for name, periods in LEAD_TIMES.items():
        panel, found = Panel(data, name), []
        for back in range(0, 3 * panel.facts["step"], panel.facts["step"]):
            with panel.run(periods, back) as store:
                outcome = panel.lead(store, periods, back).groupby(panel.by)["y"].sum(min_count=periods)
                demand = store.export("lead_demand", over=periods, quantiles=[95, 99])
            found.append(demand.astype(dict.fromkeys(panel.by, str)).merge(outcome.dropna().reset_index()))
        rows = pd.concat(found)
        held = [np.mean(rows["y"] <= rows[quantile]) for quantile in ("p95", "p99")]
        print(f"{name:10} over {periods:2}: p95 holds {held[0]:.3f} (.93 to .98), p99 {held[1]:.3f} (≥ .98)")


def hierarchy(data: Path) -> None:
    panel = Panel(data, "retail")
    for name, section in METHODS.items():
        with panel.run(12, 0, hierarchy=section | {"levels": [[], ["state"]]}) as store:
            leaves = panel.lead(store, 12, 0)
            states = store.query(by="state").merge(leaves.groupby(["state", "date"])["y"].sum().reset_index())
        held = [rows["y"].between(rows["lower"], rows["upper"]).mean() for rows in (leaves, states)]
        print(f"{name:22} leaves {held[0]:.3f}, states {held[1]:.3f} (target ≥ .90)")


def cost(data: Path) -> None:
    def seconds(store: tallycast.Store, **question: Any) -> float:
        began = time.perf_counter()
        store.query(**question)
        return time.perf_counter() - began

    with Panel(data, "raf").run(12, 0) as store:
        for by in ([], ["item"]):
            asked = {"by": by, "quantiles": [2.5, 10, 25, 50, 75, 90, 97.5]}
            ratios = [seconds(store, **asked) / seconds(store, by=by, limits="gaussian") for _ in range(11)]
            print(f"by {by}: {median(ratios):.2f}× (target ≤ 1.3)")


def main() -> None:
    studies = {study.__name__: study for study in (wql, lead, hierarchy, cost)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data")
    parser.add_argument("--only", choices=studies)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in [args.only] if args.only else studies:
        studies[name](args.data)


if __name__ == "__main__":
    main()
