"""Learns the shared model and the trees from a sample, and describes what they found."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tallycast.core.arrays import Floats
from tallycast.models.driver import cleaned
from tallycast.models.learning.cycles import Cycle
from tallycast.models.learning.gbm import FEWEST_SERIES, FEWEST_VALUES, Trees, train_trees
from tallycast.models.learning.history import Groups, History
from tallycast.models.learning.patterns import observed_indices
from tallycast.models.learning.sample import Sample
from tallycast.models.learning.shared import SharedFit, SharedModel, learn_shared
from tallycast.settings.forecast import ForecastSettings
from tallycast.store.learning import Learning, SharedEffect, SharedSeason

FEWEST_TO_SHARE, _FEWEST_PERIODS = 6, 4
TOO_FEW = f"Each series is forecast alone: shared patterns need {FEWEST_TO_SHARE} series with demand."

_GROUPS_SHOWN = 6


@dataclass(frozen=True)
class Learned:
    start: int
    """The first period that was learned from. Every table of factors begins there."""
    horizon: int
    groupings: list[str]
    shared: SharedModel
    trees: Trees | None


def learn(
    sample: Sample, groups: Groups, labels: dict[str, list[str]], horizon: int, settings: ForecastSettings
) -> tuple[Learned | None, Learning]:
    """`groups` are those of the sample's series, and `labels` name them."""
    actual = sample.actual
    if len(actual) < FEWEST_TO_SHARE:
        return None, Learning(remark=TOO_FEW)
    if actual.end - actual.start < _FEWEST_PERIODS or not horizon:
        return None, Learning(remark="Each series is forecast alone: the history is too short to learn from.")
    seen = cleaned(actual, settings.alone(), sample.regressors)
    history = History.of(actual, seen, sample.regressors, groups, actual.start, horizon)
    found: list[tuple[Cycle, Floats, Floats, Floats]] = []
    model, fit = learn_shared(
        history, lambda cycle, y, before, own: found.append((cycle, y, before.copy(), own))
    )
    trees = train_trees(history, fit) if "gbm" in settings.models else None

    used = {name for steps in model.cycles.values() for step in steps.values() for name in step.groups}
    used |= set(model.growth.groups if model.growth else ()) | set(
        model.effects.groups if model.effects else ()
    )
    summary = Learning(
        series=len(actual),
        trees=trees is not None,
        groupings=[name for name in groups if name in used],
        growth=100 * np.expm1(model.growth.rate) if model.growth else 0,
        effects=_input_effects(model, fit),
    )
    for cycle, y, before, own in found:
        summary.effects += _event_effects(cycle, own)
        if cycle.shown:
            summary.seasons += _seasons(history, model, labels, cycle, y, before)
    if "gbm" in settings.models and not trees:
        summary.remark = f"gbm needs {FEWEST_SERIES} series and {FEWEST_VALUES:,} values, and was left out."
    return Learned(history.start, horizon, list(groups), model, trees), summary


def _seasons(
    history: History,
    model: SharedModel,
    labels: dict[str, list[str]],
    cycle: Cycle,
    y: Floats,
    before: Floats,
) -> list[SharedSeason]:
    """That of all series, and those of the largest groups of the first grouping that has its own."""
    assert cycle.shown is not None
    shared = {name for step in model.cycles[cycle.name].values() for name in step.groups}
    if not shared:
        return []
    places, names = cycle.shown.places[: history.periods], cycle.shown.names
    everyone = observed_indices(history, y, before, cycle, np.zeros(len(history), np.int64), places)
    rows = {"All series": everyone[0]}
    if grouping := next((name for name in history.groups if name in shared), None):
        codes = history.groups[grouping]
        indices = observed_indices(history, y, before, cycle, codes, places)
        largest = np.argsort(-np.bincount(codes, history.scale[:, 0]), kind="stable")[:_GROUPS_SHOWN]
        rows |= {f"{grouping} = {labels[grouping][code]}": indices[code] for code in largest}
    known = np.flatnonzero(~np.isnan(everyone[0]))
    return [
        SharedSeason(
            cycle=cycle.name,
            group=group,
            labels=[names[k] for k in known],
            indices=row[known].round(3).tolist(),
        )
        for group, row in rows.items()
        if len(known) > 1 and not np.isnan(row[known]).any()
    ]


def _input_effects(model: SharedModel, fit: SharedFit) -> list[SharedEffect]:
    effects = []
    for beta, (name, scale) in zip(
        fit.beta.T, model.effects.scales.items() if model.effects else (), strict=True
    ):
        share = min(scale.step, 0.1)
        step = f"{100 * share:g}% higher" if scale.logged else f"{scale.step:g} more"
        change = (np.log1p(share) if scale.logged else scale.step) / scale.unit
        effects.append(_effect(name, step, np.exp(np.clip(beta * change, -9, 9)), "input"))
    return effects


def _event_effects(cycle: Cycle, factor: Floats) -> list[SharedEffect]:
    usual = factor[:, cycle.phase == 0].mean(axis=1) if cycle.events and (cycle.phase == 0).any() else 1
    return [
        _effect(
            name, "while it lasts", factor[:, cycle.phase == phase].mean(axis=1) / (usual + 1e-12), "event"
        )
        for phase, name in enumerate(cycle.events, start=1)
    ]


def _effect(name: str, step: str, factors: Floats, kind: Literal["input", "event"]) -> SharedEffect:
    low, change, high = (100 * (np.quantile(factors, [0.1, 0.5, 0.9]) - 1)).round(1).tolist()
    return SharedEffect(name=name, kind=kind, step=step, change=change, low=low, high=high)
