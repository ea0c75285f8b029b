"""The figures of docs/methods/raf-study.md: what reconciling months to quarters does to RAF spare parts."""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from accuracy_sets import sample

import tallycast
from tallycast.store.catalog import Catalog

PROTOCOL = Path(__file__).parents[1] / "config" / "raf-study.yaml"
ALL_FAMILIES = ["esm", "theta", "intermittent", "arima", "ucm"]
PAPER_PARTS = 753


def study(title: str, parts: pd.DataFrame, **sections: dict) -> pd.DataFrame:
    """Run the protocol on `parts`, with these sections in place of its own, and print the outcome."""
    config = yaml.safe_load(PROTOCOL.read_text()) | sections
    with tempfile.TemporaryDirectory() as folder:
        config["data"]["path"], config["store"] = Path(folder, "parts.csv"), Path(folder, "store")
        parts.to_csv(config["data"]["path"], index=False)
        table = tallycast.run(config, direct=True).export("evaluation")
        found = Catalog(config["store"]).manifest().findings.evaluation
    print(f"\n{title}: {len(parts):,} parts")
    for name in ("improved", "unchanged", "worse", "overall"):
        group = getattr(found, name)
        print(
            f"  {name:10}{group.series:6,} {group.series / len(parts):5.0%}  {group.mean_change or 0:+6.1f}%"
        )
    print(f"  mean RMSE {found.rmse_base:.3f} before, {found.rmse_reconciled:.3f} after")
    for interval, weights in found.families.items():
        print(
            f"  by {interval}:",
            ", ".join(f"{name} {w / len(parts):.0%}" for name, w in weights.items()),
            flush=True,
        )
    return table


def hindsight(parts: pd.DataFrame, base: pd.DataFrame) -> None:
    """What is to be gained on the protocol's monthly forecasts by knowing the holdout."""
    holdout = (
        parts.set_index("Item Ref no").loc[base["Item Ref no"].astype(int)].iloc[:, -24:].to_numpy(float)
    )
    quarters = holdout.reshape(len(holdout), -1, 3)
    before = base["rmse_base"].to_numpy()
    print()
    for known, after in (
        ("holdout's mean", holdout.std(axis=1)),
        ("total of each quarter", np.sqrt(quarters.var(axis=2).mean(axis=1))),
    ):
        gain = np.mean(1 - after[before > 0] / before[before > 0])
        print(f"Knowing the {known}, spread evenly: mean RMSE {after.mean():.3f}, mean gain {gain:.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds raf.xls")
    parser.add_argument("--all-families", action="store_true", help="add ARIMA and UCM on the sample: slow")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*years of two digits")
    parts = pd.read_excel(args.data / "raf.xls", engine="calamine")
    some = parts.iloc[sample(np.arange(len(parts)), PAPER_PARTS)]

    print("The paper: 562 of 753 parts improved (75%), by 52% on average.")
    base = study("The paper's protocol, fast families", parts)
    study("The defaults", parts, forecast={"horizon": 24}, temporal={"interval": "quarter"})
    study("The paper's protocol, fast families", some)
    hindsight(parts, base)
    if args.all_families:
        forecast = {"horizon": 24, "strategy": "select", "models": ALL_FAMILIES}
        study("The paper's protocol, all families", some, forecast=forecast)


if __name__ == "__main__":
    main()
