"""From a planner's table to shards of series."""

from tallycast.ingest.stage import ingest

__all__ = ["ingest"]
