"""Controls access to the web pages: checks the token, the host name and the origin of each request."""

import hashlib
import hmac
import ipaddress
import secrets
from datetime import timedelta
from urllib.parse import urlsplit

from flask import Flask, Response, abort, redirect, request, session, url_for
from flask.typing import ResponseReturnValue

from pytest_iecbat.errors import IecbatError

WRONG_TOKEN = "That is not the token."
_SHORTEST_TOKEN = 16
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; img-src 'self' data:; style-src 'self'; script-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    """Whether `host` is "localhost" or a loopback address."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    """Adds access control to `app`. A change needs the `token`. If `private`, reading needs it too."""

    def __init__(self, app: Flask, token: str, private: bool):
        if len(token) < _SHORTEST_TOKEN:
            raise IecbatError(f"IECBAT_TOKEN: give at least {_SHORTEST_TOKEN} characters.")
        self._token = token.encode()
        self._private = private
        app.secret_key = hmac.digest(self._token, b"session", "sha256")
        app.config.update(
            # Browsers share a host's cookies among all its ports, so the name depends on the token.
            SESSION_COOKIE_NAME=f"iecbat-{hashlib.sha256(app.secret_key).hexdigest()[:4]}",
            SESSION_COOKIE_SAMESITE="Lax",
            PERMANENT_SESSION_LIFETIME=timedelta(days=30),
        )
        app.before_request(self._admit)
        app.after_request(_add_security_headers)
        app.add_url_rule("/unlock", "unlock", self._unlock, methods=["GET", "POST"])

    def _admit(self) -> None:
        """Refuse a request that is not allowed. This runs before any request body is read."""
        if not (self._private or is_loopback(_name_of(request.host))):
            # Another site may have pointed its own name at this address (DNS rebinding).
            abort(421, "Open this page as localhost, or serve it with --private.")
        changes = request.method not in ("GET", "HEAD")
        origin = request.headers.get("Origin")
        if changes and origin and origin.partition("://")[2] != request.host:
            abort(403, "This request came from another site.")
        if request.endpoint in ("unlock", "static"):
            request.max_content_length = 4096
            return
        if changes or self._private:
            require_token()
        if changes and not _same(request.form.get("form_key", ""), session["form_key"].encode()):
            abort(403, "This form is not from this page, or is too old. Open it again.")

    def _unlock(self) -> ResponseReturnValue:
        if "token" not in request.values:
            abort(401)
        if not _same(request.values["token"].strip(), self._token):
            abort(401, WRONG_TOKEN)
        session.permanent = True
        session.setdefault("form_key", secrets.token_urlsafe())
        return redirect(url_for("wall"), 303)


def require_token() -> None:
    """Abort with status 401, unless the user has entered the token in this browser session."""
    if "form_key" not in session:
        abort(401)


def _same(given: str, expected: bytes) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected)


def _name_of(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _add_security_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response
