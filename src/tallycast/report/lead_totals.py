"""Each series' total over the lead. A run keeps them, so that the explorer can rank a million at once."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tallycast import sql
from tallycast.core.arrays import Floats
from tallycast.core.shard import SERIES_ID
from tallycast.store.run import Run

_FILE = "lead_totals.parquet"


def lead_totals(run: Run) -> Floats:
    """A run that has not kept them adds up its forecasts."""
    if _FILE in run.files:
        return np.asarray(run.read(_FILE)["total"])
    files = ", ".join(map(sql.file_literal, run.paths("forecasts", run.shards)))
    lead = sql.literal(run.profile.calendar.label(run.profile.end))
    with sql.connect() as connection:
        found = connection.execute(sql.query("explorer_lead_totals", files=files, lead=lead)).fetchnumpy()
    totals = np.zeros(run.profile.series)
    totals[found[SERIES_ID]] = found["total"]
    return totals


def keep_lead_totals(run: Run, folder: Path) -> None:
    pq.write_table(pa.table({"total": lead_totals(run)}), folder / _FILE, use_dictionary=False)
