"""The tasks that score a backtest run on the holdout."""

from pathlib import Path

from tallycast.core.packing import unpack
from tallycast.core.shard import Shard
from tallycast.evaluate.holdout import evaluation_table, summarise
from tallycast.runtime.jobs import task
from tallycast.settings.aggregate import NamedAggregate
from tallycast.store.files import StoredFile
from tallycast.store.run import Run
from tallycast.store.summary import Tally
from tallycast.store.tables import write
from tallycast.tasks.forecasting import ShardResults

EVALUATION = "evaluation.json"


@task("Score the leaves")
def score_leaves(out: Path, shard: StoredFile, backtest: ShardResults) -> None:
    base, in_time, final = backtest.stages()
    table = evaluation_table(
        unpack(Shard, shard.path), base, final, list(backtest.models().values()), in_time
    )
    write(table, out / "evaluation.parquet")


@task("Sum up the evaluation")
def sum_up_evaluation(
    out: Path, run: Run, backtest: Run, tally: Tally, named: tuple[NamedAggregate, ...]
) -> None:
    (out / EVALUATION).write_text(summarise(run, backtest, tally, named).model_dump_json(), encoding="utf-8")
