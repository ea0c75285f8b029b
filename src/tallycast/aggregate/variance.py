"""The standard error of a bottom-up forecast by each method, and the distribution that goes with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tallycast.aggregate.bottom_up import divisor, nonnegative
from tallycast.aggregate.calibration import PeriodCovariance, can_calibrate, covariance
from tallycast.aggregate.direct import direct_growth
from tallycast.aggregate.sums import Sums
from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Bits, Floats
from tallycast.core.flags import Flag
from tallycast.core.limits import Distribution, OutcomeShape
from tallycast.errors import TallycastError
from tallycast.store.run import Rules


def proportional(predict: Floats, direct: Floats, direct_std: Floats) -> tuple[Floats, Bits]:
    ratio = np.divide(predict, direct, np.ones_like(direct), where=direct != 0)
    return np.abs(ratio) * direct_std, (direct == 0) * np.uint32(Flag.DIRECT_ZERO)


def summed(sums: Sums, timeline: Timeline, average: bool) -> Floats:
    if np.isnan(sums["variance"]).all():
        raise TallycastError(
            "The variance `sum` needs the standard errors of the leaves, and these have none. "
            "Set data.std in the config, or ask for another variance."
        )
    fine = np.where(np.isnan(sums["series"]), 0, sums["variance"] / divisor(sums, average) ** 2)
    return np.sqrt(timeline.add_past_and_lead(fine, 0, fine, power=2))


@dataclass(frozen=True)
class Uncertainty:
    """What the past errors of some groups say of their totals, or of their averages. It reads no file."""

    errors: Sums
    sums: Sums
    """Only `nonnegative` is needed, with `series` for an average. `moved` and `filled` count if present."""
    timeline: Timeline
    rules: Rules
    average: bool = False

    @cached_property
    def covariance(self) -> PeriodCovariance:
        errors = self.errors
        # Forecasts made elsewhere without standard errors do not say how their errors grow with the lead.
        if (unknown := np.isnan(errors["grown"][:, -1])).any() and "filled" in self.sums:
            growth = direct_growth(self.sums["filled"][unknown], self.timeline.fine, self.rules)
            errors = errors | {"grown": errors["grown"].copy()}
            errors["grown"][unknown] = errors["independent"][unknown] * growth
        return covariance(errors, self.timeline, self.rules, divisor(self.sums, self.average))

    def calibrated(self, fallback: Floats | float = np.nan) -> tuple[Floats, Bits]:
        """The standard errors. A group with too few past errors takes the `fallback`, and a flag."""
        std = np.sqrt(self.covariance.accumulated(self.timeline))
        trusted = np.broadcast_to(can_calibrate(self.errors), std.shape)
        kept = trusted | np.isnan(fallback) | self.covariance.doubt.any(axis=1, keepdims=True)
        return np.where(kept, std, fallback), ~trusted * np.uint32(Flag.UNCALIBRATED)

    @cached_property
    def moved(self) -> Floats | float:
        """In each period shown, how far a hierarchy's method has moved the prediction."""
        if "moved" not in self.sums:
            return 0.0
        moved = np.nan_to_num(self.sums["moved"] / divisor(self.sums, self.average))
        return self.timeline.add_past_and_lead(moved, 0, moved)

    def distribution(self, predict: Floats, std: Floats, known: Floats | float = 0.0) -> Distribution:
        """For the periods shown. `known` is what the actuals so far add to one that straddles the last."""
        timeline = self.timeline
        whole = timeline.nests and (timeline.is_fine or not timeline.averages)
        return self._distribution(predict, std, timeline.sizes, whole, known, self.moved)

    def running(self, predict: Floats, std: Floats, steps: Floats) -> tuple[Distribution, Floats]:
        """Of totals over the first `steps` of the lead, with their standard errors. Takes fine periods."""
        total, spread = self.timeline.running(predict, steps), self.running_std(std, steps)
        moved = self.moved if isinstance(self.moved, float) else self.timeline.running(self.moved, steps)
        whole = not self.timeline.averages and bool((steps == np.round(steps)).all())
        return self._distribution(total, spread, steps, whole, 0.0, moved), np.hypot(spread, moved)

    def running_std(self, std: Floats, steps: Floats) -> Floats:
        total = np.sqrt(self.covariance.running(std[:, self.timeline.fine_history :], steps))
        return total / np.maximum(steps, 1e-9) if self.timeline.averages else total

    def _distribution(
        self,
        predict: Floats,
        std: Floats,
        periods: Floats,
        whole: bool,
        known: Floats | float,
        moved: Floats | float,
    ) -> Distribution:
        floored = nonnegative(self.sums)
        if (model := self.rules.errors) is None:
            return Distribution(predict, std, floored)
        unit = self.errors["unit"] * whole
        if self.average:
            unit = unit * (np.nanmax(self.sums["series"], axis=1, keepdims=True) == 1)
        share = self.errors["share"] / np.sqrt(np.maximum(periods, 1))
        excess = self.covariance.excess_kurtosis / np.maximum(periods, 1)
        tails = (1 - self.errors["share"]) * excess / (1 + excess)
        shape = OutcomeShape(np.array(model.correction), share, unit, known, moved, tails)
        return Distribution(predict, std, floored, shape)
