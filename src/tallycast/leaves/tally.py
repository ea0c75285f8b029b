"""Counts flags and model families, shard by shard."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa

from tallycast.core.calendar import Calendar, Interval
from tallycast.core.flags import Flag
from tallycast.core.prediction import Prediction
from tallycast.store.summary import Tally


def tally(final: Prediction, models: Mapping[Interval, pa.Table], coarse: Calendar | None) -> Tally:
    by_series = np.bitwise_or.reduceat(final.flags, final.predict.offsets[:-1])
    counts = {str(flag.name).lower(): int(np.count_nonzero(by_series & np.uint32(flag))) for flag in Flag}
    return Tally(
        flags={name: count for name, count in counts.items() if count},
        unmet_windows=_unmet_windows(final, coarse) if coarse and counts["unmet"] else 0,
        families={interval: _families(table) for interval, table in models.items()},
    )


def merge(tallies: Iterable[Tally]) -> Tally:
    flags: Counter[str] = Counter()
    families: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    unmet = 0
    for part in tallies:
        flags.update(part.flags)
        unmet += part.unmet_windows
        for interval, weights in part.families.items():
            for family, weight in weights.items():
                families[interval][family] += weight
    ranked = {
        interval: dict(sorted(w.items(), key=lambda item: -item[1])) for interval, w in families.items()
    }
    return Tally(flags=dict(flags.most_common()), unmet_windows=unmet, families=ranked)


def _families(models: pa.Table) -> dict[str, float]:
    totals = models.group_by("family", use_threads=False).aggregate([("weight", "sum")])
    return dict(zip(map(str, totals["family"].to_pylist()), totals["weight_sum"].to_pylist(), strict=True))


def _unmet_windows(final: Prediction, coarse: Calendar) -> int:
    layout, unmet = final.predict, final.flags & np.uint32(Flag.UNMET) != 0
    windows = coarse.periods(layout.calendar.times(layout.periods()[unmet]))
    return len(np.unique(np.column_stack([layout.owners()[unmet], windows]), axis=0))
