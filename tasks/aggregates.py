"""The tasks that prepare a run for queries, and answer the config's named aggregates."""

from pathlib import Path

import pyarrow.parquet as pq

from tallycast.aggregate.error_model import learn_errors
from tallycast.aggregate.named import answer, stack
from tallycast.aggregate.subtotals import write_subtotals
from tallycast.runtime.jobs import task
from tallycast.settings.aggregate import NamedAggregate
from tallycast.store.files import StoredFile
from tallycast.store.run import AGGREGATES, Run

ERROR_MODEL = "error_model.json"


@task("Learn the shape of the errors")
def learn_error_model(out: Path, run: Run, reconciled: bool, backtested: float) -> None:
    (out / ERROR_MODEL).write_text(
        learn_errors(run, reconciled, backtested).model_dump_json(), encoding="utf-8"
    )


@task("Keep the subtotals")
def keep_subtotals(out: Path, run: Run) -> None:
    write_subtotals(run, out)


@task("Answer the named aggregates")
def answer_aggregate(out: Path, run: Run, named: NamedAggregate) -> None:
    pq.write_table(answer(run, named), out / AGGREGATES)


@task("Gather the named aggregates")
def gather_aggregates(out: Path, answers: list[StoredFile]) -> None:
    pq.write_table(stack([pq.ParquetFile(file.path).read() for file in answers]), out / AGGREGATES)
