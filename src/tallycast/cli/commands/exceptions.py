"""`tallycast exceptions`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from tallycast.cli.console import notice
from tallycast.cli.options import OutOption, RunOption, StoreArgument, WhereOption

if TYPE_CHECKING:
    import pyarrow as pa

_SHOWN = 20


def exceptions(
    store: StoreArgument,
    where: WhereOption = None,
    times: Annotated[
        str | None, typer.Option(metavar="COL", help="Rank by units times this attribute, such as a price.")
    ] = None,
    top: Annotated[int | None, typer.Option(metavar="N", help="Only the N weightiest.")] = None,
    run: RunOption = None,
    out: OutOption = None,
) -> None:
    """List the series that need a look, the weightiest first."""
    from tallycast.evaluate.exceptions import exceptions as find
    from tallycast.settings.evaluate import ExceptionsQuestion
    from tallycast.settings.validation import validated
    from tallycast.store.catalog import Catalog
    from tallycast.store.leads import previous_forecast
    from tallycast.tables.output import write_table

    question = validated(ExceptionsQuestion, {"where": where, "times": times, "top": top})
    catalog = Catalog(store)
    run = catalog.resolve(run)
    listed = find(catalog.open(run), question, previous_forecast(catalog, run), notice=notice)
    if out is None and sys.stdout.isatty():
        _draw(listed, top or _SHOWN)
    else:
        write_table(listed, out)


def _draw(listed: "pa.Table", most: int) -> None:
    """A table would have no room for the sentences, so they go under each series."""
    from rich.console import Console
    from rich.padding import Padding
    from rich.text import Text

    from tallycast.report.wording import amount

    console = Console(highlight=False)
    for row in listed.slice(0, most).to_pylist():
        *keys, reason, size, detail = row.values()
        name = "".join(c if c.isprintable() else " " for c in " · ".join(map(str, keys)))
        console.print(Text.assemble((name or "The series", "bold"), f"  {reason}, {amount(size)} at stake"))
        console.print(Padding(Text(detail, "dim"), (0, 0, 0, 4), expand=False))
    if not listed.num_rows:
        console.print("No series needs a look.")
    elif listed.num_rows > most:
        console.print(f"And {listed.num_rows - most:,} more. Use --top, --out or a pipe to see them.")
