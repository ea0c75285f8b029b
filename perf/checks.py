"""Replays a year of monthly runs under the checks that `init` writes, then tries bad exports.

python perf/checks.py DATA.csv --time date --value sale --by regionName productLine productName
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from tallycast.runtime.launch import launch
from tallycast.runtime.request import Request
from tallycast.store.summary import Findings

NAMES = ("series", "history", "last_period", "lead")


def run(frame: pd.DataFrame, store: Path, by: list[str]) -> Findings:
    frame.to_parquet(path := store.with_suffix(".parquet"), index=False)
    config = {
        "data": {"path": path, "by": by, "time": "date", "value": "y", "interval": "month"},
        "store": store,
        "forecast": {"horizon": 12},
        "temporal": {"interval": "quarter"},
        "checks": {},
    }
    return launch(Request(config), True, lambda *_: None).findings


def bad_exports(frame: pd.DataFrame, by: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    half, last = len(frame) // 2, frame["date"].max()
    early = frame[frame["date"] == last].head(1).assign(date=last + pd.DateOffset(months=1))
    yield "cut off, by series", frame.sort_values([*by, "date"]).head(half)
    yield "cut off, by date", frame.sort_values("date").head(half)
    yield "cut off, newest first", frame.sort_values("date").tail(half)
    yield "one early row", pd.concat([frame, early])
    yield "every row twice", pd.concat([frame, frame])


def show(name: str, findings: Findings) -> None:
    checks = {check.name: check for check in findings.checks}
    cells = [
        "" if not (c := checks.get(n)) else "fails" if c.percent is None else f"{c.percent:.1f}%"
        for n in NAMES
    ]
    print(f"{name:22}{'held' if findings.held else 'published':10}" + "".join(f"{c:>13}" for c in cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--time", required=True)
    parser.add_argument("--value", required=True)
    parser.add_argument("--by", nargs="+", required=True)
    given = parser.parse_args()
    read = pd.read_csv(given.data)
    frame = read[given.by].assign(date=pd.to_datetime(read[given.time]), y=read[given.value])
    print(" " * 32 + "".join(f"{name:>13}" for name in NAMES))
    with tempfile.TemporaryDirectory() as folder:
        store, months = Path(folder) / "store", sorted(frame["date"].unique())[-13:]
        for month in months[:-1]:
            show(f"to {month:%Y-%m}", run(frame[frame["date"] <= month], store, given.by))
        for number, (name, export) in enumerate(
            [(f"to {months[-1]:%Y-%m}", frame), *bad_exports(frame, given.by)]
        ):
            show(name, run(export, shutil.copytree(store, store.with_name(str(number))), given.by))


if __name__ == "__main__":
    main()
