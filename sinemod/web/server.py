"""Serves pages and their parts, on the loopback address and to those pages alone.

Other sites in the same browser can send requests to a loopback port, and can point their own name
at it (DNS rebinding); other users of the machine can connect to it. So each request must name the
server's own host, begin with a secret, and come from no other site. No path of a request is ever
looked up on disk.
"""

import secrets
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any, BinaryIO, NamedTuple, cast
from urllib.parse import parse_qsl

from sinemod.errors import InputError, OutputError, SinemodError, described

Answer = tuple[str, bytes]
"""A media type, and the content."""
_LOOPBACK = "127.0.0.1"
_MOST_MESSAGE_BYTES = 4 << 20
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    # With none at all, a browser would hide the page's own Origin too.
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Request(NamedTuple):
    method: str
    path: str
    """After the secret."""
    query: dict[str, str]
    body: BinaryIO
    size: int

    def content(self) -> bytes:
        if self.size > _MOST_MESSAGE_BYTES:
            raise InputError(f"a message may have {_MOST_MESSAGE_BYTES >> 20} MiB")
        return self.body.read(self.size)


class Server(ThreadingHTTPServer):
    def __init__(self, answer: Callable[[Request], Answer | None], port: int) -> None:
        self.answer = answer
        self.secret = secrets.token_urlsafe(16)
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except OSError as error:
            raise OutputError(f"cannot serve on port {port}: {error.strerror}") from None

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer would also ask DNS for the address's name

    @property
    def url(self) -> str:
        return f"http://{_LOOPBACK}:{self.server_address[1]}/{self.secret}/"


def own_hosts(port: int) -> list[str]:
    """List the Host headers that name this server. A browser leaves out HTTP's usual port."""
    return [
        name + ending
        for name in (_LOOPBACK, "localhost")
        for ending in (f":{port}", "")
        if ending or port == 80
    ]


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30  # seconds, for a connection that sends nothing

    def do_GET(self) -> None:
        address, _, query = self.path.partition("?")
        secret, slash, path = address.removeprefix("/").partition("/")
        if not (
            self._is_own(path)
            and slash
            and secrets.compare_digest(secret.encode(), self.server.secret.encode())
        ):
            return self._refuse(HTTPStatus.FORBIDDEN, "Open the address that sinemod printed.")
        size = self.headers.get("Content-Length", "0" if self.command == "GET" else "")
        if not (size.isdecimal() and len(size) < 20):
            return self._refuse(
                HTTPStatus.LENGTH_REQUIRED, "The request does not say how long it is."
            )
        request = Request(
            self.command, path, dict(parse_qsl(query)), cast(BinaryIO, self.rfile), int(size)
        )
        try:
            found = self.server.answer(request)
        except Exception as error:
            known = isinstance(error, SinemodError)
            return self._refuse(
                HTTPStatus.BAD_REQUEST if known else HTTPStatus.INTERNAL_SERVER_ERROR,
                described(error),
            )
        return (
            self._send(HTTPStatus.OK, *found)
            if found
            else self._refuse(HTTPStatus.NOT_FOUND, "No such part.")
        )

    do_POST = do_GET

    def _is_own(self, path: str) -> bool:
        host, origin, site = (
            self.headers.get(name) for name in ("Host", "Origin", "Sec-Fetch-Site")
        )
        is_page = self.command == "GET" and path[-1:] in ("", "/")
        # As from a notebook.
        followed_link = is_page and self.headers.get("Sec-Fetch-Dest") == "document"
        own_site = site in (None, "none", "same-origin") or followed_link
        return (
            host in own_hosts(self.server.server_address[1])
            and origin in (None, f"http://{host}")
            and own_site
        )

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, "text/plain; charset=utf-8", reason.encode("utf-8", "replace"))

    def _send(self, status: HTTPStatus, kind: str, content: bytes) -> None:
        with suppress(ConnectionError):  # the page has gone elsewhere
            self.send_response(status)
            for name, value in (
                _HEADERS | {"Content-Type": kind, "Content-Length": str(len(content))}
            ).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, format: str, *arguments: Any) -> None:
        """Log nothing, or the terminal would fill with requests."""
