"""What the commands say on standard error: notes, errors and a run's progress."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

if TYPE_CHECKING:
    from tallycast.runtime.jobs import Progress

_WORTH_A_LINE = 0.5
"""In seconds, for a stage under a heading. Backtests have dozens, most of which come from the cache."""

console = Console(stderr=True, highlight=False, soft_wrap=True)


def notice(text: str) -> None:
    console.print(Text.assemble(("Note: ", "yellow"), text))


def error(text: str) -> None:
    console.print(Text.assemble(("Error: ", "bold red"), text))


@contextmanager
def showing_progress() -> Iterator["Progress"]:
    """A line for each stage that is done; on a terminal, also a bar for the stage at work."""
    from rich import progress as bars

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}"),
        bars.BarColumn(20),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as live:
        bar, began = live.add_task("", visible=False), 0.0

        def show(stage: str, done: int, total: int) -> None:
            nonlocal began
            if done == 0:
                began = time.monotonic()
                live.reset(bar, total=total, description=stage)
            live.update(bar, completed=done, visible=done < total)
            seconds = time.monotonic() - began
            if done == total and (seconds >= _WORTH_A_LINE or ": " not in stage):
                console.print(Text.assemble(("✓ ", "green"), stage, (f"  {seconds:.1f} s", "dim")))

        yield show
