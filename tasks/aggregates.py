"""The tasks that answer the config's named aggregates."""

from pathlib import Path

import pyarrow.parquet as pq

from tallycast.aggregate.named import answer, stack
from tallycast.runtime.jobs import task
from tallycast.settings.aggregate import NamedAggregate
from tallycast.store.files import StoredFile
from tallycast.store.run import AGGREGATES, Run


@task("Answer the named aggregates")
def answer_aggregate(out: Path, run: Run, named: NamedAggregate) -> None:
    pq.write_table(answer(run, named), out / AGGREGATES)


@task("Gather the named aggregates")
def gather_aggregates(out: Path, answers: list[StoredFile]) -> None:
    pq.write_table(stack([pq.ParquetFile(file.path).read() for file in answers]), out / AGGREGATES)
