"""Serves the explorer, under the names that it may answer to. Every route only reads."""

import logging
import os
import re
import socket
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address
from pathlib import Path
from threading import Lock, Thread
from typing import Annotated, Any
from urllib.parse import urlsplit

import uvicorn
from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.responses import FileResponse, JSONResponse, StreamingResponse

from tallycast.errors import TallycastError
from tallycast.explorer.address import Address, picks
from tallycast.explorer.answer_table import file_content, json_list, table_page
from tallycast.explorer.members import members
from tallycast.explorer.one_series import leaf
from tallycast.explorer.open_run import OpenRun
from tallycast.explorer.outline import outline
from tallycast.explorer.overview import afterword, overview
from tallycast.explorer.past_forecasts import compare_runs, past_forecasts
from tallycast.explorer.review import needs_a_look, overrides
from tallycast.report.document import REPORT
from tallycast.report.page import ASSETS, vega_bundle
from tallycast.store.catalog import Catalog

_GRACE_SECONDS = 2
# An address holds every value that is picked.
_MOST_REQUEST_BYTES = 1_000_000
_OPEN_RUNS = 2
_FILES = {
    **{name: ASSETS / name for name in ("base.css", "charts.js")},
    **{path.name: path for path in Path(__file__).with_name("assets").iterdir()},
}
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".csv": "text/csv",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_PARTS: dict[str, Callable[[OpenRun, Address], dict[str, Any]]] = {
    "outline": lambda opened, _: outline(opened),
    "overview": overview,
    "members": members,
    "leaf": leaf,
    "table": table_page,
    "afterword": afterword,
    "exceptions": needs_a_look,
    "overrides": overrides,
    "accuracy": past_forecasts,
    "compare": compare_runs,
}

routes = APIRouter()


def serve(
    store: Path, host: str, port: int, announce: Callable[[str], None], allowed: Sequence[str] = ()
) -> None:
    """`announce` hears the page's address as soon as a browser can ask for it. Port 0 is any free one."""
    app = create_app(store, host, allowed)
    config = uvicorn.Config(
        app,
        log_level="error",
        ws="none",
        lifespan="off",
        timeout_graceful_shutdown=_GRACE_SECONDS,
        h11_max_incomplete_event_size=_MOST_REQUEST_BYTES,
    )
    with _listen(host, port) as listener, suppress(KeyboardInterrupt):
        announce(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/")
        Thread(target=_warm_up, args=(app,), daemon=True).start()
        server = uvicorn.Server(config)
        # A slow request that is cut off by Ctrl-C is no fault.
        logging.getLogger("uvicorn.error").addFilter(lambda _: not server.should_exit)
        server.run([listener])


def _warm_up(app: FastAPI) -> None:
    """What the first view needs takes a second, which can pass while the browser starts."""
    with suppress(TallycastError):
        with app.state.opening:
            outline(opened := app.state.open(app.state.catalog.published()))
        opened.answer(opened.question(Address([])))


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        raise TallycastError(
            f"Cannot listen on {host}, port {port}: {cause.lower()}. Choose another with --port or --host."
        ) from error
    # Connections inherit this. Without it, a small reply waits 40 ms behind its own headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def is_loopback(host: str) -> bool:
    return host.lower() == "localhost" or (_is_address(host) and ip_address(host).is_loopback)


def exposure(host: str) -> str | None:
    """A warning, if listening on `host` lets in other machines."""
    if is_loopback(host):
        return None
    return (
        f"Other machines can reach --host {host}. The explorer has no login and no encryption, so anyone "
        "who reaches it can read the whole store. Leave out --host to keep it to this machine."
    )


def answers_to(header: str, host: str, allowed: Sequence[str] = ()) -> bool:
    """Whether a request's Host header names a server that listens on `host`.

    A web site can point a name of its own at this machine, and then read what is served under that name.
    """
    try:
        name = urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return False
    if name in allowed:
        return True
    if is_loopback(name) or is_loopback(host):
        return is_loopback(name)
    return _is_address(name) or name in (host.lower(), socket.gethostname().lower())


def _host_name(given: str) -> str:
    if not _is_address(given) and not re.fullmatch(r"[\w-]+(\.[\w-]+)*", given, re.ASCII):
        raise TallycastError(
            f'--allow-host "{given}" is not a host name. Give the name alone: no scheme, port or wildcard.'
        )
    return given.lower()


def _is_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def create_app(store: Path, host: str, allowed: Sequence[str] = ()) -> FastAPI:
    """The explorer of a store, for a server that listens on `host` and also goes by the names `allowed`."""
    names = [_host_name(name) for name in allowed]
    catalog = Catalog(store)
    catalog.published()
    app = FastAPI(openapi_url=None)
    app.state.catalog, app.state.opening = catalog, Lock()
    app.state.open = lru_cache(_OPEN_RUNS)(lambda run: OpenRun(catalog, run))
    app.include_router(routes)
    app.add_exception_handler(TallycastError, lambda _, mistake: _refusal(400, str(mistake)))

    @app.middleware("http")
    async def protect(request: Request, respond: Callable[[Request], Awaitable[Response]]) -> Response:
        if not answers_to(request.headers.get("host", ""), host, names):
            return _refusal(
                400,
                "The explorer does not answer to this name. Use the address that it printed, "
                "or start it with --allow-host and the name.",
            )
        response = await respond(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    return app


def _refusal(status: int, message: str) -> Response:
    return JSONResponse({"detail": message}, status)


async def _address(request: Request) -> Address:
    return Address(request.query_params.multi_items())


Asked = Annotated[Address, Depends(_address)]


def _opened(request: Request, address: Asked) -> OpenRun:
    """The run that the address names, or the one that is published at this moment."""
    state = request.app.state
    with state.opening:
        opened: OpenRun = state.open(state.catalog.resolve(address.one("run")))
    return opened


Opened = Annotated[OpenRun, Depends(_opened)]


@routes.get("/")
def page() -> Response:
    return asset("index.html")


@routes.get("/assets/{name}")
def asset(name: str) -> Response:
    if name == "vega.js":
        return Response(vega_bundle(), media_type=_TYPES[".js"], headers={"Cache-Control": "max-age=3600"})
    if name not in _FILES:
        return _refusal(404, "There is no such file.")
    return FileResponse(_FILES[name], media_type=_TYPES[_FILES[name].suffix])


@routes.get("/report")
def report(opened: Opened) -> Response:
    if REPORT not in opened.run.files:
        return _refusal(404, "This run has no report.")
    # The file states the rest of its policy itself.
    headers = {"Content-Security-Policy": "frame-ancestors 'none'"}
    return FileResponse(opened.run.path(REPORT), media_type=_TYPES[".html"], headers=headers)


@routes.get("/api/query")
def query(opened: Opened, address: Asked) -> Response:
    address.check_is_query()
    table = opened.answer(address.question(address.one("where"))).table
    return StreamingResponse(json_list(table), media_type="application/json")


@routes.get("/api/runs")
def runs(request: Request) -> Response:
    catalog = request.app.state.catalog
    ids = catalog.ids()
    return JSONResponse(
        {"published": catalog.published(), "runs": ids, "held": [*filter(catalog.is_held, ids)]}
    )


@routes.get("/api/values")
def values(opened: Opened, address: Asked, column: str = "", search: str = "") -> Response:
    series = opened.matching(opened.where(address, ignoring=column))
    return JSONResponse(opened.facet(column).options(series, search, picks(address, column)))


@routes.get("/api/download.{extension}")
def download(opened: Opened, address: Asked, extension: str) -> Response:
    if extension not in ("csv", "xlsx"):
        return _refusal(404, "Ask for download.csv or download.xlsx.")
    name = f"forecast.{extension}"
    content = file_content(opened.answer(opened.question(address)).table, name)
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, media_type=_TYPES[f".{extension}"], headers=headers)


@routes.get("/api/{name}")
def part(opened: Opened, address: Asked, name: str) -> Response:
    if name not in _PARTS:
        return _refusal(404, "There is no such route.")
    return JSONResponse(_PARTS[name](opened, address))
