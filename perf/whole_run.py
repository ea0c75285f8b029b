"""A whole default run over 20,000 monthly series, against statsforecast's AutoETS alone on the same cores.

The series are drawn evenly from the four monthly sets, each with 5% noise so that no two are equal. Our time
is the command's, from start to exit, with an empty store. AutoETS is timed on a sample of the same series,
and is granted perfect use of every core, with no start-up, reading or writing.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from accuracy_sets import MONTHLY, monthly, options, sample, statsforecast
from scale_data import Measured, measure

from tallycast.core.cores import cores

HORIZON = 12


def drawn(data: Path, count: int) -> np.ndarray:
    random = np.random.default_rng(0)
    rows = np.concatenate(
        [random.choice(monthly(data, name).to_numpy(), count // len(MONTHLY)) for name in MONTHLY]
    )
    return np.round(rows * random.lognormal(0, 0.05, rows.shape), 1)


def write_config(rows: np.ndarray, folder: Path) -> Path:
    dates = pd.date_range("2019-01-01", periods=rows.shape[1], freq="MS")
    index = pd.MultiIndex.from_product([range(len(rows)), dates], names=["id", "date"])
    pd.DataFrame({"y": rows.ravel()}, index).reset_index().to_parquet(folder / "sales.parquet")
    config = {
        "data": {"path": "sales.parquet", "by": ["id"], "value": "y", "interval": "month"},
        "store": "store",
        "forecast": {"horizon": HORIZON},
        "temporal": {"interval": "quarter"},
    }
    (folder / "sales.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    return folder / "sales.yaml"


def median_run(config: Path, *options: str) -> Measured:
    runs = []
    for _ in range(3):
        shutil.rmtree(config.with_name("store"))
        runs.append(measure("run", config, "--direct", *options))
    return sorted(runs, key=lambda run: run.seconds)[1]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--series", type=int, default=20_000)
    parser.add_argument("--sample", type=int, default=2_000, help="how many series AutoETS fits")
    args = parser.parse_args()
    rows = drawn(args.data, args.series)
    with tempfile.TemporaryDirectory() as folder:
        config = write_config(rows, Path(folder))
        measure("run", config, "--direct")  # Compiles the kernels.
        plain, quarters = median_run(config, "--set", "temporal="), median_run(config)
    _, each = statsforecast(
        args.peers, sample(rows, args.sample), HORIZON, {"AutoETS": {"season_length": 12}}
    )["AutoETS"]
    peer = each * len(rows) / cores()
    print(f"{len(rows):,} series. AutoETS: {peer:.0f} s. Target: at least 40× as fast.")
    for name, ours in {"The defaults": plain, "Also reconciled to quarters": quarters}.items():
        print(f"{name}: {ours.seconds:.2f} s, the median of three: {peer / ours.seconds:.0f}× as fast")
        for stage, seconds in ours.stages.items():
            print(f"    {stage:60}{seconds:5.1f} s")


if __name__ == "__main__":
    main()
