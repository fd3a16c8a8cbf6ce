"""Drives a countersign binary that has one route, and keeps the score."""

import importlib
import json
import socket
import ssl
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

Route = Mapping[str, object]


@dataclass(frozen=True)
class Reply:
    """An HTTP response."""

    status: int = 200
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)


@dataclass
class Message:
    """An HTTP request."""

    method: str
    url: str
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""

    @property
    def origin(self) -> str:
        return "/".join(self.url.split("/")[:3])

    @property
    def target(self) -> str:
        return self.url.removeprefix(self.origin)

    def header(self, name: str) -> str:
        return next((value for key, value in self.headers.items() if key.lower() == name.lower()), "")

    def send(self, url: str) -> Reply:
        """Sends it to the server at `url`, whatever its own origin is."""
        with closing(HTTPConnection(url.removeprefix("http://"), timeout=30)) as connection:
            connection.request(self.method, self.target, self.body or None, self.headers)
            answer = connection.getresponse()
            return Reply(answer.status, answer.read(), {name.lower(): value for name, value in answer.getheaders()})

    def raw(self) -> bytes:
        framing = {"Host": self.origin.split("/")[2]} | ({"Content-Length": str(len(self.body))} if self.body else {})
        headers = {name.lower(): value for name, value in (framing | self.headers).items()}
        lines = [f"{self.method} {self.target} HTTP/1.1", *map(": ".join, headers.items())]
        return "\r\n".join(lines).encode() + b"\r\n\r\n" + self.body

    @classmethod
    def parse(cls, raw: bytes, origin: str) -> "Message":
        head, _, body = raw.partition(b"\r\n\r\n")
        start, *lines = head.decode().split("\r\n")
        method, target, _ = start.split(" ")
        fields = (line.partition(":") for line in lines)
        return cls(method, origin + target, {name.lower(): value.strip() for name, _, value in fields}, body)


@dataclass(frozen=True)
class Gateway:
    binary: str

    def verify(self, route: Route, origin: str, raw: bytes, now: int) -> tuple[int, str]:
        """Gives the exit code and what was printed."""
        config = _config("inbound", 8080, {**route, "upstream": "http://127.0.0.1:3000", "public_url": origin})
        done = self._run("verify", config, raw, now)
        return done.returncode, (done.stdout + done.stderr).decode(errors="replace")

    def sign(self, route: Route, origin: str, raw: bytes, now: int) -> Message:
        """Gives the request that would go to `origin`. Nothing is sent."""
        done = self._run("sign", _config("outbound", 8081, {**route, "upstream": origin}), raw, now)
        if done.returncode:
            raise RuntimeError(done.stderr.decode(errors="replace"))
        return Message.parse(done.stdout, origin)

    @contextmanager
    def serving(self, listener: str, route: Route, tables: str = "") -> Iterator[str]:
        """Runs the gateway on a loopback port, and gives its URL. `tables` is more of its config."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        with _saved(_config(listener, port, route) + tables + '[log]\nlevel = "error"\n') as path:
            process = subprocess.Popen([self.binary, "run", "-c", path])
            try:
                _await_port(port)
                yield f"http://127.0.0.1:{port}"
            finally:
                process.kill()
                process.wait()

    def _run(self, command: str, config: str, raw: bytes, now: int) -> subprocess.CompletedProcess[bytes]:
        with _saved(config) as path:
            arguments = [self.binary, command, "-c", path, "--now", str(now), "-"]
            return subprocess.run(arguments, input=raw, capture_output=True, timeout=60, check=False)


@dataclass
class Score:
    passed: int = 0
    failed: int = 0

    def check(self, name: str, holds: bool, detail: object = "") -> None:
        if holds:
            self.passed += 1
        else:
            self.failed += 1
            print(f"FAILED {name}: {detail}")

    def report(self, title: str) -> int:
        """Prints the totals, and gives the exit code."""
        print(f"{title}: {self.passed} passed, {self.failed} failed")
        return 1 if self.failed or not self.passed else 0


def library(name: str) -> Any:
    """Imports by name, so that checking types needs no SDK."""
    return importlib.import_module(name)


@contextmanager
def recorder(
    answer: Callable[[Message], Reply] = lambda _: Reply(), tls: ssl.SSLContext | None = None
) -> Iterator[tuple[str, list[Message]]]:
    """Gives the URL of a server on loopback, and the requests that it gets."""
    seen: list[Message] = []

    class Handler(BaseHTTPRequestHandler):
        def handle_any(self) -> None:
            headers = {name.lower(): value for name, value in self.headers.items()}
            body = self.rfile.read(int(headers.get("content-length", "0")))
            message = Message(self.command, f"http://{headers['host']}{self.path}", headers, body)
            seen.append(message)
            reply = answer(message)
            self.send_response_only(reply.status)
            for name, value in (reply.headers | {"Content-Length": str(len(reply.body))}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.body)

        do_GET = do_HEAD = do_OPTIONS = do_POST = do_PUT = handle_any

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}", seen
        server.shutdown()


def table(heading: str, values: Mapping[str, object]) -> str:
    """One table of a config. `heading` has its brackets."""
    return heading + "\n" + "".join(f"{name} = {_toml(value)}\n" for name, value in values.items())


def _config(listener: str, port: int, route: Route) -> str:
    keys = "".join(f"{name} = {_toml(value)}\n" for name, value in route.items())
    return f'[{listener}]\nlisten = "127.0.0.1:{port}"\n[[{listener}.route]]\npath = "/*"\n{keys}'


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{name} = {_toml(inner)}" for name, inner in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


@contextmanager
def _saved(config: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "gateway.toml")
        path.write_text(config, encoding="utf-8")
        yield str(path)


def _await_port(port: int) -> None:
    for _ in range(600):
        with socket.socket() as attempt:
            if attempt.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    raise TimeoutError("the gateway did not start")
