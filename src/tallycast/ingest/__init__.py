"""Stage 1: from planners' files to shards of series."""

from tallycast.ingest.stage import ingest
from tallycast.tables.files import source_files
from tallycast.tables.side_table import Table, read_table

__all__ = ["Table", "ingest", "read_table", "source_files"]
