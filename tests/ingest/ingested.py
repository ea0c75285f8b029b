"""Runs ingest on a table, and gives back what it wrote in a form that is easy to assert on."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tallycast.core.packing import unpack
from tallycast.core.shard import Profile, Shard
from tallycast.ingest import ingest
from tallycast.settings.data import DataSettings


@dataclass
class Ingested:
    out: Path
    profile: Profile
    series: pa.Table
    shards: list[Shard]

    def by_key(self, panel_of):
        """Each series' values under its key, with None for a missing one."""
        columns = [self.series[key].to_pylist() for key in self.profile.by]
        keys = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True)) or [()]
        panels = [panel_of(shard) for shard in self.shards]
        rows = [panel.series(i).tolist() for panel in panels for i in range(len(panel))]
        return {key: [None if np.isnan(x) else x for x in row] for key, row in zip(keys, rows, strict=True)}

    @property
    def actual(self):
        return self.by_key(lambda shard: shard.actual)

    @property
    def span(self):
        label = self.profile.calendar.label
        return label(self.profile.start), label(self.profile.end - 1)

    @property
    def notices(self):
        return "\n".join(self.profile.notices)


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def ingested(folder, content, *, horizon=2, shard_size=None, history=None, **keys):
    """Ingest a path, or text that is saved as sales.csv. By default it is monthly `sales` by `shop`."""
    path = content if isinstance(content, Path) else write(folder / "sales.csv", content)
    defaults = {"by": "shop", "interval": "month"} | (
        {} if keys.get("layout") == "wide" else {"value": "sales"}
    )
    out = Path(mkdtemp(dir=folder))
    data = DataSettings(path=path, **defaults | keys)
    profile = ingest(data, horizon, out, shard_size=shard_size, history=history)
    shards = [unpack(Shard, file) for file in sorted((out / "shards").iterdir())]
    return Ingested(out, profile, pq.read_table(out / "series.parquet"), shards)
