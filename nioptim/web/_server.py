"""Serves pages to this machine's own browser, or a proxy that the user names, and no other site."""

import errno
import json
import re
import secrets
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from ._pages import ASSETS, to_json

Routes = Mapping[str, Callable[[dict[str, Any]], Any]]  # each gives a page, or data
_USUAL_PORT = 8642
_OWN_HOSTS = ("127.0.0.1", "localhost")
_LONGEST_BODY = 20_000
_HEADERS = {
    # Plotly compiles its WebGL programs with eval, and styles its charts inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self' 'unsafe-eval'; connect-src "
    "'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_NEEDS_TOKEN = "Open the whole address that the command has printed, with its ?token=."
_TYPES = {".js": "text/javascript", ".css": "text/css"}


class Server(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share a port

    def __init__(self, routes: Routes, port: int, hosts: Sequence[str]) -> None:
        self.routes, self.hosts = routes, set(map(_host_name, hosts))
        if "" in self.hosts:
            raise ValueError("--allow-host takes one host's name, such as hub.example.org.")
        self.token = secrets.token_hex(24)  # since any account on this machine can reach the port
        super().__init__(("127.0.0.1", port), _Handler)

    @property
    def address(self) -> str:
        return f"http://127.0.0.1:{self.server_address[1]}/?token={self.token}"


def open_server(routes: Routes, port: int | None, hosts: Sequence[str] = ()) -> Server:
    """Return a server on `port`, or else the usual or any free one. `hosts` are proxies' names."""
    try:
        return Server(routes, _USUAL_PORT if port is None else port, hosts)
    except OSError as error:
        if port is None:
            return Server(routes, 0, hosts)
        reason = (
            "is taken" if error.errno == errno.EADDRINUSE else f"cannot be used ({error.strerror})"
        )
        raise OSError(f"Port {port} {reason}. Pass another as --port, or 0 for any.") from None


def _host_name(address: str) -> str:
    """Return the host in an address, which may have a scheme, a port and a path; or "" if none."""
    found = re.fullmatch(r"(?:https?://)?([\w.-]+|\[[\da-f:]+\])(?::\d+)?(?:/.*)?", address.lower())
    return found[1] if found else ""


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def do_GET(self) -> None:
        with suppress(ConnectionError, TimeoutError):  # the tab was closed
            self._answer()

    do_POST = do_GET

    def log_message(self, *arguments: Any) -> None:
        """Log nothing, since a page polls every few seconds."""

    def _refusal(self) -> str | None:
        """Return why this request is not answered, if it is not."""
        # Another site can send requests here, and can have its own name resolve to this machine.
        host = self.headers.get("Host", "")
        origin = self.headers.get("Origin", f"http://{host}")
        if _host_name(host) not in {*_OWN_HOSTS, *self.server.hosts}:
            stranger = host
        elif origin != f"http://{host}" and _host_name(origin) not in self.server.hosts:
            stranger = origin
        else:
            return None
        reason = "This page answers only at its own address"
        if (name := _host_name(stranger)) in ("", *_OWN_HOSTS):
            return f"{reason}."
        return (
            f"{reason}, and not through {name}. If that is your own proxy, such as JupyterHub's, "
            f"run the command again with --allow-host {name}"
        )

    def _answer(self) -> None:
        if refusal := self._refusal():
            return self._send(403, "text/plain", refusal)
        path, _, query = self.path.partition("?")
        if self.command == "GET" and (asset := ASSETS.get(path[1:])):
            return self._send(200, _TYPES[asset.suffix], asset.read_text(encoding="utf-8"))
        fields = dict(parse_qsl(query))
        if not secrets.compare_digest(fields.pop("token", "").encode(), self.server.token.encode()):
            return self._send(403, "text/plain", _NEEDS_TOKEN)
        if (route := self.server.routes.get(f"{self.command} {path}")) is None:
            return self._send(404, "text/plain", "There is no such page.")
        try:
            reply = route(self._body() if self.command == "POST" else fields)
        except (ImportError, OSError, TypeError, ValueError) as error:
            return self._send(400, "application/json", to_json({"error": str(error)}))
        if isinstance(reply, str):
            return self._send(200, "text/html", reply)
        return self._send(200, "application/json", to_json(reply))

    def _body(self) -> dict[str, Any]:
        length = int(self.headers.get("Content-Length", 0))
        if not 0 <= length <= _LONGEST_BODY:
            raise ValueError(f"A request may have at most {_LONGEST_BODY:,} bytes.")
        text, body = self.rfile.read(length), None
        # Unlike a form's, this type cannot be sent by another site without asking first.
        if self.headers.get_content_type() == "application/json":
            with suppress(RecursionError):
                body = json.loads(text)
        if not isinstance(body, dict):
            raise ValueError("A request must be a JSON object.")
        return body

    def _send(self, status: int, kind: str, text: str) -> None:
        data = text.encode(errors="replace")
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(data))}
        for name, value in (_HEADERS | own | {"Cache-Control": "no-store"}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(data)
