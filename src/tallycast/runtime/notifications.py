"""Tells people how a run ended, through Apprise. Nothing that goes wrong here changes how the run ends."""

import logging
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tallycast.core.secrets import shown
from tallycast.errors import TallycastError
from tallycast.runtime.request import Request
from tallycast.settings.environment import from_environment
from tallycast.settings.operations import Event, NotifySettings
from tallycast.settings.validation import validated
from tallycast.store.summary import HeldError, Summary

_SECONDS = 20
_KINDS: dict[Event, str] = {"failed": "failure", "held": "warning", "published": "success"}


def notifying(request: Request, run: Callable[[], Summary]) -> Summary:
    """Calls `run`, and sends its outcome. What could not be sent is added to the notices or the error."""
    try:
        summary = run()
    except BaseException as error:
        faults = notify_of_failure(request, _cause(error))
        if faults and isinstance(error, TallycastError):
            error.args = (" ".join([str(error), *faults]),)
        raise
    findings, profile = summary.findings, summary.profile
    if findings.held:
        faults = notify(request.notify(), "held", request.name, str(HeldError(summary)))
    else:
        lines = [
            f"Published run {summary.run} to {summary.store}: {profile.series:,} series, "
            f"with actuals to {profile.calendar.label(profile.end - 1)}.",
            *(f"A check failed: {check.text}" for check in findings.failed),
            *summary.delivered,
        ]
        faults = notify(request.notify(), "published", request.name, "\n".join(lines))
    findings = findings.model_copy(update={"notices": findings.notices + faults})
    return summary.model_copy(update={"findings": findings})


def notify_of_failure(request: Request, cause: str) -> list[str]:
    return notify(request.notify(), "failed", request.name, cause)


def notify_as_stored(section: dict[str, Any] | None, event: Event, name: str, text: str) -> list[str]:
    """By the section of a manifest, which holds an address only as the `${NAME}` that stands for it."""
    if not section or event not in section["when"]:
        return []
    if "***" in str(section["urls"]):
        return ["Nobody was notified: the store holds an address only if notify.urls gives it as ${NAME}."]
    try:
        values, _ = from_environment({"notify": section}, lambda _: "")
        return notify(validated(NotifySettings, values["notify"]), event, name, text)
    except TallycastError as error:
        return [f"Nobody was notified: {error}"]


def notify(settings: NotifySettings | None, event: Event, name: str, text: str) -> list[str]:
    """Returns a sentence for each address that failed. A bad address is named whatever the event."""
    if settings is None:
        return []
    title, body = f"tallycast: {name} {event}", f"{shown(text)}\n\nOn {socket.gethostname()}."
    faults: dict[int, str | None] = {}

    def send(place: int, url: str) -> None:
        with suppress(Exception):
            import apprise

            sender = apprise.Apprise()
            if not sender.add(url):
                faults[place] = "is no address that Apprise knows. Correct it"
            elif event not in settings.when or sender.notify(body, title, _KINDS[event], "text"):
                faults[place] = None

    threads = [
        threading.Thread(target=send, args=(place, url.get_secret_value()), daemon=True)
        for place, url in enumerate(settings.urls)
    ]
    deadline, log = time.monotonic() + _SECONDS, logging.getLogger("apprise")
    log.addFilter(silence := lambda _: False)  # Its messages quote the addresses, which hold tokens.
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))
    finally:
        log.removeFilter(silence)
    unsent = "did not take the notification. Check the address, and that its service is up"
    outcomes = (faults.get(place, unsent) for place in range(len(threads)))
    return [f"notify.urls.{place} {fault}." for place, fault in enumerate(outcomes) if fault]


def _cause(error: BaseException) -> str:
    if isinstance(error, TallycastError):
        return str(error)
    if isinstance(error, Exception):
        return f"The run ended with {type(error).__name__}: {error}"
    return "The run was stopped before it was done."
