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
_HTTP_PORT = 80
_SECRET_BYTES = 16
_MOST_MESSAGE_MIB = 4
_MOST_LENGTH_DIGITS = 19  # in a Content-Length, which is as many as the largest file's size has
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    # With none at all, a browser would hide the page's own Origin too.
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Request(NamedTuple):
    """A request that has passed the server's checks."""

    method: str
    path: str
    """What follows the secret and its slash."""
    query: dict[str, str]
    body: BinaryIO
    size: int
    """The length of the body in bytes, as the request states it."""

    def content(self) -> bytes:
        """Read the body, unless it is too long for a message. An upload reads `body` itself."""
        if self.size > _MOST_MESSAGE_MIB << 20:
            raise InputError(f"a message may have {_MOST_MESSAGE_MIB} MiB")
        return self.body.read(self.size)


class Server(ThreadingHTTPServer):
    """A server on a `port` of the loopback address, or on a free port if that is 0.

    `answer` is given each request that passes the checks, and returns None for an unknown path.
    """

    def __init__(self, answer: Callable[[Request], Answer | None], port: int) -> None:
        self.answer = answer
        self.secret = secrets.token_urlsafe(_SECRET_BYTES)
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
    hosts = []
    for name in (_LOOPBACK, "localhost"):
        hosts.append(f"{name}:{port}")
        if port == _HTTP_PORT:
            hosts.append(name)
    return hosts


class _Handler(BaseHTTPRequestHandler):
    """Checks one request, and sends its answer or the reason for refusing it."""

    server: Server
    timeout = 30  # seconds, for a connection that sends nothing

    def do_GET(self) -> None:
        address, _, query = self.path.partition("?")
        secret, slash, path = address.removeprefix("/").partition("/")
        if not (self._is_from_this_site(path) and slash and self._is_the_secret(secret)):
            self._refuse(HTTPStatus.FORBIDDEN, "Open the address that sinemod printed.")
            return
        size = self._body_size()
        if size is None:
            self._refuse(HTTPStatus.LENGTH_REQUIRED, "The request does not say how long it is.")
            return
        body = cast(BinaryIO, self.rfile)
        self._answer(Request(self.command, path, dict(parse_qsl(query)), body, size))

    do_POST = do_GET

    def _is_from_this_site(self, path: str) -> bool:
        """Tell whether the request names this server as its host, and no other site sent it.

        Another site, such as a notebook, may only link to a page.
        """
        host = self.headers.get("Host")
        if host not in own_hosts(self.server.server_address[1]):
            return False
        if self.headers.get("Origin") not in (None, f"http://{host}"):
            return False
        if self.headers.get("Sec-Fetch-Site") in (None, "none", "same-origin"):
            return True
        asks_for_page = self.command == "GET" and (path == "" or path.endswith("/"))
        return asks_for_page and self.headers.get("Sec-Fetch-Dest") == "document"

    def _is_the_secret(self, text: str) -> bool:
        """Compare a text with the secret, in a time that does not show how much of it is right."""
        return secrets.compare_digest(text.encode(), self.server.secret.encode())

    def _body_size(self) -> int | None:
        """Return the length of the body in bytes, or None if the request states no valid one."""
        text = self.headers.get("Content-Length", "0" if self.command == "GET" else "")
        if text.isdecimal() and len(text) <= _MOST_LENGTH_DIGITS:
            return int(text)
        return None

    def _answer(self, request: Request) -> None:
        """Send the server's answer to a request. An error is sent as its message."""
        try:
            answer = self.server.answer(request)
        except SinemodError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, described(error))
        except Exception as error:
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, described(error))
        else:
            if answer:
                self._send(HTTPStatus.OK, *answer)
            else:
                self._refuse(HTTPStatus.NOT_FOUND, "No such part.")

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, "text/plain; charset=utf-8", reason.encode("utf-8", "replace"))

    def _send(self, status: HTTPStatus, media_type: str, content: bytes) -> None:
        headers = _HEADERS | {"Content-Type": media_type, "Content-Length": str(len(content))}
        with suppress(ConnectionError):  # the page has gone elsewhere
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, format: str, *arguments: Any) -> None:
        """Log nothing, or the terminal would fill with requests."""
