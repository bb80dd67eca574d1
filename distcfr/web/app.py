"""The page, and the addresses under /api that it asks. Each answers with JSON, errors too."""

import logging
import socket
from typing import Any

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException
from werkzeug.serving import BaseWSGIServer, make_server

from distcfr.base.errors import InputError
from distcfr.web.guard import Guard, with_safety_headers
from distcfr.web.source import NoPolicyYetError, Source
from distcfr.web.tables import NoSuchTableError, Table, Tables

_MOST_REQUEST_BYTES = 256
_STATUS = {NoSuchTableError: 404, NoPolicyYetError: 409}

Answer = dict[str, Any]


def make_app(source: Source, guard: Guard) -> Flask:
    app, tables = Flask(__name__), Tables()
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

    @app.get("/api/progress")
    def progress() -> Answer:
        return source.progress()

    @app.get("/api/place")
    def place() -> Answer:
        return dict(source.edition.explorer.place(_path()))

    @app.get("/api/values")
    def values() -> Answer:
        return source.edition.explorer.values(_path())

    @app.post("/api/tables")
    def new_table() -> Answer:
        _body()
        table = Table(source.edition.policy)
        return table.view() | {"table": tables.add(table)}

    @app.get("/api/tables/<name>")
    def view(name: str) -> Answer:
        with (table := tables[name]).lock:
            return table.view()

    @app.post("/api/tables/<name>/moves")
    def move(name: str) -> Answer:
        with (table := tables[name]).lock:
            table.move(_body().get("action"))
            return table.view()

    @app.post("/api/tables/<name>/hands")
    def next_hand(name: str) -> Answer:
        _body()
        with (table := tables[name]).lock:
            table.next_hand(source.edition.policy)
            return table.view()

    @app.get("/api/tables/<name>/advice")
    def advice(name: str) -> Answer:
        with (table := tables[name]).lock:
            return {"advice": table.advice()}

    return app


def open_server(source: Source, host: str, port: int) -> tuple[BaseWSGIServer, str]:
    """It listens, but does not yet serve. Also returns its address. Port 0 is any that is free."""
    guard, family = Guard(host), socket.AF_INET6 if ":" in host else socket.AF_INET
    logging.getLogger("werkzeug").setLevel(logging.WARNING)  # Not a line for every request.
    try:
        # Werkzeug would end the process itself if it could not listen.
        with socket.create_server((host, port), family=family) as listening:
            port = listening.getsockname()[1]
            server = make_server(host, port, make_app(source, guard), True, fd=listening.fileno())
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot listen on port {port} of {host}: {error}. Choose another --port or --host."
        ) from error
    name = socket.gethostname() if host in ("", "0.0.0.0", "::") else host
    address = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
    return server, address + (f"?token={guard.token}" if guard.token else "")


def _path() -> list[str]:
    return text.split(".") if (text := request.args.get("path")) else []


def _body() -> Answer:
    """Another site's form cannot send JSON, so asking for that is one more guard."""
    if not isinstance(body := request.get_json(), dict):
        raise InputError("The body of a request must be a JSON object.")
    return body
