"""The manifest that describes a run's folder, and the pointer that names the published run."""

import hashlib
import json
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field

from tallycast.core.shard import Profile
from tallycast.errors import TallycastError
from tallycast.store.files import FileStamp, describe_fault
from tallycast.store.run import Rules
from tallycast.store.summary import Findings

FORMAT = 2
POINTER = "current.json"
MANIFEST = "manifest.json"
RUNS = "runs"
CACHE = "cache"
PENDING = "pending"
"""A file in a run's folder until the pointer has named it."""
HELD = "held"
"""A file in the folder of a run that failed a check, until the run is published."""
WITHDRAWN = "withdrawn"
"""A file in the folder of a run that gave way to an earlier one."""
RUN_ID = r"^[0-9]{8}-[0-9]{6}-[0-9]{3}$"

M = TypeVar("M", bound=BaseModel)


class NewerFormatError(TallycastError):
    """Unlike damage, this is nothing that a new run may write over."""


class Pointer(BaseModel):
    format: int = FORMAT
    run: Annotated[str, Field(pattern=RUN_ID)]


class Manifest(BaseModel):
    format: int = FORMAT
    run: str
    created: datetime
    version: str
    previous: str | None = None
    """The run that was published when this one was made."""
    settings: dict[str, Any]
    inputs: dict[str, str]
    """The SHA-256 of each file that was read."""
    profile: Profile
    rules: Rules
    findings: Findings
    files: dict[str, FileStamp]


def write_manifest(manifest: Manifest, path: Path) -> None:
    content = json.loads(manifest.model_dump_json())
    path.write_text(json.dumps(content | {"sha256": _checksum(content)}, indent=1), encoding="utf-8")


def read_versioned(model: type[M], path: Path) -> M:
    """Read a pointer or a manifest, unless it is damaged or of a newer format."""
    try:
        content = json.loads(path.read_bytes())
        if (found := content["format"]) <= FORMAT:
            if model is Manifest and content.pop("sha256") != _checksum(content):
                raise ValueError("The checksum differs.")
            return model.model_validate(content)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise TallycastError(
            f"{path} is {describe_fault(error)}. Restore it from a backup, or run the config again."
        ) from error
    raise NewerFormatError(
        f"{path} has store format {found}, which is newer than the format {FORMAT} that this version reads. "
        "Upgrade tallycast."
    )


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
