"""Serving the notebooks to this computer alone, as apps: a student sees controls, and cannot edit or save."""

import errno
import logging
import os
import socket
from pathlib import Path

import marimo
import uvicorn
from starlette.datastructures import Headers
from starlette.responses import HTMLResponse, PlainTextResponse
from starlette.routing import Mount, Route, Router
from starlette.types import ASGIApp, Receive, Scope, Send

from closedloop.core.errors import InputError
from closedloop.lessons import worksheets
from closedloop.lessons.syllabus import LESSONS, PAGES

HOST = "127.0.0.1"

_NOTEBOOKS = Path(__file__).parent / "notebooks"
_NAMES = (HOST, "localhost")
_GOODBYE_S = 2  # how long an open page may hold up Ctrl-C


def listen(port: int) -> socket.socket:
    """Take the port, or any free one for 0. A browser that comes before `serve` waits its turn."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
        raise InputError(f"Port {port} {cause}. Give another with --port, or 0 for any free one.") from None


def serve(listener: socket.socket) -> None:
    """Answer until Ctrl-C, which ends the process."""
    os.environ["MARIMO_SERVER_SKIP_UPDATE_CHECK"] = "true"  # the one thing that marimo fetches unasked
    # With no writable home, marimo would say at each request that it cannot make its file of settings.
    logging.getLogger("marimo").addFilter(lambda record: "searching for config" not in record.getMessage())
    head = (Path(__file__).parent / "head.html").read_text(encoding="utf-8")
    # One address for marimo's scripts lets the browser load them once for all pages.
    pages = marimo.create_asgi_app(quiet=True, asset_url="/playground", html_head=head)
    pages = pages.with_app(path="", root=str(_NOTEBOOKS / "index.py"))
    for name in PAGES:
        pages = pages.with_app(path=f"/{name}", root=str(_NOTEBOOKS / f"{name}.py"))
    site = Router([Route("/worksheets", HTMLResponse(worksheets.render(LESSONS))), Mount("", pages.build())])
    config = uvicorn.Config(_own_pages_only(site), log_level="warning", timeout_graceful_shutdown=_GOODBYE_S)
    try:
        uvicorn.Server(config).run([listener])
    except KeyboardInterrupt:
        # An ordinary exit would wait for ever on the thread of each page opened. None has anything to save.
        os._exit(130)


def _own_pages_only(app: ASGIApp) -> ASGIApp:
    """Refuse other sites open in the student's browser, which can reach loopback and which marimo admits."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            headers = Headers(scope=scope)
            host = headers.get("host", "")
            if host.partition(":")[0] not in _NAMES or headers.get("origin") not in (None, f"http://{host}"):
                return await PlainTextResponse(f"Open the lessons at {HOST}.", 403)(scope, receive, send)
        return await app(scope, receive, send)

    return guarded
