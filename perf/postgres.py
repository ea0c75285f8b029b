"""Reading a table from PostgreSQL into shards, with its fingerprint, against the driver's bare read."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ingest import peak_bytes

sys.path.append(str(Path(__file__).parents[1] / "tests" / "tables"))
from servers import Postgres, postgres_server

MONTHS = 72
MAKE = """
CREATE UNLOGGED TABLE sales AS
SELECT
    'R' || series % 20 AS region,
    'P' || lpad((series / 20)::text, 7, '0') AS product,
    (DATE '2015-01-01' + make_interval(months => month))::date AS date,
    ((series::bigint * 7919 + month * 104729) % 100000 / 100.0)::{kind} AS sales
FROM generate_series(1, {series}) AS series, generate_series(0, {months} - 1) AS month
"""


def work(job: str, server: Postgres) -> None:
    """Runs in a process of its own, so that its peak memory is its own. Imports are not timed."""
    import adbc_driver_postgresql.dbapi  # noqa: F401

    from tallycast.ingest import ingest
    from tallycast.settings.data import DataSettings
    from tallycast.tables.fingerprints import fingerprint

    began, cpu = time.perf_counter(), time.process_time()
    if job == "driver":
        with server.connect() as connection, connection.cursor() as cursor:
            cursor.execute("SELECT * FROM sales")
            rows = sum(map(len, cursor.fetch_record_batch()))
        read = time.perf_counter() - began
    else:
        data = DataSettings(
            path=f"{server.url()}#sales", by=("region", "product"), value="sales", interval="month"
        )
        with tempfile.TemporaryDirectory() as out, fingerprint(data.path).unchanged():
            read = time.perf_counter() - began
            rows = ingest(data, 12, Path(out)).rows
    print(time.perf_counter() - began, time.process_time() - cpu, peak_bytes(), rows, read)


def measured(job: str, server: Postgres, repeats: int) -> tuple[float, ...]:
    command = [sys.executable, __file__, "--work", job, str(server.port)]
    return min(tuple(map(float, subprocess.check_output(command).split())) for _ in range(repeats))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--kind", default="numeric(12, 2)", help="the value's type, such as float8")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.work:
        work(args.work[0], Postgres(int(args.work[1])))
        return
    print("Target: at most 2× the driver's time, in bounded memory. The driver only counts its batches.")
    with postgres_server() as server:
        server.run(MAKE.format(series=-(-args.rows // MONTHS), months=MONTHS, kind=args.kind), "VACUUM sales")
        bare, ours = (measured(job, server, args.repeats) for job in ("driver", "tallycast"))
    for name, (seconds, cpu, memory, rows, _) in {"driver": bare, "tallycast": ours}.items():
        print(f"{name:10}{rows:>12,.0f} rows  {seconds:5.2f} s  {cpu:5.2f} s of CPU  {memory / 1e9:.2f} GB")
    read, whole = ours[4] / bare[0], ours[0] / bare[0]
    print(f"Rows and fingerprint take {read:.2f}× the driver's time, and with the shards {whole:.2f}×.")


if __name__ == "__main__":
    main()
