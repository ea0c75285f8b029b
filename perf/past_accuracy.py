"""Times `accuracy` over twelve origins of a million series, against a query of the same series.

Thirteen real runs of that size would take hours. So one small run is copied under new keys until it has the
size, and its lead is stored under twelve earlier origins. The files have their true layout and size, but the
scores mean nothing.
"""

import argparse
import json
import tempfile
import time
import warnings
from pathlib import Path
from statistics import median

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from scale_data import ITEMS, write_config

import tallycast
from tallycast.core.shard import SERIES_ID
from tallycast.settings.operations import RetentionSettings
from tallycast.store.catalog import Catalog
from tallycast.store.files import StoredFile
from tallycast.store.manifest import RUNS
from tallycast.store.publish import add_run, point_to
from tallycast.store.run import SERIES, Run, shard_name
from tallycast.store.tables import write

SHARD, ORIGINS = 20_000, 12


def plus(table: pa.Table, name: str, amount: int) -> pa.Table:
    return table.set_column(
        table.column_names.index(name), name, pc.add(table[name], amount).cast(table[name].type)
    )


def build(store: Path, series: int, scratch: Path) -> None:
    quick = {"temporal": None, "aggregates": [], "forecast.models": ["theta"], "compute.shard_size": SHARD}
    tallycast.run(write_config(scratch, SHARD), set=quick, direct=True)
    catalog, copies = Catalog(scratch / "store"), range(series // SHARD)
    small, manifest, files = catalog.open(), catalog.manifest(), {}
    keys = (plus(plus(small.series, SERIES_ID, k * SHARD), "shop", k * SHARD // ITEMS) for k in copies)
    pq.write_table(pa.concat_tables(keys), scratch / SERIES)
    files[SERIES] = StoredFile.at(scratch / SERIES)
    for table in ("forecasts", "errors"):
        rows = small.read(shard_name(table, 0))
        for k in copies:
            write(plus(rows, SERIES_ID, k * SHARD), path := scratch / f"{table}{k}.parquet")
            files[shard_name(table, k)] = StoredFile.at(path)
    profile = small.profile.model_copy(update={"bounds": [*(k * SHARD for k in copies), series]})
    (store / RUNS).mkdir(parents=True)
    run = add_run(store, Run(profile, small.rules, files), manifest.findings, manifest.settings, {})
    point_to(store, run, RetentionSettings())
    for months in range(1, ORIGINS + 1):
        backdate(store / "leads" / run, store / "leads" / f"20000101-000000-{ORIGINS - months:03d}", months)


def backdate(lead: Path, copy: Path, months: int) -> None:
    def earlier(header: dict) -> dict:
        profile = header["profile"]
        return header | {"profile": profile | {edge: profile[edge] - months for edge in ("start", "end")}}

    copy.mkdir()
    table = pa.ipc.open_file(pa.memory_map(str(lead / "lead.arrow"))).read_all()
    header = earlier(json.loads(table.schema.metadata[b"tallycast"]))
    with pa.ipc.new_file(
        copy / "lead.arrow", table.schema.with_metadata({"tallycast": json.dumps(header)})
    ) as file:
        file.write_table(table)
    label = earlier(json.loads((lead / "lead.json").read_bytes()))
    label |= {"run": copy.name, "file": StoredFile.at(copy / "lead.arrow").stamp.model_dump()}
    (copy / "lead.json").write_text(json.dumps(label), encoding="utf-8")


def timed(ask, **options) -> str:
    times = []
    for _ in range(4):
        began = time.perf_counter(), time.process_time()
        ask(**options)
        times.append((time.perf_counter() - began[0], time.process_time() - began[1]))
    return "{:5.2f} s ({:.2f} s of CPU)".format(*map(median, zip(*times[1:], strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path, help="built if it is not there, in about 6 GB")
    parser.add_argument("--series", type=int, default=1_000_000)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if not args.store.exists():
        with tempfile.TemporaryDirectory() as scratch:
            build(args.store, args.series, Path(scratch))
    store, where = tallycast.Store(args.store), "category = 'category 07'"
    size = next(args.store.glob("leads/*/lead.arrow")).stat().st_size
    print(f"A lead takes {size / Catalog(args.store).open().profile.series:.0f} bytes a series.")
    assert store.accuracy(where)["periods"][0] == ORIGINS
    for name, options in {
        "2%": {},
        "2% by region, quarters": {"by": "region", "interval": "quarter"},
    }.items():
        print(f"{name:24}accuracy {timed(store.accuracy, where=where, **options)}", end="")
        print(f"   query {timed(store.query, where=where, **options)}")
    print(f"{'2%, top 20':22}exceptions {timed(store.exceptions, where=where, top=20)}")


if __name__ == "__main__":
    main()
