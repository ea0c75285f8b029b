"""The order of the stages of a run. It is the same with Prefect and without."""

import time

from tallycast.core.origin import Origin
from tallycast.evaluate.holdout import holdout_origin
from tallycast.flows.from_origin import make_run, table_files
from tallycast.flows.publishing import check, publish
from tallycast.runtime.runner import Runner
from tallycast.settings.config import Settings
from tallycast.store.files import StoredFile
from tallycast.store.run import AGGREGATES, Run
from tallycast.store.summary import Evaluation, Findings, Summary
from tallycast.tasks.aggregates import answer_aggregate, gather_aggregates
from tallycast.tasks.evaluate import EVALUATION, score_leaves, sum_up_evaluation
from tallycast.tasks.ingest import Data, read_data
from tallycast.tasks.report import write_report


def run_stages(runner: Runner, settings: Settings) -> Summary:
    began = time.monotonic()
    data = _read(runner, settings)
    profile = data.profile
    origin = Origin(profile.start, profile.end, profile.horizon)
    holdout = holdout_origin(profile, settings.evaluate) if settings.evaluate else None

    draft = make_run(runner, data, settings, origin)
    run = draft.run.including(_aggregate(runner, draft.run, settings))
    evaluation = None
    if holdout:
        scores, evaluation = _evaluate(runner.under("Evaluation"), data, settings, draft.run, holdout)
        run = run.including(scores)

    findings = Findings(
        tally=draft.tally,
        evaluation=evaluation,
        notices=profile.notices + draft.notices,
        temporal_weight=draft.temporal_weight,
    )
    findings = check(runner, settings, run, findings)
    # Without the checks that passed, a rerun reuses the report.
    shown = findings.model_copy(update={"checks": findings.failed})
    report = runner.one(write_report(run, shown, settings.aggregates, settings.data.path.name))
    return publish(runner, settings, run.including(report.files), findings, began)


def _read(runner: Runner, settings: Settings) -> Data:
    job = read_data(settings.data, settings.forecast.horizon, settings.compute.shard_size, settings.history)
    return Data.of(runner.one(job))


def _aggregate(runner: Runner, run: Run, settings: Settings) -> dict[str, StoredFile]:
    answers = runner.all(answer_aggregate(run, named) for named in settings.aggregates)
    return runner.one(gather_aggregates([entry[AGGREGATES] for entry in answers])).files if answers else {}


def _evaluate(
    runner: Runner, data: Data, settings: Settings, run: Run, origin: Origin
) -> tuple[dict[str, StoredFile], Evaluation]:
    """The backtest is a whole run from before the holdout, so nothing in the holdout can reach a choice."""
    backtest = make_run(runner, data, settings, origin)
    scores = table_files(runner.all(map(score_leaves, data.shards, backtest.leaves)))
    summed = runner.one(
        sum_up_evaluation(run.including(scores), backtest.run, backtest.tally, settings.aggregates)
    )
    evaluation = Evaluation.model_validate_json(summed[EVALUATION].path.read_bytes())
    return scores, evaluation.model_copy(update={"levels": backtest.levels})
