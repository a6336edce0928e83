"""The live page's server. Every route only reads."""

import threading
from collections.abc import Callable, Collection
from importlib.resources import files
from pathlib import Path

import msgspec
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from tester.model.errors import InputError
from tester.model.result import Record
from tester.report.cell import Evidence, render, render_report
from tester.report.live.board import Board
from tester.report.live.feed import Feed
from tester.report.live.history import SPANS
from tester.report.stored import stored_evidence
from tester.store.reader import StoreReader

_STATIC = Path(__file__).parent.parent / "static"
_MOST_SEQ_DIGITS = 18
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}

Gather = Callable[[StoreReader, Record], Evidence]


def make_app(
    name: str, directory: Path, feed: Feed, hosts: Collection[str] | None, gather: Gather = stored_evidence
) -> Starlette:
    """`hosts` are the names by which the page may be asked for; None allows any."""
    pages = _Pages(name, directory, feed, gather)
    charts = str(files("plotly") / "package_data" / "plotly.min.js")

    async def guard(request: Request, call_next: RequestResponseEndpoint) -> Response:
        # Another site can point a name of its own at loopback, and then read the page through a visitor's browser.
        if hosts is not None and _host_name(request.headers.get("host", "")) not in hosts:
            return PlainTextResponse(f"This page answers only as {', '.join(sorted(hosts))}.", 400)
        response = await call_next(request)
        response.headers.update(_HEADERS)
        return response

    routes = [
        Route("/", lambda _: FileResponse(_STATIC / "index.html")),
        Route("/cell", pages.cell),
        Route("/api/view", pages.view),
        Route("/api/ids", pages.ids),
        Route("/plotly.js", lambda _: FileResponse(charts, media_type="text/javascript")),
        # Named here, as Windows takes a file's type from its registry, where scripts are often plain text.
        Route("/page.js", lambda _: FileResponse(_STATIC / "page.js", media_type="text/javascript")),
        Route("/charts.js", lambda _: FileResponse(_STATIC / "charts.js", media_type="text/javascript")),
        Route("/page.css", lambda _: FileResponse(_STATIC / "page.css", media_type="text/css")),
    ]
    return Starlette(routes=routes, middleware=[Middleware(BaseHTTPMiddleware, dispatch=guard)])


class _Pages:
    def __init__(self, name: str, directory: Path, feed: Feed, gather: Gather) -> None:
        self._name = name
        self._directory = directory
        self._board = Board(directory)
        self._feed = feed
        self._gather = gather
        self._one_report = threading.Lock()  # a report may analyse a capture, and the line needs the other cores

    def view(self, request: Request) -> Response:
        if (span := request.query_params.get("span", "200")) not in SPANS:
            return PlainTextResponse(f"span must be one of {', '.join(SPANS)}", 400)
        status = self._feed.news()["status"] or {}
        view = self._board.view(span, status.get("charts", {})) | self._feed.news() | {"station": self._name}
        return Response(msgspec.json.encode(view), media_type="application/json")

    def ids(self, request: Request) -> Response:
        try:
            with StoreReader(self._directory) as store:
                return JSONResponse(store.cell_ids(request.query_params.get("prefix", "")))
        except (InputError, OSError):
            return JSONResponse([])  # the page already says what is wrong with the store

    def cell(self, request: Request) -> Response:
        """The id is in the query, where slashes and dots mean nothing."""
        seq, cell_id = request.query_params.get("seq"), request.query_params.get("id", "")
        if seq is not None and not (seq.isdecimal() and len(seq) <= _MOST_SEQ_DIGITS):
            return _notice(400, "No such result", "seq must be the number of a result.")
        try:
            with StoreReader(self._directory) as store:
                if record := store.record(int(seq)) if seq else store.latest(cell_id):
                    with self._one_report:
                        return HTMLResponse(render_report(self._gather(store, record), linked=True))
                if seq:
                    return _notice(404, "No such result", f"The journal ends at result {store.last_seq}.")
                if similar := store.cell_ids(cell_id):
                    return _notice(200, "Which cell?", f"These ids begin with “{cell_id}”:", similar)
                return _notice(404, "No such cell", f"No id in the journal begins with “{cell_id}”.")
        except (InputError, OSError) as error:
            return _notice(503, "The store cannot be read", str(error))


def _notice(status: int, title: str, message: str, cell_ids: Collection[str] = ()) -> Response:
    return HTMLResponse(render("notice.html", title=title, message=message, cell_ids=cell_ids, linked=True), status)


def _host_name(header: str) -> str:
    name, colon, port = header.rpartition(":")
    return (name if colon and port.isdecimal() else header).strip("[]").lower()
