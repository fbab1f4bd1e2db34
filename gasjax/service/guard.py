"""Checks every request's sender and size before it is parsed."""

import ipaddress
import json
import secrets
from typing import Any
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

BODY_BYTES, UPLOAD_BYTES = 2**20, 32 * 2**20
OPEN_PATHS = ("/", "/page.css", "/page.js", "/health", "/docs", "/openapi.json")


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def as_json(content: Any, status: int = 200) -> Response:
    """A JSON response in ASCII, so that any text that came in can go out."""
    extra = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "5"}}.get(status)
    return Response(json.dumps(content), status, extra, "application/json")


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self.app, self.token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        if refusal := self._refusal(scope):
            return await as_json({"detail": refusal[1]}, refusal[0])(scope, receive, send)
        limit = UPLOAD_BYTES if scope["path"].startswith(("/v1/jobs/", "/v1/read")) else BODY_BYTES
        body, more = bytearray(), True
        while more:
            message = await receive()
            if message["type"] != "http.request":
                return None
            body += message.get("body", b"")
            more = message.get("more_body", False)
            if len(body) > limit:
                return await as_json({"detail": f"The body is over {limit >> 20} MiB."}, 413)(
                    scope, receive, send
                )
        unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self.app(scope, replay, send)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        if self.token is not None:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            right = scheme.lower() == "bearer" and secrets.compare_digest(
                given.encode("latin-1"), self.token.encode()
            )
            return (
                None
                if right or scope["path"] in OPEN_PATHS
                else (401, "Send the header Authorization: Bearer TOKEN.")
            )
        # With no token, a web page of another site must not be able to use the user's browser.
        host = headers.get("host", "localhost")
        try:
            own = urlsplit(headers.get("origin", f"//{host}")).netloc == host
            local = own and is_loopback(urlsplit(f"//{host}").hostname)
        except ValueError:
            local = False
        refusal = (
            "Without a token this server answers to localhost only, and to no page but its own."
        )
        return None if local else (403, refusal)
