"""Learns across the leaves of all shards from an origin, and tries the result on what came after it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Floats
from tallycast.core.origin import Origin
from tallycast.core.shard import SERIES_ID, Shard
from tallycast.leaves.forecasting import CoarseInterval, known_at
from tallycast.models import forecast_panel
from tallycast.models.learning import weights
from tallycast.models.learning.history import Groups
from tallycast.models.learning.learner import Learned, learn
from tallycast.models.learning.sample import Sample, draw_sample, find_groups
from tallycast.settings.forecast import ForecastSettings
from tallycast.store.learning import Learning


@dataclass(frozen=True)
class Lessons:
    """All that is learned from one origin."""

    learned: Learned | None
    summary: Learning
    groups: Groups
    """Of every series."""
    sample: Sample
    """The part of the sample on which a backtest is scored."""


def learn_from_shards(
    shards: Iterable[Shard],
    series: pa.Table,
    keys: list[str],
    origin: Origin,
    settings: ForecastSettings,
    coarse: CoarseInterval | None,
) -> Lessons:
    horizons = []

    def known(shard: Shard) -> Sample:
        found = known_at(shard, origin, coarse)
        horizons.append(found.horizon)
        return Sample(shard.first + np.arange(len(shard.actual)), found.usable, found.regressors)

    sample = draw_sample(map(known, shards), series.select(keys), origin.horizon)
    groups, labels = find_groups(series.drop_columns(SERIES_ID), sample.ids)
    sampled = {name: codes[sample.ids] for name, codes in groups.items()}
    learned, summary = learn(sample, sampled, labels, horizons[0], settings)
    periods = sample.actual.end - sample.actual.start + 1
    scored = min(len(sample.ids), weights.MOST_SERIES, weights.MOST_VALUES // periods)
    return Lessons(learned, summary, groups, sample.take(np.arange(scored)))


def score_backtest(
    shards: Iterable[Shard],
    sample: Sample,
    groups: Groups,
    learned: Learned,
    origin: Origin,
    settings: ForecastSettings,
    coarse: CoarseInterval | None,
) -> weights.CandidateErrors | None:
    """Forecast the sample from `origin` with every member, and compare with the lead's actuals."""
    after = Origin(origin.start, origin.end + origin.horizon, 1)
    start, horizon = sample.actual.end, learned.horizon
    outcome: Floats = np.full((len(sample.ids), horizon), np.nan)
    for shard in shards:
        here = np.flatnonzero((sample.ids >= shard.first) & (sample.ids < shard.first + len(shard.actual)))
        if len(here):
            actual = known_at(shard.take(sample.ids[here] - shard.first), after, coarse).usable
            outcome[here] = actual.matrix(start, start + horizon)
    if np.isnan(outcome).all():
        return None
    own = forecast_panel(sample.actual, horizon, settings.alone(), regressors=sample.regressors).prediction
    sampled = {name: codes[sample.ids] for name, codes in groups.items()}
    return weights.score_candidates(sample, own, sampled, learned, outcome)
