"""CPU time a series of automatic smoothing, and of the default pool, against statsforecast's AutoETS."""

import time

import numpy as np
from accuracy_sets import MONTHLY, monthly, options, sample, statsforecast, verdict

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.models import forecast_panel
from tallycast.settings.forecast import ForecastSettings

HORIZON = 12
TARGET = 50


def seconds_a_series(rows: np.ndarray, settings: ForecastSettings) -> float:
    panel = Panel.of(Calendar("month"), 600, rows)
    forecast_panel(panel, HORIZON, settings)
    started = time.process_time()
    for _ in range(5):
        forecast_panel(panel, HORIZON, settings)
    return (time.process_time() - started) / 5 / len(rows)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--series", type=int, default=100, help="how many of each set")
    args = parser.parse_args()
    print(f"72 months, {HORIZON} ahead. Target: smoothing at least {TARGET}× as fast as AutoETS.")
    print(f"{'':10}{'AutoETS':>12}{'smoothing':>22}{'default pool':>22}")
    for name in MONTHLY:
        rows = sample(monthly(args.data, name).to_numpy(), args.series)
        _, peer = statsforecast(args.peers, rows, HORIZON, {"AutoETS": {"season_length": 12}})["AutoETS"]
        ours = [seconds_a_series(rows, s) for s in (ForecastSettings(models="esm"), ForecastSettings())]
        cells = "".join(f"{seconds * 1e3:11.3f} ms {peer / seconds:6.0f}×" for seconds in ours)
        print(f"{name:10}{peer * 1e3:9.1f} ms{cells}  {verdict(peer / ours[0] >= TARGET)}")


if __name__ == "__main__":
    main()
