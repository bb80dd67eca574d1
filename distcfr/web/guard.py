"""Admits only requests that carry the server's token, even on the loopback interface.

The page sends the token in a header. A cookie would not do, because browsers send it to every port
of a host, and so to other users' servers there.
"""

import ipaddress
import secrets
from urllib.parse import urlsplit

from flask import Response, abort, request

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_PUBLIC_ENDPOINTS = ("page", "static")
"""The endpoints that need no token. They serve the page's files, the same for every policy."""


class Guard:
    def __init__(self, host: str) -> None:
        self.token = secrets.token_urlsafe(24)
        self._is_on_loopback = _is_loopback(host)

    def check(self) -> None:
        host = request.headers.get("Host", "")
        # An attacker's domain name can be made to resolve to this server (DNS rebinding).
        if self._is_on_loopback and not _is_loopback(_name_in(host)):
            abort(
                403, "This server answers only to localhost. Start it with --host to change that."
            )
        is_foreign = request.headers.get("Origin", f"//{host}").partition("//")[2] != host
        is_foreign_fetch = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if is_foreign or (is_foreign_fetch and request.path != "/"):
            abort(403, "Requests from other sites are refused.")
        given, expected = request.headers.get("Authorization", ""), f"Bearer {self.token}"
        has_token = secrets.compare_digest(given.encode(), expected.encode())
        if not has_token and request.endpoint not in _PUBLIC_ENDPOINTS:
            abort(
                401,
                "Open the address that `distcfr serve` has printed, with its token. Each start of "
                "the server makes a new one.",
            )


def with_safety_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _name_in(host: str) -> str:
    """Returns the name in a Host header without the port, which a tunnel may have changed."""
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
