"""Forecasts a panel on all cores, in blocks small enough for all their candidates to be held at once."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from tallycast.core.arrays import Floats, Ints
from tallycast.core.flags import Flag
from tallycast.core.kernels import in_parallel
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction, never_negative
from tallycast.core.shard import Regressors
from tallycast.models.combine import blend, carry_errors, combined, holdout_errors, selected
from tallycast.models.fit import Fit, Members
from tallycast.models.pool import pool_of
from tallycast.models.preparation.prepare import prepare
from tallycast.models.preparation.regression import design, extrapolated
from tallycast.models.standard_errors import least_standard_errors, standard_errors
from tallycast.settings.forecast import ForecastSettings

_BLOCK_VALUES = 40_000


def forecast_block(
    y: Panel, x: Floats, holdout: Ints, settings: ForecastSettings
) -> tuple[Prediction, Members, Floats]:
    """`y` runs through the lead, as NaN. `holdout` is each series' first period that `select` hides."""
    prepared = prepare(y, x, settings)
    problem, series = prepared.problem, prepared.series
    fits = pool_of(settings.models).fit(problem)
    if settings.strategy == "select":
        shares = selected(fits, holdout_errors(y, x, holdout, settings)[:, series])
    else:
        shares = combined(prepared, fits, settings)
    mixed = blend(problem, fits.candidates, shares)
    if settings.strategy == "combine":
        carry_errors(problem, mixed)

    members = Members.of(prepared, fits.candidates, shares)
    # Akaike's final prediction error: each parameter that was fitted to the errors has made them smaller.
    optimism = 1 + members.parameter_counts()[series] / problem.y.count(~np.isnan(problem.y.values))
    std = standard_errors(prepared, prepared.usual, mixed) * np.repeat(np.sqrt(optimism), problem.y.lengths)
    made = prepared.prediction(prepared.adjustment.restore(mixed.predict), std)
    np.maximum(made.std, least_standard_errors(y), out=made.std)
    failed = np.isin(np.arange(len(y)), series[fits.failed])
    made.flags[np.repeat(failed, y.lengths)] |= np.uint32(Flag.FALLBACK)
    clipped = (made.predict.values < 0) & np.repeat(never_negative(y, settings.sign), y.lengths)
    made.predict.values[clipped] = 0
    made.flags[clipped & np.isnan(y.values)] |= np.uint32(Flag.CLIPPED)
    return made, members, prepared.summable(y)


def cleaned(
    actual: Panel, settings: ForecastSettings, regressors: Regressors, recurring: bool = False
) -> Panel:
    """The history as the models would see it, with the effects of the regressors still in it.

    With `recurring`, the outliers that keep coming stay, as they must in a history that is to be summed.
    """
    values = np.empty(len(actual.values))

    def clean_block(a: int, b: int, block: Panel, x: Floats) -> None:
        prepared, rows = prepare(block, x, settings), slice(actual.offsets[a], actual.offsets[b])
        values[rows] = prepared.summable(block) if recurring else prepared.cleaned.values

    _in_blocks(clean_block, actual, regressors)
    return actual.like(values)


def forecast_panel(
    actual: Panel,
    horizon: int,
    settings: ForecastSettings,
    *,
    select: int | None = None,
    regressors: Regressors | None = None,
) -> Fit:
    """Predict each period of the history from those before it, and `horizon` periods of lead.

    `select` is how many last periods `strategy: select` holds back to choose on. By default it is the
    horizon, up to a third of the series.
    """
    given = regressors or Regressors()
    y = actual.between(None, actual.end + horizon)
    held = np.clip(actual.lengths // 3, 1, max(horizon, 1)) if select is None else np.full(len(y), select)
    predict, std, flags = np.empty(len(y.values)), np.empty(len(y.values)), np.empty(len(y.values), np.uint32)
    seen, summable = np.empty(len(y.values)), np.empty(len(y.values))
    parameters = np.empty(len(y), np.int64)
    blocks: dict[int, Members] = {}

    def forecast_one(a: int, b: int, block: Panel, x: Floats) -> None:
        rows = slice(y.offsets[a], y.offsets[b])
        part, blocks[a], summable[rows] = forecast_block(block, x, actual.end - held[a:b], settings)
        predict[rows], std[rows], seen[rows] = part.predict.values, part.std, part.cleaned
        flags[rows] = part.flags | extrapolated(block, x[: len(given.inputs)]) * np.uint32(Flag.EXTRAPOLATED)
        parameters[a:b] = blocks[a].parameter_counts()

    _in_blocks(forecast_one, y, given)
    labels, names = pool_of(settings.models).labels, [*given.inputs, *given.events]
    history = y.like(summable).between(None, actual.end)
    return Fit(Prediction(y.like(predict), std, flags, seen), history, parameters, labels, names, blocks)


def _in_blocks(work: Callable[[int, int, Panel, Floats], None], y: Panel, regressors: Regressors) -> None:
    """Call `work` with the bounds of each block of series, the block, and the design of its regressors."""

    def run(first: int, last: int, offsets: Ints) -> None:
        cuts = np.searchsorted(offsets, np.arange(offsets[first], offsets[last], _BLOCK_VALUES)[1:])
        for a, b in pairwise([first, *sorted(set(cuts.tolist()) - {last}), last]):
            block = _part(y, a, b)
            inputs = {name: _part(panel, a, b) for name, panel in regressors.inputs.items()}
            work(a, b, block, design(Regressors(inputs, regressors.events), block))

    in_parallel(run, y.offsets)


def _part(panel: Panel, first: int, last: int) -> Panel:
    """A copy, because a kernel is compiled anew for an array that is read-only or strided."""
    offsets = panel.offsets[first : last + 1]
    values = panel.values[offsets[0] : offsets[-1]].astype(np.float64)
    return Panel(panel.calendar, panel.end, offsets - offsets[0], values)
