"""The task that reads the data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from tallycast.core.calendar import Interval
from tallycast.core.location import Url
from tallycast.core.shard import Profile
from tallycast.ingest.stage import LIFECYCLE, ingest
from tallycast.runtime.jobs import task
from tallycast.settings.data import DataSettings
from tallycast.store.cache import TaskOutput
from tallycast.store.files import StoredFile
from tallycast.store.run import SERIES

_PROFILE = "profile.json"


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


@dataclass(frozen=True)
class Data:
    """What `read_data` wrote."""

    profile: Profile
    series: StoredFile
    shards: list[StoredFile]
    lifecycle: StoredFile | None = None

    @classmethod
    def of(cls, entry: TaskOutput) -> Self:
        shards = [file for name, file in entry.files.items() if name.startswith("shards/")]
        profile = Profile.model_validate_json(entry[_PROFILE].path.read_bytes())
        return cls(profile, entry[SERIES], shards, entry.files.get(LIFECYCLE))
