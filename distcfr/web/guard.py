"""Who may use the server. A page from another site must not, though it runs in the same browser."""

import ipaddress
import secrets
from urllib.parse import urlsplit

from flask import Response, abort, redirect, request
from werkzeug.wrappers import Response as BaseResponse

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    def __init__(self, host: str) -> None:
        """Any other `host` than loopback gets a token."""
        self.token = None if is_loopback(host) else secrets.token_urlsafe(24)
        # Cookies take no notice of ports, so two servers on one machine need names of their own.
        self._cookie = f"distcfr-{secrets.token_hex(4)}"

    def check(self) -> BaseResponse | None:
        host = request.headers.get("Host", "")
        # A name that somebody else controls can be made to lead here (DNS rebinding).
        if self.token is None and not is_loopback(_name_in(host)):
            abort(
                403, "This server answers only to localhost. Start it with --host to change that."
            )
        is_foreign = request.headers.get("Origin", f"//{host}").partition("//")[2] != host
        is_foreign_fetch = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if is_foreign or (is_foreign_fetch and request.path != "/"):
            abort(403, "Requests from other sites are refused.")
        if self.token is None or self._is_token(request.cookies.get(self._cookie)):
            return None
        if not self._is_token(request.args.get("token")):
            abort(401, "Open the address that `distcfr serve` has printed, with its token.")
        if request.path != "/":
            return None
        # The token moves to a cookie, so that an address which is shared does not hold it.
        response = redirect("/")
        response.set_cookie(self._cookie, self.token, httponly=True, samesite="Lax")
        return response

    def _is_token(self, given: str | None) -> bool:
        return secrets.compare_digest((given or "").encode(), (self.token or "").encode())


def with_safety_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


def _name_in(host: str) -> str:
    """Without the port, which a tunnel may have changed."""
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
