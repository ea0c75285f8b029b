"""How far spikes, stock-outs and shocks move a forecast, and how well lasting changes are followed.

    python perf/events.py [SERIES]

Each kind of event is put into clean series of random length, level, season and noise. A figure is the share
whose forecast is within 15% of what it should be: the mean absolute difference from the forecast of the
series without the event, or, after a step, from that times the step. "clean" is the share not flagged.
"""

import sys
from pathlib import Path

import pandas as pd

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from demand_events import EVENTS, INTERVALS, departures, flagged_when_clean

count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
table = {
    interval: {"clean": 1 - flagged_when_clean(interval, count).mean()}
    | {event: (departures(interval, event, count) < 0.15).mean() for event in EVENTS}
    for interval in INTERVALS
}
print(pd.DataFrame(table).round(2).to_string())
