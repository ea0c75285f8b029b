"""The tasks that score backtests on their holdouts."""

from pathlib import Path

import numpy as np

from tallycast.core.packing import unpack
from tallycast.core.shard import Shard
from tallycast.evaluate.holdout import evaluation_table, holdout_errors, summarise
from tallycast.runtime.jobs import task
from tallycast.settings.aggregate import NamedAggregate
from tallycast.store.files import StoredFile
from tallycast.store.lead_file import write_lead
from tallycast.store.run import Run
from tallycast.store.summary import Tally
from tallycast.store.tables import write
from tallycast.tasks.forecasting import ShardResults

EVALUATION, LEAD = "evaluation.json", "lead.arrow"


@task("Score the leaves")
def score_leaves(out: Path, shard: StoredFile, backtests: tuple[ShardResults, ...]) -> None:
    whole, latest = unpack(Shard, shard.path), backtests[0]
    stages = (backtest.stages() for backtest in backtests)
    errors = np.dstack([holdout_errors(whole, base, final) for base, _, final in stages])
    table = evaluation_table(whole.first, errors, list(latest.models().values()), latest.stages()[1])
    write(table, out / "evaluation.parquet")


@task("Sum up the evaluation")
def sum_up_evaluation(
    out: Path, run: Run, backtests: list[Run], tally: Tally, named: tuple[NamedAggregate, ...]
) -> None:
    (out / EVALUATION).write_text(summarise(run, backtests, tally, named).model_dump_json(), encoding="utf-8")


@task("Keep the backtests")
def keep_backtest(out: Path, backtest: Run) -> None:
    write_lead(backtest, str(out / LEAD), backtest=True)
