"""The order of the stages that learn across series, from one origin."""

import numpy as np

from tallycast.core.origin import Origin
from tallycast.core.packing import unpack
from tallycast.leaves.forecasting import CoarseInterval
from tallycast.models.learning.learner import FEWEST_TO_SHARE, TOO_FEW
from tallycast.models.learning.weights import CandidateErrors, earn_weights
from tallycast.runtime.runner import Runner
from tallycast.settings.forecast import ForecastSettings
from tallycast.store.learning import MEMBERS, Learning
from tallycast.tasks.ingest import Data
from tallycast.tasks.learning import (
    LEARNED,
    SCORES,
    SUMMARY,
    LearnedFiles,
    learn_across_series,
    score_members,
)

BACKTESTS = 3


def learn(
    runner: Runner,
    data: Data,
    settings: ForecastSettings,
    origin: Origin,
    coarse: CoarseInterval | None,
    backtests: int,
) -> tuple[LearnedFiles | None, Learning | None]:
    """Learn from `origin`, and from earlier ones whose leads then show how far to trust each member.

    Each earlier origin lies one lead before the last, so the run's other backtests find theirs in the cache.
    """
    if not settings.learns or data.profile.series == 1:
        return None, None
    if settings.strategy == "select":
        return None, Learning(remark="Each series is forecast alone, as strategy: select asks.")
    if data.profile.series < FEWEST_TO_SHARE:
        return None, Learning(remark=TOO_FEW)

    origins = [Origin(origin.start, origin.end, origin.horizon)]
    while len(origins) <= backtests and (periods := origins[-1].backtest_periods):
        origins.append(origins[-1].earlier(periods))
    now, *earlier = runner.all(
        learn_across_series(data.shards, data.series, data.profile.by, each, settings, coarse)
        for each in origins
    )
    summary = Learning.model_validate_json(now[SUMMARY].path.read_bytes())
    if LEARNED not in now.files:
        return None, summary
    scored = runner.all(
        score_members(data.shards, output, each, settings, coarse)
        for output, each in zip(earlier, origins[1:], strict=True)
        if LEARNED in output.files
    )
    scores = [unpack(CandidateErrors, output[SCORES].path) for output in scored if SCORES in output.files]
    own, trees = settings.fits_alone, summary.trees
    allowed = np.array([own, own or not trees or "shared" in settings.models, trees])
    summary.backtests, summary.weights = len(scores), earn_weights(scores, allowed)
    weights = {earned.member: earned.weight for earned in summary.weights}
    return LearnedFiles(now, tuple(weights.get(name, 0.0) for name in MEMBERS)), summary
