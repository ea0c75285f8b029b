"""The order of the evaluation's stages.

Each backtest is a whole run made from before its holdout, so nothing in that holdout can reach a choice.
"""

from collections.abc import Sequence

from tallycast.core.origin import Origin
from tallycast.evaluate.holdout import holdout_notices
from tallycast.flows.from_origin import make_run, table_files
from tallycast.runtime.runner import Runner
from tallycast.settings.config import Settings
from tallycast.store.files import StoredFile
from tallycast.store.leads import BACKTESTS
from tallycast.store.run import Run
from tallycast.store.summary import Evaluation
from tallycast.tasks.evaluate import EVALUATION, LEAD, keep_backtest, score_leaves, sum_up_evaluation
from tallycast.tasks.ingest import Data


def evaluate(
    runner: Runner, data: Data, settings: Settings, run: Run, origins: Sequence[Origin]
) -> tuple[dict[str, StoredFile], Evaluation, list[str]]:
    """The files that the evaluation adds to `run`, its scores and notices. The latest origin is first."""
    headings = ["Evaluation", *(f"Evaluation {number}" for number in range(2, len(origins) + 1))]
    made = [make_run(runner.under(h), data, settings, o) for h, o in zip(headings, origins, strict=True)]
    runner, backtests = runner.under(headings[0]), [backtest.run for backtest in made]

    by_shard = zip(*(backtest.leaves for backtest in made), strict=True)
    files = table_files(runner.all(map(score_leaves, data.shards, by_shard)))
    summed = runner.one(
        sum_up_evaluation(run.including(files), backtests, made[0].tally, settings.aggregates)
    )
    for number, kept in enumerate(runner.all(map(keep_backtest, backtests))):
        files[f"{BACKTESTS}/{number:05d}.arrow"] = kept[LEAD]
    evaluation = Evaluation.model_validate_json(summed[EVALUATION].path.read_bytes())
    return files, evaluation, holdout_notices(evaluation)
