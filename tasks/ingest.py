"""The tasks that read the data, and draw the sample of it that is backtested."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from tallycast.core.calendar import Interval
from tallycast.core.location import Url
from tallycast.core.packing import pack, unpack
from tallycast.core.shard import Profile, Shard, in_sample
from tallycast.ingest.stage import LIFECYCLE, ingest
from tallycast.runtime.jobs import task
from tallycast.settings.data import DataSettings
from tallycast.store.cache import TaskOutput
from tallycast.store.files import StoredFile
from tallycast.store.run import SERIES

SAMPLE = "sample.npz"
_PROFILE = "profile.json"
_MOST_BACKTESTED = 10_000


@task("Read the data")
def read_data(
    out: Path,
    data: DataSettings,
    horizon: int | None,
    shard_size: int | None,
    history: tuple[Path | Url, Interval] | None,
) -> None:
    profile = ingest(data, horizon, out, shard_size=shard_size, history=history)
    (out / _PROFILE).write_text(profile.model_dump_json(), encoding="utf-8")


@task("Draw the sample")
def sample_shard(out: Path, file: StoredFile, share: float) -> None:
    shard = unpack(Shard, file.path)
    if len(series := np.flatnonzero(in_sample(shard.numbers, share))):
        pack(shard.take(series), out / SAMPLE)


@dataclass(frozen=True)
class Data:
    """What `read_data` wrote."""

    profile: Profile
    series: StoredFile
    shards: list[StoredFile]
    lifecycle: StoredFile | None = None

    @property
    def backtested(self) -> float:
        """The share of the series that show how errors grow, and the temporal weight.

        A lifecycle makes some series' forecasts from others', so it needs them all.
        """
        return 1.0 if self.lifecycle else min(_MOST_BACKTESTED / self.profile.series, 1.0)

    @classmethod
    def of(cls, entry: TaskOutput) -> Self:
        shards = [file for name, file in entry.files.items() if name.startswith("shards/")]
        profile = Profile.model_validate_json(entry[_PROFILE].path.read_bytes())
        return cls(profile, entry[SERIES], shards, entry.files.get(LIFECYCLE))
