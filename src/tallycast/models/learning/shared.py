"""The `shared` model: a series' level, times the factors that it shares with like series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Bools, Floats, ratio
from tallycast.models.learning import cycles
from tallycast.models.learning.cycles import Cycle
from tallycast.models.learning.growth_and_levels import (
    Growth,
    SmoothedLevels,
    find_levels,
    growth_factor,
    learn_growth,
)
from tallycast.models.learning.history import History
from tallycast.models.learning.input_effects import (
    InputEffects,
    coefficients,
    find_scales,
    input_factor,
    learn_effects,
    standardised,
)
from tallycast.models.learning.patterns import PatternStep, apply_cycle, learn_cycle

_FEWEST_SPIKED, _STRETCHES = 20, 6
_MOST_SPIKES = (0.15, 1.0)

Watcher = Callable[[Cycle, Floats, Floats, Floats], None]
"""Hears each cycle that was found, the demand, the factors before it, and its own."""


@dataclass
class SharedModel:
    cycles: dict[str, dict[str, PatternStep]]
    growth: Growth | None = None
    effects: InputEffects | None = None
    pooled_loss: Floats | None = None
    spikes: Floats | None = None


@dataclass(frozen=True)
class SharedFit:
    """The model's view of some series. Factors and inputs run through the lead."""

    y: Floats
    """The demand that the levels follow."""
    factor: Floats
    yearly: Floats
    """The part of `factor` that is the yearly season."""
    regressors: Floats
    """The part that inputs and events make."""
    inputs: Floats
    beta: Floats
    beyond: Bools
    """By series: whether an input in its lead lies outside what the sample has seen."""
    levels: SmoothedLevels
    uplift: Floats
    """A column of factors that give back the demand which cleaning takes from like series."""

    def predict(self) -> Floats:
        """Each period of the history from the level before it, and then the lead."""
        level, periods = self.levels.mixed, self.y.shape[1]
        return level.take(np.minimum(np.arange(self.factor.shape[1]), periods), axis=1) * self.factor


def learn_shared(history: History, watch: Watcher) -> tuple[SharedModel, SharedFit]:
    model = SharedModel({})
    return model, _fit(history, model, watch)


def apply_shared(history: History, model: SharedModel) -> SharedFit:
    return _fit(history, model, None)


def _fit(history: History, model: SharedModel, watch: Watcher | None) -> SharedFit:
    """Each kind of factor comes from what those before it leave. With `watch`, `model` is filled in."""
    factor = history.lengths.copy()

    def remove(found: list[Cycle], y: Floats) -> Floats:
        together = np.ones(factor.shape)
        for cycle in found:
            if watch:
                steps, own = learn_cycle(history, y, factor, cycle)
                if steps:
                    model.cycles[cycle.name] = steps
                    watch(cycle, y, factor, own)
            else:
                own = apply_cycle(history, y, factor, cycle, model.cycles.get(cycle.name, {}))
            np.multiply(factor, own, out=factor)
            together *= own
        return together

    width = cycles.level_width(history.calendar)
    if weekly := cycles.weekly_cycles(history):
        remove(weekly, history.robust(factor, width))

    scales = find_scales(history) if watch else model.effects.scales if model.effects else {}
    (x, beyond), beta = standardised(history, scales), np.zeros((len(history), 0))
    if watch and scales:
        model.effects, beta = learn_effects(history, x, factor, scales)
    elif model.effects:
        beta = coefficients(history, x, factor, model.effects)
    inputs = input_factor(x, beta)
    factor *= inputs

    events = remove(cycles.event_cycles(history), history.actual)
    remove(cycles.date_cycles(history), history.actual)
    # Alone, a young series cannot tell its first peak from a spike, so its cleaning is passed over.
    y = np.where(history.young[:, None], history.actual, history.robust(factor, width))
    yearly = remove(cycles.yearly_cycles(history), y)

    y = history.robust(factor, width)
    if watch:
        model.growth = learn_growth(history, y, inputs * history.lengths, factor)
    if model.growth:
        factor *= growth_factor(history, y, inputs * history.lengths, model.growth)
    levels = find_levels(history, y, factor, model.pooled_loss)
    if watch:
        model.pooled_loss, model.spikes = levels.pooled_loss, _usual_spikes(history, y)
    assert model.spikes is not None
    uplift = 1 + model.spikes[history.intermittent.astype(np.int64), None]
    return SharedFit(y, factor, yearly, inputs * events, x, beta, beyond, levels, uplift)


def _usual_spikes(history: History, y: Floats) -> Floats:
    """For steady series and for intermittent ones: the demand that was cut as spikes, over what is left.

    One series' bulk order will not come again, but over many series some will. It is the median over
    stretches of the history, which neither one typo nor one shock to all series can move.
    """
    shares, cut = np.zeros(2), np.maximum(history.actual - y, 0)
    stretch = np.arange(history.periods) * _STRETCHES // history.periods
    for kind, series in enumerate((~history.intermittent, history.intermittent)):
        if (cut[series] > 0).any(axis=1).sum() >= _FEWEST_SPIKED:
            lost, kept = (
                np.bincount(stretch, np.nansum((x * history.scale)[series], axis=0)) for x in (cut, y)
            )
            shares[kind] = min(np.median(ratio(lost.astype(np.float64), kept)), _MOST_SPIKES[kind])
    return shares
