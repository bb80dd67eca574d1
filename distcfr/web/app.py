"""Serves the page and its endpoints under /api, which answer with JSON, also for errors."""

import logging
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException, ServiceUnavailable
from werkzeug.serving import BaseWSGIServer, make_server

from distcfr.base.errors import InputError
from distcfr.policies.exploring import Explorer
from distcfr.web.boards import BoardFolder
from distcfr.web.guard import Guard, with_safety_headers
from distcfr.web.source import NoPolicyYetError, Source
from distcfr.web.tables import NoSuchTableError, OpenTables, OutOfTurnError, Table

Result = TypeVar("Result")

MOST_WAITING = 200

_MOST_REQUEST_BYTES = 256
_STATUS = {NoSuchTableError: 404, NoPolicyYetError: 409, OutOfTurnError: 409}

Answer = dict[str, Any]


class Worker:
    """Does the work of requests one after another, so that many take no more memory than one.

    A repeated request also finds the first one's result in the explorer's or the policy's cache.
    """

    def __init__(self) -> None:
        self._places = threading.Semaphore(MOST_WAITING)
        # Requests wait for this lock and not in the executor, whose queue Python finishes on exit.
        self._turn = threading.Lock()
        # The C library keeps freed memory for each thread, so the work stays on a single one.
        self._thread = ThreadPoolExecutor(1)

    def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        if not self._places.acquire(blocking=False):
            raise ServiceUnavailable(f"{MOST_WAITING} requests are waiting already. Try again.")
        try:
            with self._turn:
                return self._thread.submit(work, *arguments).result()
        finally:
            self._places.release()


def make_app(served: Source | BoardFolder, guard: Guard) -> Flask:
    app, tables = Flask(__name__), OpenTables()
    # Equities can take a second and values minutes, and the run folder may be slow. Each has its
    # own worker, so that a click waits for none of them.
    clicks, showdowns, walks, folder = Worker(), Worker(), Worker(), Worker()
    app.config["MAX_CONTENT_LENGTH"] = _MOST_REQUEST_BYTES
    app.before_request(guard.check)
    app.after_request(with_safety_headers)

    @app.errorhandler(InputError)
    def refused(error: InputError) -> tuple[Answer, int]:
        return {"error": str(error)}, _STATUS.get(type(error), 400)

    @app.errorhandler(HTTPException)
    def failed(error: HTTPException) -> tuple[Answer, int]:
        return {"error": error.description}, error.code or 500

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    def asked_source() -> Source:
        """Returns what is served, or of a list of boards the run that the request names."""
        return served.on_board(request.args.get("board"))

    @app.get("/api/progress")
    def progress() -> Answer:
        return folder.run(asked_source().progress) | {"has_boards": isinstance(served, BoardFolder)}

    @app.get("/api/boards")
    def boards() -> Answer:
        # The keys of a JSON object lose their order, so each row lists them as well.
        return {"rows": [row | {"columns": list(row)} for row in folder.run(served.boards)]}

    def explored(worker: Worker, work: Callable[[Explorer, list[str]], Any]) -> Answer:
        path = text.split(".") if (text := request.args.get("path")) else []
        source = asked_source()

        def answer() -> Answer:
            # The policy is looked up only now, so that a waiting request keeps no old one alive.
            loaded = source.loaded
            return {**work(loaded.explorer, path), "policy": loaded.label}

        return worker.run(answer)

    @app.get("/api/place")
    def place() -> Answer:
        return explored(clicks, lambda explorer, path: explorer.place(path))

    @app.get("/api/equities")
    def equities() -> Answer:
        return explored(showdowns, lambda explorer, path: explorer.equities(path))

    @app.get("/api/values")
    def values() -> Answer:
        may_be_slow = "slow" in request.args
        return explored(walks, lambda explorer, path: explorer.values(path, may_be_slow))

    @app.get("/api/ranges/<int:player>")
    def range_text(player: int) -> Answer:
        return explored(
            clicks, lambda explorer, path: {"text": explorer.node(path).range_text(player)}
        )

    def open_table(source: Source) -> Answer:
        table = Table(source.loaded)
        return table.view() | {"table": tables.add(table)}

    @app.post("/api/tables")
    def new_table() -> Answer:
        _body()
        return clicks.run(open_table, asked_source())

    @app.get("/api/tables/<name>")
    def view(name: str) -> Answer:
        return clicks.run(lambda: tables[name].view())

    def in_turn(name: str, work: Callable[[Table], Answer | None]) -> Answer:
        """Does `work` if the request names the table's hand and turn. None asks for the view."""
        body = _body()

        def answer() -> Answer:
            (table := tables[name]).require_turn(body.get("hand"), body.get("turn"))
            return work(table) or table.view()

        return clicks.run(answer)

    @app.post("/api/tables/<name>/moves")
    def move(name: str) -> Answer:
        action = _body().get("action")
        return in_turn(name, lambda table: table.move(action))

    @app.post("/api/tables/<name>/hands")
    def next_hand(name: str) -> Answer:
        source = asked_source()
        return in_turn(name, lambda table: table.next_hand(source.loaded))

    @app.post("/api/tables/<name>/advice")
    def advice(name: str) -> Answer:
        return in_turn(name, lambda table: {"advice": table.advice()})

    return app


def open_server(source: Source | BoardFolder, host: str, port: int) -> tuple[BaseWSGIServer, str]:
    """Returns a server that listens but does not yet serve, and its address with the token.

    Port 0 chooses any free port.
    """
    guard, family = Guard(host), socket.AF_INET6 if ":" in host else socket.AF_INET
    # Otherwise Werkzeug logs every request.
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    try:
        # The socket is opened here, because Werkzeug would exit if it could not listen.
        with socket.create_server((host, port), family=family) as listening:
            port = listening.getsockname()[1]
            server = make_server(host, port, make_app(source, guard), True, fd=listening.fileno())
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot listen on port {port} of {host}: {error}. Choose another --port or --host."
        ) from error
    name = socket.gethostname() if host in ("", "0.0.0.0", "::") else host
    address = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
    return server, f"{address}?token={guard.token}" + "#boards" * isinstance(source, BoardFolder)


def _body() -> Answer:
    """Returns the request's JSON object.

    A form on another site cannot send JSON, so requiring it also guards against cross-site
    requests.
    """
    if not isinstance(body := request.get_json(), dict):
        raise InputError("The body of a request must be a JSON object.")
    return body
