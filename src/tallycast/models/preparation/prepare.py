"""Turns a block of series into a problem for the models, and their answers back into a prediction."""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Bits, Bools, Floats, Ints, offsets_of, ranges, ratio
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction, never_negative, rare_returns
from tallycast.models.preparation.adjustment import Adjustment
from tallycast.models.preparation.closures import Closures, find_closures
from tallycast.models.preparation.effects import Effects, find_effects
from tallycast.models.preparation.screening import Screening, plain_forecast, screen
from tallycast.models.problem import FitProblem
from tallycast.settings.forecast import ForecastSettings

# A gain in log-likelihood.
_EVIDENCE_AGAINST_LENGTHS = 3.0


@dataclass(frozen=True)
class Prepared:
    cleaned: Panel
    """The block, with its returns and outliers replaced."""
    flags: Bits
    """By series of the block."""
    closures: Closures
    lengths: Floats
    """By value of the block: the length of its period against the usual one, where that matters."""
    trading: Panel
    """The block per usual length, and missing where it is closed."""
    screening: Screening
    series: Ints
    """The series of the block that the problem holds."""
    rows: Ints
    """The values of the block that the problem holds."""
    problem: FitProblem
    effects: Effects
    scale: Floats
    adjustment: Adjustment
    """From the problem's units to the block's. It includes the scale."""

    @property
    def regressors(self) -> Bools:
        """By series of the block, and by regressor: whether it has an effect."""
        kept = self.closures.shut_by.copy()
        kept[self.series] |= self.effects.regressors
        return kept

    @property
    def usual(self) -> Floats:
        """By value of the problem, in the block's units: what its errors are measured against."""
        return self.effects.usual * self.scale

    def summable(self, actual: Panel) -> Floats:
        """`cleaned`, but with the outliers that keep coming, as a history that is to be summed needs them."""
        values = self.cleaned.values.copy()
        replaced = np.abs(values - actual.values)[self.rows] > 0
        values[self.rows[replaced]] = self.usual[replaced]
        return values

    def prediction(self, modelled: Floats, modelled_std: Floats) -> Prediction:
        """The whole block's, from the problem's in the block's units."""
        y, effects, (off_season, shut, _, ended) = self.cleaned, self.effects, self.closures
        predict, std = (values * self.lengths for values in plain_forecast(self.trading, self.screening))
        doubt = effects.doubt + effects.relative_doubt * (modelled / self.scale) ** 2
        predict[self.rows], std[self.rows] = modelled, np.hypot(modelled_std, np.sqrt(doubt) * self.scale)
        for closed in (off_season, shut):
            if closed.any():
                predict[closed], std[closed] = _trickle(y, closed)
        if ended.any():
            over = np.repeat(ended > 0, y.lengths) & np.isnan(y.values) & ~_before_a_value(y)
            predict[over] = 0
            std[over] /= np.sqrt(np.repeat(1 + ended * 12 / y.calendar.per_year, y.lengths)[over])
        flags = np.repeat(self.flags, y.lengths) | off_season * np.uint32(Flag.OFF_SEASON)
        return Prediction(y.like(predict), std, flags, y.values)


def prepare(actual: Panel, x: Floats, settings: ForecastSettings) -> Prepared:
    """`actual` runs through the lead, as NaN, and `x` has a row like it for each regressor."""
    outliers = settings.outliers == "auto"
    returns = rare_returns(actual) & never_negative(actual, settings.sign) & outliers
    y = actual.like(np.where(np.repeat(returns, actual.lengths) & (actual.values < 0), 0, actual.values))
    # The intermittent models alone are asked for a flat rate.
    closures = find_closures(y, x, seasons=set(settings.models) != {"intermittent"})
    period_lengths = relative_lengths(y)
    trading = y.like(np.where(closures.off_season | closures.shut, np.nan, y.values / period_lengths))

    found = screen(trading)
    series = np.flatnonzero(found.flags == 0)
    lengths, zeros = (y.lengths - found.skip)[series], found.zeros[series]
    rows = ranges(y.offsets[series + 1] - lengths, lengths)
    scale = np.repeat(found.scale[series], lengths)
    scaled = Panel(y.calendar, y.end, offsets_of(lengths), trading.values[rows] / scale)
    effects = find_effects(scaled, zeros, x[:, rows], outliers)

    scale *= period_lengths[rows]
    odd = np.abs(effects.cleaned - scaled.values) > 0
    y.values[rows[odd]] = (effects.cleaned * scale)[odd]
    flags = (
        found.flags | returns * np.uint32(Flag.RETURNS) | (closures.ended > 0) * np.uint32(Flag.DISCONTINUED)
    )
    flags[series] |= scaled.any(odd) * np.uint32(Flag.OUTLIER)
    zeros = ratio(
        scaled.count(effects.cleaned == 0).astype(np.float64), scaled.count(~np.isnan(scaled.values))
    )
    launched = (y.count(trading.values == 0)[series] > scaled.count(scaled.values == 0)) & (
        scaled.count(~np.isnan(scaled.values)) < y.calendar.per_year
    )
    problem = FitProblem.of(scaled.like(effects.adjusted), zeros, launched)
    adjustment = Adjustment(scale, np.zeros(len(rows))).after(effects.adjustment)
    return Prepared(
        y, flags, closures, period_lengths, trading, found, series, rows, problem, effects, scale, adjustment
    )


def relative_lengths(y: Panel) -> Floats:
    """By value: the weeks in its period against the usual number, on a calendar of whole weeks, or else 1.

    A series that is clearly smoother as it stands, such as an average or a stock, has 1 too.
    """
    calendar = y.calendar
    if not calendar.whole_weeks or calendar.per_year > 12:
        return np.ones(len(y.values))
    lengths = calendar.lengths(y.periods()) * calendar.per_year / 364
    change = np.diff(np.log(np.where(y.values > 0, y.values, np.nan)), prepend=np.nan)
    change[y.offsets[:-1][y.lengths > 0]] = np.nan
    expected = np.diff(np.log(lengths), prepend=0)
    known = ~np.isnan(change) & (expected != 0)
    as_it_is, per_length = (
        np.bincount(y.owners()[known], e[known] ** 2, len(y)) + 1e-12 for e in (change, change - expected)
    )
    unaffected = y.count(known) / 2 * np.log(per_length / as_it_is) > _EVIDENCE_AGAINST_LENGTHS
    return np.where(np.repeat(unaffected, y.lengths), 1.0, lengths)


def _trickle(y: Panel, closed: Bools) -> tuple[Floats, Floats]:
    """For each of the `closed` values: the mean and the standard deviation of its series' such values."""
    values = np.where(closed, y.values, np.nan)
    mean = _by_value_mean(y, values)
    variance = _by_value_mean(y, np.where(np.isnan(values), np.nan, ratio(values - mean, mean) ** 2))
    return mean[closed], (np.sqrt(variance) * mean)[closed]


def _by_value_mean(y: Panel, values: Floats) -> Floats:
    seen = ~np.isnan(values)
    totals = np.bincount(y.owners()[seen], values[seen], len(y)).astype(np.float64)
    return np.repeat(ratio(totals, y.count(seen)), y.lengths)


def _before_a_value(y: Panel) -> Bools:
    """By value: whether its series has an observation at or after it."""
    seen = np.cumsum(~np.isnan(y.values))
    return np.asarray(seen - ~np.isnan(y.values) < seen[y.offsets[1:] - 1][y.owners()])
