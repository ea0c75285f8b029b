"""Does all that a run does before it forecasts, and describes what was read."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.parquet as pq

from tallycast.core.phrases import counted
from tallycast.core.shard import Profile
from tallycast.evaluate.holdout import holdout_origins
from tallycast.ingest.stage import LIFECYCLE, ingest
from tallycast.settings.config import Settings
from tallycast.tables.cells import is_number
from tallycast.tables.reading import listing, quoted

_MOST_LISTED = 50


def checked(settings: Settings) -> list[str]:
    with TemporaryDirectory(prefix="tallycast-check-") as out:
        profile = ingest(settings.data, settings.forecast.horizon, Path(out), history=settings.history)
        if settings.evaluate:
            holdout_origins(profile, settings.evaluate)
        notices = [*profile.notices, *settings.notices()]
        if settings.aggregates or settings.hierarchy:
            notices += _check_filters(settings, profile, Path(out))
        facts = _facts(settings, profile, pq.read_schema(Path(out) / "series.parquet"))
    lines = [f"{name:<11} {text}" for name, text in facts.items() if text]
    told = " ".join(notice for notice in notices if "left out" in notice)
    if unused := [column for column in profile.unused if quoted(column) not in told]:
        notices.append(f"Columns that are not used: {listing(unused, most=_MOST_LISTED)}.")
    if not notices:
        return [*lines, "", "Nothing was guessed or left out."]
    return [*lines, "", "Guessed or left out:", *(f"- {notice}" for notice in notices)]


def _check_filters(settings: Settings, profile: Profile, out: Path) -> list[str]:
    """Check the aggregates, levels and locks, and return their notices."""
    # These load the models, which a config without filters need not wait for.
    from tallycast.core.origin import Origin
    from tallycast.flows.from_origin import check_run
    from tallycast.runtime.runner import Runner
    from tallycast.store.cache import Cache
    from tallycast.store.files import StoredFile
    from tallycast.tasks.ingest import Data

    shards = [StoredFile.at(path) for path in sorted((out / "shards").iterdir())]
    lifecycle = StoredFile.at(out / LIFECYCLE) if settings.data.lifecycle else None
    data = Data(profile, StoredFile.at(out / "series.parquet"), shards, lifecycle)
    (out / "cache").mkdir()
    runner = Runner(Cache(out / "cache"), lambda *_: None)
    hierarchy = check_run(runner, data, settings, Origin(profile.start, profile.end, profile.horizon))
    return list(hierarchy.notices) if hierarchy else []


def _facts(settings: Settings, profile: Profile, schema: pa.Schema) -> dict[str, str]:
    label, interval = profile.calendar.label, profile.interval

    def typed(names: list[str]) -> str:
        return ", ".join(
            f"{name} ({'number' if is_number(schema.field(name).type) else 'text'})" for name in names
        )

    def share(count: int) -> str:
        return f"{count:,} of {profile.values:,} values ({count / profile.values:.1%})"

    def span(start: int, end: int) -> str:
        return f"{label(start)} to {label(end - 1)} ({counted(end - start, interval)})"

    return {
        "Data": str(settings.data.path),
        "Rows": f"{profile.rows:,}",
        "Series": f"{profile.series:,}",
        "Keys": typed(profile.by),
        "Attributes": typed(profile.attributes),
        "Span": span(profile.start, profile.end),
        "Lead": span(profile.end, profile.end + profile.horizon),
        "Total": f"{profile.total:,.13g}",
        "Gaps": f"{share(profile.gaps)} have no row, and count as {settings.data.gaps}",
        "Zeros": share(profile.zeros),
        "Missing": share(profile.missing),
    }
