"""Reads the file of the option `--series`."""

from pathlib import Path

import pyarrow as pa

from tallycast.cli.console import notice
from tallycast.store.run import Run


def listed_series(run: Run, path: Path | None) -> pa.Table | None:
    if path is None:
        return None
    # A command without the option need not wait for the readers to load.
    from tallycast.aggregate.picks import picked
    from tallycast.tables.side_table import read_table

    table = read_table(path, expected=run.profile.by)
    among = picked(run, table)
    for text in table.notices:
        notice(text)
    return among
