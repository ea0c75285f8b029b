"""What a run is asked to do. It names the config, so that every run reads the file afresh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

from tallycast.errors import TallycastError
from tallycast.settings.config import Settings
from tallycast.settings.load import load_settings


@dataclass(frozen=True)
class Request:
    config: Path | Mapping[str, Any]
    overrides: Sequence[str] = ()
    fresh: bool = False

    @classmethod
    def of(cls, config: Path | Mapping[str, Any] | None, overrides: Sequence[str], fresh: bool) -> Self:
        """Without a config it is the bundled example, with its store under the working folder."""
        if config is not None:
            return cls(config, overrides, fresh)
        example = Path(str(files("tallycast.config") / "example.yaml"))
        return cls(example, ["store=runs/example", *overrides], fresh)

    def settings(self) -> Settings:
        return load_settings(self.config, self.overrides)


def check_extras(settings: Settings) -> None:
    if settings.compute.dask and not find_spec("prefect_dask"):
        raise TallycastError(
            "compute.dask needs the package prefect-dask. Install it with: pip install prefect-dask"
        )
