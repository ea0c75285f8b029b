"""A real explorer and a real Chromium. The timings in perf/ and the pictures in docs/ use them too."""

import re
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager
from threading import Thread
from urllib.parse import urlencode

import pandas as pd
import uvicorn
from playwright.sync_api import sync_playwright
from samples import TALLYCAST

from tallycast.explorer.server import create_app

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

NO_CHROMIUM = "Chromium is not on the PATH. Install it, for example with `apt-get install chromium`."


def find_chromium():
    return next(filter(None, map(shutil.which, _BROWSERS)), None)


@contextmanager
def chromium():
    if not find_chromium():
        raise SystemExit(NO_CHROMIUM)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=_QUIET)


@contextmanager
def exploring(store):
    """Runs `tallycast explore` on a free port. Yields its address and its process."""
    command = [TALLYCAST, "explore", store, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://\S+", server.stdout.readline())[0], server
        finally:
            server.send_signal(signal.SIGINT)


@contextmanager
def serving(store):
    """As `exploring`, but in a thread, which saves starting Python. Yields the address."""
    server = uvicorn.Server(uvicorn.Config(create_app(store, "127.0.0.1"), log_level="error", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
        finally:
            server.should_exit = True
            thread.join()


def settle(page):
    """Wait until every part of the explorer shows what its address asks for."""
    page.wait_for_selector("body[aria-busy=false]:not(:has([aria-busy=true]))", timeout=120_000)


def visit(page, url, **options):
    page.goto(f"{url}?{urlencode(options, doseq=True)}")
    settle(page)


def number(text):
    return float(text.replace(",", "").removesuffix("%"))


def cells(page, holder):
    """The table inside `holder`, as text."""
    header, *rows = page.locator(f"{holder} tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )
    return pd.DataFrame(rows, columns=header)


def last_readout(page, chart):
    """By label, the figures of a chart's last period, as the keyboard brings them up."""
    page.locator(chart).press("End")
    lines = page.locator(f"{chart} .readout div")
    return dict(
        lines.evaluate_all("lines => lines.map(l => [l.children[1].textContent, l.children[2].textContent])")
    )
