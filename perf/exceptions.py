"""Plants faults among 5,000 real series, and shows where `exceptions` ranks them.

Each kind goes into five of the hundred largest series. The run before has the true data, a month shorter.
The ranks of a store's first run, which has no run before it, are shown too.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import tallycast
from tallycast.evaluate.exceptions import exceptions
from tallycast.settings.evaluate import ExceptionsQuestion
from tallycast.store.catalog import Catalog

SETS = {
    "raf": ("monthly/raf.parquet", ["item"]),
    "m5_months": ("panels/m5_months.parquet", ["store_id", "item_id"]),
}
SERIES, LARGEST, EACH = 5_000, 100, 5


def planted(y: np.ndarray, kind: str) -> np.ndarray:
    y, usual = y.copy(), y[-24:].mean()
    match kind:
        case "spike":
            y[-1] = 10 * max(usual, y[-24:].max() / 2)
        case "typo":
            y[-4] = 100 * usual
        case "step":
            y[-5:] += 4 * usual
        case "end":
            y[-6:] = 0
        case "units":
            y *= 12
    return y.round()


def rank(path: Path, keys: list[str]) -> None:
    wide = pd.read_parquet(path).pivot(index=keys, columns="date", values="y").astype(float).fillna(0)
    wide = wide.sample(min(SERIES, len(wide)), random_state=0)
    largest = wide.iloc[:, -24:].sum(axis=1).nlargest(LARGEST).sample(frac=1, random_state=0).index
    # Six months of zeros are no fault in a series that often has them.
    steady = (wide.loc[largest].iloc[:, -36:] > 0).all(axis=1)
    kinds = dict.fromkeys(steady.index[steady][:EACH], "end")
    others = (key for key in largest if key not in kinds)
    kinds |= {next(others): kind for kind in ("spike", "typo", "step", "units") for _ in range(EACH)}
    faulty = wide.copy()
    for key, kind in kinds.items():
        faulty.loc[key] = planted(wide.loc[key].to_numpy(), kind)

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        data = {"path": f"{folder}/data.parquet", "by": keys, "value": "y", "interval": "month"}
        for rows in (wide.iloc[:, :-1], faulty):
            rows.stack().rename("y").reset_index().to_parquet(data["path"])
            store = tallycast.run(
                {"data": data, "store": f"{folder}/store", "forecast": {"horizon": 12}}, direct=True
            )
        first = exceptions(Catalog(Path(folder) / "store").open(), ExceptionsQuestion()).to_pandas()
        show(f"{path.stem}, {len(wide):,} series", store.exceptions().set_index(keys), kinds)
        show("As a first run", first.set_index(keys), kinds)


def show(title: str, listed: pd.DataFrame, kinds: dict) -> None:
    listed = listed.assign(rank=np.arange(len(listed)) + 1, planted=[kinds.get(key) for key in listed.index])
    leading = listed["planted"].head(len(kinds)).count()
    print(f"{title}: {len(listed):,} listed; {leading} of the first {len(kinds)} were planted")
    for kind in dict.fromkeys(kinds.values()):
        rows = listed[listed["planted"] == kind]
        print(f"  {kind:6} at {rows['rank'].tolist()}, as {', '.join(rows['reason'].unique())}")
    for row in listed[listed["planted"].isna()].head(3).itertuples():
        print(f"  not planted, at {row.rank}: {row.detail}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data")
    data = parser.parse_args().data
    for file, keys in SETS.values():
        rank(data / file, keys)


if __name__ == "__main__":
    main()
