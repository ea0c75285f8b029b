"""The `hierarchy` section."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tallycast.core.location import Location
from tallycast.settings.section import Names, Section, listed

Method = Literal["bottom-up", "top-down", "middle-out", "mint"]
Proportions = Literal["forecast", "historical", "equal"]
Weights = Literal["ols", "structural", "variance", "shrinkage"]

_READ_BY = {"anchor": ("middle-out",), "proportions": ("top-down", "middle-out"), "weights": ("mint",)}


class HierarchySettings(Section):
    method: Method = "bottom-up"
    levels: Annotated[tuple[Names, ...], BeforeValidator(listed)] = ()
    anchor: Names | None = None
    proportions: Proportions = "forecast"
    weights: Weights = "shrinkage"
    signal_groups: Annotated[int, Field(ge=1, le=100)] | None = None
    locks: Location | None = None

    @model_validator(mode="after")
    def _has_an_anchor(self) -> Self:
        if self.method == "middle-out" and self.anchor is None:
            raise ValueError(
                "hierarchy.anchor is missing. Set it to the level that middle-out trusts, such as [region]."
            )
        return self

    @property
    def splits(self) -> bool:
        """Whether the method pushes forecasts down from one level."""
        return self.method in _READ_BY["proportions"]

    def notices(self) -> list[str]:
        """Keys of another method may stay in a config, so that `--set` can switch between methods."""
        return [
            f"hierarchy.{key} is for {' and '.join(methods)}, so {self.method} does not use it."
            for key, methods in _READ_BY.items()
            if self.method not in methods and getattr(self, key) != type(self).model_fields[key].default
        ]
