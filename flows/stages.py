"""The order of the stages of a run. It is the same with Prefect and without."""

import time

from tallycast.core.origin import Origin
from tallycast.evaluate.holdout import holdout_origins
from tallycast.flows.evaluation import evaluate
from tallycast.flows.from_origin import make_run
from tallycast.flows.publishing import check, publish
from tallycast.runtime.runner import Runner
from tallycast.settings.config import Settings
from tallycast.store.files import StoredFile
from tallycast.store.run import AGGREGATES, Run
from tallycast.store.summary import Findings, Summary
from tallycast.tasks.aggregates import answer_aggregate, gather_aggregates
from tallycast.tasks.ingest import Data, read_data
from tallycast.tasks.report import write_report


def run_stages(runner: Runner, settings: Settings) -> Summary:
    began = time.monotonic()
    data = _read(runner, settings)
    profile = data.profile
    origin = Origin(profile.start, profile.end, profile.horizon)
    holdouts = holdout_origins(profile, settings.evaluate) if settings.evaluate else []

    draft = make_run(runner, data, settings, origin)
    run = draft.run.including(_aggregate(runner, draft.run, settings))
    evaluation, notices = None, profile.notices + settings.notices() + draft.notices
    if holdouts:
        scores, evaluation, said = evaluate(runner, data, settings, draft.run, holdouts)
        run, notices = run.including(scores), notices + said

    findings = Findings(
        tally=draft.tally,
        evaluation=evaluation,
        notices=notices,
        temporal_weight=draft.temporal_weight,
        learning=draft.learning,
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
