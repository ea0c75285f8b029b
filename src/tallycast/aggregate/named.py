"""The aggregates that a config names."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

import pyarrow as pa

from tallycast.aggregate.query import aggregate, plan
from tallycast.errors import TallycastError
from tallycast.settings.aggregate import NamedAggregate
from tallycast.store.run import Run


def check_named(run: Run, aggregates: Sequence[NamedAggregate]) -> list[str]:
    """Refuses an aggregate that cannot be answered, and returns the notices of the others."""
    notices = []
    for named in aggregates:
        with _naming(named):
            notices += [f'Aggregate "{named.name}": {text}' for text in plan(run, named).notices]
    return notices


def answer(run: Run, named: NamedAggregate) -> pa.Table:
    with _naming(named):
        table = aggregate(run, named)
    return table.add_column(0, "name", pa.repeat(named.name, table.num_rows))


def stack(tables: Sequence[pa.Table]) -> pa.Table:
    """The `aggregates` table: `name`, every column that some aggregate groups by, then those of a query."""
    if any(pa.types.is_timestamp(table["date"].type) for table in tables):
        tables = [
            table.set_column(table.column_names.index("date"), "date", table["date"].cast(pa.timestamp("ms")))
            for table in tables
        ]
    stacked = pa.concat_tables(tables, promote_options="default")
    stacked = stacked.replace_schema_metadata()
    after_date = (table.column_names[table.column_names.index("date") :] for table in tables)
    measures = list(dict.fromkeys(chain.from_iterable(after_date)))
    return stacked.select([name for name in stacked.column_names if name not in measures] + measures)


@contextmanager
def _naming(named: NamedAggregate) -> Iterator[None]:
    try:
        yield
    except TallycastError as error:
        raise TallycastError(f'Aggregate "{named.name}": {error}') from error
