"""The `deliver` section."""

import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, field_validator, model_validator

from tallycast.core.location import Location, Url
from tallycast.settings.aggregate import ExportOptions, TableName, check_export

_SUFFIXES = (".csv", ".parquet", ".xlsx")
WRITTEN_BY = {"aggregates": "aggregates", "benchmarks": "temporal", "evaluation": "evaluate"}
"""The section of a config that a table needs."""


class DeliverSettings(ExportOptions):
    table: TableName
    to: Location

    @field_validator("to")
    @classmethod
    def _can_be_written(cls, to: Path | Url) -> Path | Url:
        if isinstance(to, Url) and to.service == "postgresql":
            if not to.member:
                raise ValueError("it names no table. End the URL with one, as in #planning.forecasts.")
        elif not to.name.lower().endswith(_SUFFIXES):
            raise ValueError("this kind of file cannot be written. End its name in .csv, .parquet or .xlsx.")
        return to

    @model_validator(mode="after")
    def _options_suit_table(self) -> Self:
        check_export(self.table, self)
        return self


def check_deliveries(sections: dict[str, Any]) -> None:
    """Refuse a table that the run will not make, and a place that the run reads or delivers to already."""
    read = list(_places([value for name, value in sections.items() if name not in ("deliver", "store")]))
    written: list[str] = []
    for i, delivery in enumerate(sections["deliver"]):
        if (section := WRITTEN_BY.get(delivery.table)) and not sections[section]:
            raise ValueError(f"deliver.{i}: the table {delivery.table} needs the section {section}. Add it.")
        place = _place(delivery.to)
        if place in written or any(place == other or fnmatchcase(place, other) for other in read):
            use = "delivers another table to" if place in written else "reads"
            raise ValueError(f"deliver.{i}.to is {delivery.to}, which the run {use}. Choose another place.")
        written.append(place)


def _places(value: object) -> Iterator[str]:
    if isinstance(value, Path | Url):
        yield _place(value)
    elif isinstance(value, BaseModel):
        yield from _places(list(vars(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _places(item)


def _place(location: Path | Url) -> str:
    """Without a login, options or a sheet, which leave it the same place."""
    if isinstance(location, Path):
        return os.path.normpath(re.sub(r"(\.xlsx)#.*", r"\1", str(location)))
    server = re.sub(r"//[^/]*@|\?\w+=.*", "", location.address)
    table = (location.member or "").lower().removeprefix("public.")
    return f"{server}#{table}" if location.service == "postgresql" else server
