"""The standard error of a bottom-up forecast, by each method but `same`, which is the direct forecast's."""

import numpy as np

from tallycast.aggregate.bottom_up import add_up, divisor
from tallycast.aggregate.calibration import calibrated_variance, can_calibrate
from tallycast.aggregate.direct import forecast_directly
from tallycast.aggregate.sums import Sums
from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Bits, Floats
from tallycast.core.flags import Flag
from tallycast.errors import TallycastError
from tallycast.store.run import Run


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


def calibrated(
    run: Run, errors: Sums, sums: Sums, timeline: Timeline, average: bool, direct_std: Floats
) -> tuple[Floats, Bits]:
    """A group with too few past errors takes the direct forecast's, and a flag."""
    if np.isnan(errors["grown"]).all():
        errors = errors | {"grown": errors["independent"] * _direct_growth(run, sums)}
    std = np.sqrt(
        calibrated_variance(errors, timeline, sums["series"] if average else 1.0, run.rules.backtest)
    )
    trusted = np.broadcast_to(can_calibrate(errors)[:, None], std.shape)
    kept = trusted | np.isnan(direct_std)
    return np.where(kept, std, direct_std), ~trusted * np.uint32(Flag.UNCALIBRATED)


def _direct_growth(run: Run, sums: Sums) -> Floats:
    """Forecasts made elsewhere without standard errors do not say how their errors grow with the lead."""
    fine = Timeline.of(run, None)
    _, std = forecast_directly(add_up(sums, fine, average=False), fine, run.rules)
    first = std[:, fine.history, None]
    return np.asarray(np.divide(std, first, np.ones_like(std), where=first > 0) ** 2)
