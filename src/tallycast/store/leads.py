"""The leads that a store keeps after their runs are gone: that of the last published run from each origin.

A lead that is not yet kept is read from its run. So readers find the same leads wherever a writer is killed,
provided that `keep_leads` finishes before any run is cleared.
"""

from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa
from pydantic import BaseModel

from tallycast.core.shard import Profile
from tallycast.errors import TallycastError
from tallycast.settings.operations import RetentionSettings
from tallycast.store.catalog import Catalog
from tallycast.store.files import FileStamp, StoredFile, discard, discard_drafts, drafting, sync
from tallycast.store.lead_file import UNLOCKED, Lead, OldLocks, write_lead
from tallycast.store.manifest import FORMAT, Manifest, read_versioned
from tallycast.store.run import Run

LEADS, BACKTESTS = "leads", "backtests"
_LEAD, _LABEL = "lead.arrow", "lead.json"


class _Label(BaseModel):
    """Says what a lead forecasts. Until the lead is kept, it has no `file`."""

    format: int = FORMAT
    run: str
    value: object
    """The config's `data.value`."""
    averages: bool = False
    profile: Profile
    file: FileStamp | None = None

    @classmethod
    def of(cls, manifest: Manifest) -> "_Label":
        profile = manifest.profile.model_copy(update={"notices": []})
        return cls(
            run=manifest.run,
            averages=manifest.rules.averages,
            value=manifest.settings["data"].get("value"),
            profile=profile,
        )

    @property
    def subject(self) -> object:
        """Leads can be set beside a run's actuals only if this is the same."""
        keys = tuple(sorted(map(str.casefold, self.profile.by)))
        return keys, str(self.value).casefold(), self.averages, _edges(self.profile)


@dataclass(frozen=True)
class PastLeads:
    leads: list[Lead]
    """By origin, oldest first."""
    notices: list[str]


def keep_leads(catalog: Catalog, keep: RetentionSettings) -> None:
    """Make `leads/` agree with the runs that were published. The caller holds the store's lock."""
    folder = catalog.store / LEADS
    discard_drafts(folder)
    labels, unreadable = _labels(catalog)
    wanted = sorted([*labels, *unreadable], reverse=True)[: None if keep.leads == "all" else keep.leads]
    for label in (labels[run] for run in wanted if run in labels and labels[run].file is None):
        # A damaged run must not stop the next one from being published.
        with suppress(TallycastError):
            _keep(catalog, label)
    for run in set(_kept(catalog)).difference(wanted):
        discard(folder / run)


def past_leads(catalog: Catalog, run: str, backtests: bool = True) -> PastLeads:
    """The leads that `run` holds actuals for. Its backtests stand in for origins that no run had."""
    now, (labels, notices) = _Label.of(catalog.manifest(run)), _labels(catalog)
    alike = [label for label in labels.values() if label.subject == now.subject]
    leads: dict[int, Lead] = {}
    if backtests:
        opened = catalog.open(run)
        names = [name for name in opened.files if name.startswith(f"{BACKTESTS}/")]
        made = (Lead(pa.memory_map(str(opened.path(name))), run, backtest=True) for name in names)
        leads = {lead.profile.end: lead for lead in made}
    for label in (label for label in alike if label.profile.end < now.profile.end):
        try:
            leads[label.profile.end] = _open(catalog, label)
        except TallycastError as error:
            if _labels(catalog)[0].get(label.run) != label:
                return past_leads(catalog, run, backtests)  # A run replaced it in the meantime.
            origin = label.profile.calendar.label(label.profile.end)
            notices[label.run] = f"The lead from {origin} is left out. {error}"
    said = list(notices.values())
    if others := len(labels) - len(alike):
        said.append(
            f"Left out {others:,} of the past leads, which forecast other keys, another data.value or "
            "data.accumulate, or another calendar than this run does."
        )
    return PastLeads([leads[origin] for origin in sorted(leads)], said)


def previous_forecast(catalog: Catalog, run: str | None = None) -> Run | Lead | None:
    """The published run before `run`, or its kept lead if it is gone.

    None if it forecast other things.
    """
    now, labels = _Label.of(catalog.manifest(run)), _labels(catalog)[0]
    present = _published(catalog)
    if (before := max((other for other in [*present, *labels] if other < now.run), default=None)) is None:
        return None
    label = _Label.of(catalog.manifest(before)) if before in present else labels[before]
    if label.subject != now.subject:
        return None
    return Catalog(catalog.store).open(before) if before in present else _open(catalog, label)


def _edges(profile: Profile) -> tuple[object, ...]:
    """Tells calendars apart by their periods alone: a fiscal year does not change what a day is."""
    return tuple(profile.calendar.times(range(60)).tolist())


def _kept(catalog: Catalog) -> list[str]:
    return [path.name for path in (catalog.store / LEADS).glob("[0-9]*-*-*") if path.is_dir()]


def _published(catalog: Catalog) -> list[str]:
    return [run for run in catalog.ids() if not catalog.is_held(run) and not catalog.is_withdrawn(run)]


def _labels(catalog: Catalog) -> tuple[dict[str, _Label], dict[str, str]]:
    """By run, the last lead from each origin, and what is wrong with the kept leads that cannot be told."""
    found: dict[str, _Label] = {}
    unreadable: dict[str, str] = {}
    for run in _published(catalog):
        with suppress(TallycastError):
            found[run] = _Label.of(catalog.manifest(run))
    for run in (run for run in _kept(catalog) if not catalog.is_withdrawn(run)):
        try:
            label = read_versioned(_Label, catalog.store / LEADS / run / _LABEL)
            if run not in found or not _file(catalog, label).fault():
                found[run] = label
        except TallycastError as error:
            if run not in found:
                unreadable[run] = f"A past lead is left out. {error}"
    last = {(found[run].subject, found[run].profile.end): run for run in sorted(found)}
    return {run: found[run] for run in last.values()}, unreadable


def _file(catalog: Catalog, label: _Label) -> StoredFile:
    assert label.file is not None
    return StoredFile(catalog.store / LEADS / label.run / _LEAD, label.file)


def _open(catalog: Catalog, label: _Label) -> Lead:
    if label.file is None:
        buffer = pa.BufferOutputStream()
        _write(catalog, label.run, buffer)
        return Lead(buffer.getvalue(), label.run)
    file = _file(catalog, label)
    with suppress(OSError):
        if not file.fault():
            return Lead(pa.memory_map(str(file.path)), label.run)
    raise TallycastError(f"{file.path} is {file.fault() or 'unreadable'}. Restore it from a backup.")


def _keep(catalog: Catalog, label: _Label) -> None:
    folder = catalog.store / LEADS
    folder.mkdir(exist_ok=True)
    with drafting(folder) as draft:
        _write(catalog, label.run, str(draft / _LEAD))
        stamped = label.model_copy(update={"file": StoredFile.at(draft / _LEAD).stamp})
        (draft / _LABEL).write_text(stamped.model_dump_json(), encoding="utf-8")
        sync(draft / _LEAD, draft / _LABEL, draft)
        discard(folder / label.run)
        draft.rename(folder / label.run)
    sync(folder, catalog.store)


def _write(catalog: Catalog, run: str, sink: str | pa.NativeFile) -> None:
    # A catalog of its own lets go of the run afterwards, so that retention may clear it.
    opened, manifest = Catalog(catalog.store).open(run), catalog.manifest(run)
    old_locks: OldLocks = None
    if manifest.findings.tally.flags.get("locked") and not opened.has(UNLOCKED):
        settings = manifest.settings
        reconciled = settings["temporal"] or settings["hierarchy"]["method"] != "bottom-up"
        old_locks = "unknown" if reconciled else "base"
    write_lead(opened, sink, old_locks=old_locks)
