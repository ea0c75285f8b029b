import asyncio
import os

import httpx
import pytest
from explorer.awkward import awkward_store
from explorer.browsing import NO_CHROMIUM, chromium, find_chromium, serving
from playwright.sync_api import expect

from tallycast.explorer.server import create_app

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def tab():
    """One tab for a whole module, which saves the browser from loading the chart library afresh.

    Only for a module: Playwright keeps an event loop running, which would disturb other tests.
    """
    if not find_chromium():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(NO_CHROMIUM)
    with chromium() as browser:
        yield browser.new_page()


@pytest.fixture
def page(tab):
    """Fails the test if a script breaks, the page's policy is violated, or another host is asked."""
    troubles = []

    def heed(message):
        if not message.text.startswith("Failed to load resource"):
            troubles.append(message.text)

    def watch(request):
        if not request.url.removeprefix("blob:").startswith(("http://127.0.0.1:", "file:")):
            troubles.append(request.url)

    def broke(error):
        troubles.append(error)

    listeners = {"pageerror": broke, "console": heed, "request": watch}
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.set_viewport_size({"width": 1280, "height": 900})
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert troubles == []


@pytest.fixture(scope="session")
def awkward_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    awkward_store(folder)
    return folder


@pytest.fixture(scope="module")
def url(sales_folder):
    with serving(sales_folder / "store") as address:
        yield address


class InProcess(httpx.BaseTransport):
    """Hands requests straight to the app, which saves starting a server."""

    def __init__(self, app):
        self.transport = httpx.ASGITransport(app)

    def handle_request(self, request):
        async def call():
            response = await self.transport.handle_async_request(request)
            return httpx.Response(
                response.status_code, headers=response.headers, content=await response.aread()
            )

        return asyncio.run(call())


@pytest.fixture(scope="session")
def client_of():
    def connect(folder, *allowed):
        app = create_app(folder / "store", "127.0.0.1", allowed)
        return httpx.Client(transport=InProcess(app), base_url="http://127.0.0.1")

    return connect


@pytest.fixture(scope="session")
def client(client_of, sales_folder):
    return client_of(sales_folder)
