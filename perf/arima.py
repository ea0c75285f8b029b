"""CPU time a series and RMSSE of the ARIMA family, against statsforecast's AutoARIMA."""

import time

import psutil
from accuracy_sets import MONTHLY, monthly, options, rmsse, sample, statsforecast, verdict

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.models import forecast_panel
from tallycast.settings.forecast import ForecastSettings


def cpu_seconds() -> float:
    """Of this process and its workers."""
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--series", type=int, default=40, help="how many of each set")
    args = parser.parse_args()
    print("48 months fitted, 24 ahead; each side warmed up first. Target: no slower than AutoARIMA.")
    settings = ForecastSettings(models="arima")
    for name in MONTHLY:
        rows = sample(monthly(args.data, name).to_numpy(), args.series)
        history, actual = rows[:, :48], rows[:, 48:]
        forecast_panel(Panel.of(Calendar("month"), 600, history[:8]), 24, settings)
        started = cpu_seconds()
        fit = forecast_panel(Panel.of(Calendar("month"), 600, history), 24, settings)
        seconds, ours = (cpu_seconds() - started) / len(rows), fit.prediction.predict.matrix(600, 624)
        theirs, peer = statsforecast(args.peers, history, 24, {"AutoARIMA": {"season_length": 12}})[
            "AutoARIMA"
        ]
        print(
            f"{name:10} {seconds * 1e3:4.0f} ms against {peer * 1e3:4.0f} ms  {verdict(seconds <= peer)};"
            f"  RMSSE {rmsse(history, actual, ours):.3f} against {rmsse(history, actual, theirs):.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
