"""Compiles the later stages' kernels in a second process, while the first run after an install goes on.

Numba compiles on one core. This process calls the kernels on toy data, and the run then finds them on disk.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from tallycast.core.calendar import Calendar
from tallycast.core.cores import cores
from tallycast.core.panel import Panel
from tallycast.runtime.child_processes import tethered, when_released
from tallycast.settings.config import Settings


@contextmanager
def precompiling(settings: Settings) -> Iterator[None]:
    """The second process starts only when a kernel turns out not to be on disk."""
    stages = ["learning"] * settings.forecast.learns + ["models"]
    stages += ["temporal"] * (settings.temporal is not None) + ["measures", "limits"]

    class Starter(event.Listener):  # type: ignore[misc]
        started = cores() < 2

        def on_start(self, _: Any) -> None:
            if not self.started:
                self.started = True
                with suppress(OSError):
                    child.enter_context(tethered(__name__, stages, os.environ, subprocess.DEVNULL))

        def on_end(self, _: Any) -> None:
            pass

    with ExitStack() as child, event.install_listener("numba:compile", Starter()):
        yield


def call_kernels(stage: str) -> None:
    """Through the functions that a run calls, so that the arguments have the same types."""
    values = 10 + np.arange(48.0) % 12 + np.arange(48.0) % 5
    toy = Panel.from_matrix(Calendar("month"), len(values), values[None])
    if stage == "temporal":
        from tallycast.reconcile.temporal.accumulation import Accumulation
        from tallycast.reconcile.temporal.denton import DentonProblem, first_choice, solve
        from tallycast.settings.temporal import MethodSettings

        quarters = Accumulation.of(toy.calendar, toy.calendar.at("quarter"), toy.starts, toy.lengths)
        problem = DentonProblem(quarters, values, quarters.totals(values) + 1, np.ones(1, bool))
        solve(problem, first_choice(MethodSettings.model_validate({}), 1))
    elif stage == "learning":
        from tallycast.models.learning import row_sums

        rows, phase = values[None], np.arange(len(values)) % 12
        row_sums.local_level(rows, rows, 12)
        row_sums.window_sums(rows, 1, 0)
        row_sums.of_other_cycles(rows, values, phase)
        row_sums.by_group(rows, phase, 1)
        row_sums.smoothed_levels(rows, rows, 0.5)
    elif stage == "models":
        from tallycast.models import forecast_panel
        from tallycast.settings.forecast import ForecastSettings

        # No zeros and no outliers: the run itself begins by compiling the kernels for those.
        for family in ("esm", "theta", "intermittent"):
            forecast_panel(toy, 1, ForecastSettings(models=(family,), outliers="keep"))
    elif stage == "measures":
        from tallycast.measures import statistics_of_fit

        statistics_of_fit(toy, toy.like(values + 1), np.ones(1, np.int64))
    else:
        from tallycast.core.limits import BANDS, SCORES, Distribution, OutcomeShape

        Distribution(
            values[None], values[None], np.ones((1, 1), bool), OutcomeShape(np.zeros((BANDS, len(SCORES))))
        ).limits(95)


def _stop() -> None:
    with global_compiler_lock:  # Not in the middle of writing a kernel to the cache.
        os._exit(0)


if __name__ == "__main__":
    import gc

    gc.disable()
    when_released(_stop)
    for name in sys.argv[1:]:
        call_kernels(name)
    os._exit(0)
