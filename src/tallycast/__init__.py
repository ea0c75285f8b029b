"""Forecast every series once, then query any group of them at any interval."""

from importlib import import_module
from typing import TYPE_CHECKING

from tallycast.errors import TallycastError

if TYPE_CHECKING:
    from tallycast.api import HeldError, Store, benchmark, forecast, run

__all__ = ["HeldError", "Store", "TallycastError", "benchmark", "forecast", "run"]


def __getattr__(name: str) -> object:
    """The API loads on first use, so that a command imports only what it needs."""
    if name in __all__:
        return getattr(import_module("tallycast.api"), name)
    raise AttributeError(f"module 'tallycast' has no attribute '{name}'")
