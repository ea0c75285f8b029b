"""The order of the last stages: check, publish or hold, deliver."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from tallycast.errors import TallycastError
from tallycast.flows.delivery import DeliveryError, deliver
from tallycast.runtime.notifications import notify_as_stored
from tallycast.runtime.runner import Runner, TimeLimitError
from tallycast.settings.config import Settings
from tallycast.settings.operations import CheckSettings, RetentionSettings
from tallycast.store.catalog import Catalog
from tallycast.store.checks import compare
from tallycast.store.manifest import RUNS
from tallycast.store.publish import add_run, point_to
from tallycast.store.run import Run
from tallycast.store.summary import Findings, Summary
from tallycast.store.writing import OutageError, clear_old, writing


def check(runner: Runner, settings: Settings, run: Run, findings: Findings) -> Findings:
    """`findings` with the comparison of `run` and the published run, if there is one."""
    catalog = Catalog(settings.store)
    if not catalog.ids():
        return findings

    def compared() -> Findings:
        try:
            checks = compare(catalog.open(), run, settings.checks or CheckSettings())
        except TallycastError as fault:
            # Holding this run would leave readers with the one that is damaged.
            cause = str(fault).split(". ")[0]
            notice = f"This run was not checked, since the published run cannot be read: {cause}."
            return findings.model_copy(update={"notices": [*findings.notices, notice]})
        held = settings.checks is not None and not all(each.passed for each in checks)
        return findings.model_copy(update={"checks": checks, "held": held})

    return runner.always("Check against the published run", compared)


def publish(runner: Runner, settings: Settings, run: Run, findings: Findings, began: float) -> Summary:
    """Stores the run, and publishes and delivers it unless it is held. `began` is by `time.monotonic`."""
    store, config = settings.store, settings.as_written()

    def stored() -> str:
        run_id = add_run(store, run, findings, config, runner.keys.inputs)
        if not findings.held:
            point_to(store, run_id, settings.retention)
        return run_id

    run_id = runner.always("Hold" if findings.held else "Publish", stored, timed=False)
    with suppress(OSError):
        stored_at = {file.stamp.sha256: f"{RUNS}/{run_id}/{name}" for name, file in run.files.items()}
        runner.cache.defer_to(runner.keys.used, stored_at)
    clear_old(store, runner.keys.used, settings.retention)
    delivered: list[str] = []
    if not findings.held:
        delivered = _deliver(runner, settings, run_id) if settings.deliver else []
        warnings = [f"Published although a check failed. {each.text}" for each in findings.failed]
        findings = findings.model_copy(update={"notices": findings.notices + warnings})
    return Summary(
        store=store,
        run=run_id,
        seconds=time.monotonic() - began,
        profile=run.profile,
        findings=findings,
        work=runner.work,
        delivered=delivered,
    )


def _deliver(runner: Runner, settings: Settings, run: str) -> list[str]:
    try:
        return runner.always("Deliver", lambda: deliver(settings.store, settings.deliver))
    except DeliveryError as error:
        raise OutageError(str(error)) from None
    except TimeLimitError:
        raise TimeLimitError(
            f"Run {run} was published, but reached its compute.time_limit of {settings.compute.time_limit} "
            "before it was delivered. To repeat the deliveries, run: tallycast deliver CONFIG"
        ) from None


def publish_stored(store: Path, run: str) -> list[str]:
    """Makes a run of the store the published one, and delivers it. Returns what it did, as sentences."""
    catalog = Catalog(store)
    catalog.resolve(run)
    with writing(store):
        opened, before = catalog.open(run), catalog.published_if_known()
        for name in opened.files:
            opened.path(name)  # A damaged run is refused.
        point_to(store, run, RetentionSettings(leads="all"))
        if before == run:
            lines = [f"Run {run} was already the published run of {store}."]
        else:
            lines = [f"Published run {run} to {store}" + (f", in place of {before}." if before else ".")]
        section, name = _in_force(catalog, run, "notify"), store.resolve().name
        try:
            lines += deliver(store, _in_force(catalog, run, "deliver") or ())
        except DeliveryError as error:
            faults = notify_as_stored(section, "failed", name, str(error))
            raise DeliveryError(" ".join([str(error), *faults])) from None
    return lines + notify_as_stored(section, "published", name, "\n".join(lines))


def _in_force(catalog: Catalog, run: str, section: str) -> Any:
    """That of the newest run, which is the config's latest word on it, unless that run is damaged."""
    with suppress(TallycastError):
        return catalog.manifest(catalog.ids()[-1]).settings.get(section)
    return catalog.manifest(run).settings.get(section)
