"""Memory and time of a run on many series × 72 months, against a tenth of them and against `--direct`.

A million series need about 10 GB of disk, and a quarter of an hour on two cores.
"""

import argparse
import shutil
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import duckdb
import numpy as np
from scale_data import ITEMS, Measured, measure, write_config

import tallycast
from tallycast.store.catalog import Catalog

_BARE = """
    SELECT date, sum(actual) AS actual, sum(predict) AS predict
    FROM read_parquet($forecasts)
    WHERE __series IN (SELECT __series FROM read_parquet($series) WHERE {where})
    GROUP BY date
    ORDER BY date
"""


def run(folder: Path, label: str, *flags: str) -> Measured:
    shutil.rmtree(folder / "store", ignore_errors=True)
    measured = measure("run", folder / "sales.yaml", *flags)
    times = f"{measured.seconds:7.1f} s {measured.cpu_seconds:7.1f} s of CPU"
    print(f"{label:32}{times} {measured.gigabytes:5.2f} GB")
    return measured


def warm_seconds(action: Callable[[], object]) -> float:
    action()
    return median(timeit.repeat(action, number=1, repeat=7))


def time_query(path: Path, label: str, where: str) -> None:
    store, files = tallycast.Store(path), Catalog(path).open()
    tables = {
        "forecasts": files.paths("forecasts", files.shards),
        "series": str(files.path("series.parquet")),
    }
    connection = duckdb.connect()

    def bare() -> dict[str, np.ndarray]:
        return connection.execute(_BARE.format(where=where), tables).fetchnumpy()

    answer = store.query(where)
    if not np.allclose(answer["predict"], bare()["predict"]):
        raise SystemExit("DuckDB's sums differ from the query's.")
    ours, theirs = warm_seconds(lambda: store.query(where)), warm_seconds(bare)
    print(
        f"Query of {answer['series'].max():,} series {label}: {ours:.3f} s (target: under 1), "
        f"{ours / theirs:.1f}× bare DuckDB's {theirs:.3f} s (target: at most 3×)"
    )


def time_runs(folder: Path, series: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        # Compiles the kernels, so that no measured run pays for that.
        measure("run", write_config(Path(scratch), ITEMS), "--direct")
        write_config(Path(scratch), series // 10)
        tenth = run(Path(scratch), f"{series // 10:,} series, direct", "--direct")
    write_config(folder, series)
    direct = run(folder, f"{series:,} series, direct", "--direct")
    prefect = run(folder, f"{series:,} series, Prefect")
    for stage, seconds in prefect.stages.items():
        print(f"    {stage:36}{seconds:7.1f} s; direct {direct.stages.get(stage, 0):7.1f} s")
    added = (prefect.seconds - prefect.server_seconds) / direct.seconds - 1
    print(f"Peak memory of the process tree: {max(direct.gigabytes, prefect.gigabytes):.2f} GB (target: 4)")
    print(f"Ten times the series take {direct.seconds / tenth.seconds:.1f}× the time (target: at most 12×)")
    print(f"Prefect adds {added:.1%}, beyond starting its server (target: at most 10% at a million series)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1_000_000)
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="leave the data and its store in this folder"
    )
    parser.add_argument("--store", type=Path, help="only query and export a store that --keep left")
    args = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        if not args.store:
            time_runs(folder, args.series)
        store = args.store or folder / "store"
        shops = Catalog(store).open().profile.series // ITEMS
        time_query(store, "in a range of keys", f"shop >= {shops // 2} AND shop < {shops // 2 + shops // 50}")
        time_query(store, "of a category", "category = 'category 07'")
        time_query(store, "that no subtotal serves", "shop % 50 = 7")
        whole = tallycast.Store(store)
        for by in (None, "region", "category"):
            seconds = warm_seconds(partial(whole.query, by=by))
            print(f"Query of all series{f' by {by}' if by else ''}: {seconds:.3f} s (target: under 1)")
        export = measure("export", store, "forecasts", "--out", Path(scratch) / "forecasts.parquet")
        print(f"Export of the forecasts: {export.seconds:.1f} s, {export.gigabytes:.2f} GB (target: 4)")


if __name__ == "__main__":
    main()
