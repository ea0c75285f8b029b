"""What a run is asked to do. It names the config, so that every run reads the file afresh."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

from tallycast.core.secrets import shown
from tallycast.errors import TallycastError
from tallycast.settings.config import Settings
from tallycast.settings.document import read_document
from tallycast.settings.load import load_settings
from tallycast.settings.operations import NotifySettings

_LEAST_CONFIG = {
    "data": {"path": "data.csv", "value": "value", "interval": "day"},
    "store": "store",
    "forecast": {"horizon": 1},
}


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

    @classmethod
    def of_parameters(cls, parameters: Mapping[str, Any]) -> Self:
        """From the parameters of the flow."""
        config = parameters["config"]
        return cls(
            Path(config) if isinstance(config, str) else config,
            parameters.get("overrides", ()),
            parameters.get("fresh", False),
        )

    @property
    def name(self) -> str:
        return (
            self.config if isinstance(self.config, Path) else Path(shown(str(self.config.get("store"))))
        ).stem

    def settings(self) -> Settings:
        return self._settings

    def notify(self) -> NotifySettings | None:
        """Whom to tell, even of a mistake elsewhere in the config."""
        with suppress(TallycastError):
            return self._settings.notify
        with suppress(TallycastError):
            values = read_document(self.config).values if isinstance(self.config, Path) else self.config
            alone = _LEAST_CONFIG | {"notify": values.get("notify") if isinstance(values, Mapping) else None}
            return load_settings(alone, [each for each in self.overrides if _is_for_notify(each)]).notify
        return None

    @cached_property
    def _settings(self) -> Settings:
        return load_settings(self.config, self.overrides)


def without_secrets(value: Any, secret: bool = False) -> Any:
    """A config, its overrides or any part of them, fit to be shown."""
    if isinstance(value, Mapping):
        return {key: without_secrets(item, secret or key == "notify") for key, item in value.items()}
    if isinstance(value, list):
        return [without_secrets(item, secret) for item in value]
    if not isinstance(value, str):
        return value
    if _is_for_notify(value) and "://" in value:
        return f"{value.partition('=')[0]}=***"
    return "***" if secret and "://" in value else shown(value)


def _is_for_notify(override: str) -> bool:
    return bool(re.match(r"\s*notify\s*[.=]", override))


def check_extras(settings: Settings) -> None:
    if settings.compute.dask and not find_spec("prefect_dask"):
        raise TallycastError(
            "compute.dask needs the package prefect-dask. Install it with: pip install prefect-dask"
        )
