"""The weights that the members earn in backtests, judged on the series and on their groups alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints, row_means, row_totals
from tallycast.core.prediction import Prediction
from tallycast.models.learning.blending import GBM, OWN, SHARED, MemberForecasts, in_blocks, series_weights
from tallycast.models.learning.history import Groups
from tallycast.models.learning.learner import Learned
from tallycast.models.learning.row_sums import by_group
from tallycast.models.learning.sample import Sample
from tallycast.store.learning import MEMBERS, EarnedWeight

_STEPS = 10
CANDIDATES = np.array([w for w in product(range(_STEPS + 1), repeat=3) if sum(w) == _STEPS]) / _STEPS
"""Every way to share the weight among the members, in tenths."""

MOST_SERIES, MOST_VALUES = 3_000, 600_000
_LOT, _RECENT = 20, 12
_LARGE_ERROR = 5.0
"""An RMSSE beyond this counts less and less, so that no one series decides."""
_PRIOR = np.array([0.4, 0.3, 0.3])
"""The trees build on the shared model, so each counts for less than the series' own models."""
_SHARPNESS, _KEEP, _PRIOR_SPREAD = (25.0, 20.0), 0.8, 0.3
_LEAST_WEIGHT = 0.03


@dataclass(frozen=True)
class CandidateErrors:
    """What one backtest showed."""

    errors: Floats
    """By candidate: the RMSSE of the series and that of their groups."""
    has_trees: bool


def score_candidates(
    series: Sample, own: Prediction, groups: Groups, learned: Learned, outcome: Floats
) -> CandidateErrors | None:
    """`outcome` has a row for each series, with what came in the lead. None if nothing can be scored."""
    count, horizon = outcome.shape
    leads, odds, alone = np.empty((3, count, horizon)), np.empty((count, 1)), np.empty(count, np.bool_)

    def keep(block: Ints, members: MemberForecasts) -> None:
        leads[:, block], odds[block], alone[block] = (
            members.predict[..., -horizon:],
            members.odds,
            members.alone,
        )

    in_blocks(series, own, groups, learned, keep)
    past = series.actual.matrix(learned.start, series.actual.end)
    errors = candidate_errors(past, outcome, leads, odds, alone, groups)
    return CandidateErrors(errors, learned.trees is not None) if np.isfinite(errors).all() else None


def candidate_errors(
    past: Floats, outcome: Floats, leads: Floats, odds: Floats, alone: Bools, groups: Groups
) -> Floats:
    """The groups are the total, those of each grouping, and lots of series that have nothing in common."""
    count, changes = len(past), np.diff(past)
    volume = row_totals(np.abs(past[:, -max(outcome.shape[1], _RECENT) :]))
    codes = [np.arange(count), np.zeros(count, np.int64), np.arange(count) // _LOT, *groups.values()]
    scales, shares = [], []
    for code in codes:
        summed = changes if code is codes[0] else by_group(np.nan_to_num(changes), code, code.max() + 1)
        scale, size = np.sqrt(row_means(summed**2))[:, 0], np.bincount(code, volume[:, 0])
        scales.append(np.where(scale > 0, scale, np.inf))
        shares.append(size / (size.sum() + 1e-300))
    # Small series are forecast for someone too, so half of the weight is shared alike.
    shares[0] = (shares[0] + 1 / count) / 2
    errors = np.empty((len(CANDIDATES), 2))
    for row, candidate in zip(errors, CANDIDATES, strict=True):
        missed = np.nan_to_num(outcome - sum(series_weights(candidate, odds, alone) * leads))
        scores = []
        for code, scale, share in zip(codes, scales, shares, strict=True):
            rmsse = np.sqrt(np.mean(by_group(missed, code, len(scale)) ** 2, axis=1)) / scale
            scores.append((np.log1p(rmsse / _LARGE_ERROR) * share).sum())
        row[:] = scores[0], np.mean(scores[1:])
    return errors


def earn_weights(backtests: Sequence[CandidateErrors], allowed: Bools) -> list[EarnedWeight]:
    """The mean of the candidates, each counting by how well it did. `backtests` begin with the latest.

    A few backtests are weak evidence, so the weights leave the prior only as far as the errors differ.
    """
    candidates = ~CANDIDATES[:, ~allowed].any(axis=1)
    score = -((CANDIDATES - _PRIOR * allowed / _PRIOR[allowed].sum()) ** 2).sum(axis=1) / (
        2 * _PRIOR_SPREAD**2
    )
    logarithms = np.array([np.log(backtest.errors + 1e-9) for backtest in backtests]).reshape(
        -1, len(score), 2
    )
    counts = _KEEP ** np.arange(len(backtests))[:, None, None]
    score -= (logarithms * counts * _SHARPNESS).sum(axis=(0, 2))
    belief = np.exp(score[candidates] - score[candidates].max())
    weights = (belief[:, None] * CANDIDATES[candidates]).sum(axis=0) / belief.sum()
    weights = np.where(weights < _LEAST_WEIGHT, 0, weights)

    pure = [int(CANDIDATES[:, member].argmax()) for member in (OWN, SHARED, GBM)]
    earned = []
    for member, name in enumerate(MEMBERS):
        entry = EarnedWeight(member=name, weight=weights[member] / weights.sum())
        if tried := [k for k, backtest in enumerate(backtests) if backtest.has_trees or member != GBM]:
            relative = np.exp((logarithms[tried, pure[member]] - logarithms[tried, pure[OWN]]).mean(axis=0))
            entry.leaf_error, entry.group_error = relative.round(3).tolist()
        if allowed[member]:
            earned.append(entry)
    return earned
