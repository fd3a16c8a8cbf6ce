"""Processes that know nothing of this machine's settings, and steady load on them."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from gateway import Message, Route, Score, table

T = TypeVar("T")
PATIENCE = 90


def isolate() -> None:
    """Clears this process's environment, and makes it fail on any address beyond loopback."""
    path = os.environ["PATH"]
    os.environ.clear()
    os.environ.update(PATH=path, AWS_EC2_METADATA_DISABLED="true")
    os.environ.update(AWS_CONFIG_FILE=os.devnull, AWS_SHARED_CREDENTIALS_FILE=os.devnull, BOTO_CONFIG=os.devnull)

    def guard(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("socket.getaddrinfo", "socket.connect"):
            host = arguments[0] if event == "socket.getaddrinfo" else arguments[1][0]
            if host != "127.0.0.1":
                raise RuntimeError(f"{host} is not on loopback")

    sys.addaudithook(guard)


def environment(home: Path, more: Mapping[str, str]) -> dict[str, str]:
    return {"PATH": os.environ["PATH"], "HOME": str(home), "AWS_EC2_METADATA_DISABLED": "true", **more}


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def run(command: Sequence[str | Path], env: Mapping[str, str]) -> bytes:
    """Gives what `command` prints, and raises if it fails."""
    with scratch() as home:
        done = subprocess.run(command, env=environment(home, env), capture_output=True, timeout=PATIENCE, check=False)
    if done.returncode:
        raise RuntimeError(f"{command} failed: {(done.stdout + done.stderr)[-2000:].decode(errors='replace')}")
    return done.stdout


def wait_for(what: str, look: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE
    while not (found := look()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(0.05)
    return found


@dataclass(frozen=True)
class Process:
    child: "subprocess.Popen[bytes]"
    home: Path

    @property
    def log(self) -> str:
        return (self.home / "log").read_text(errors="replace")

    def wait_for(self, pattern: str) -> str:
        """Gives the first match in the log, or its group."""

        def look() -> list[str]:
            ended, log = self.child.poll() is not None, self.log
            found = re.findall(pattern, log)
            if ended and not found:
                raise RuntimeError(f"{self.child.args!r} ended:\n{log}")
            return found

        return wait_for(f"{pattern} from {self.child.args!r}", look)[0]


@contextmanager
def process(command: Sequence[str], env: Mapping[str, str], files: Mapping[str, str]) -> Iterator[Process]:
    """Runs `command` in a new home folder that holds `files`."""
    with scratch() as home, (home / "log").open("wb") as log:
        for name, text in files.items():
            (home / name).parent.mkdir(exist_ok=True)
            (home / name).write_text(text)
        child = subprocess.Popen(command, cwd=home, env=environment(home, env), stdout=log, stderr=log)
        try:
            yield Process(child, home)
        finally:
            child.kill()
            child.wait()


@dataclass(frozen=True)
class Outbound:
    """A gateway that logs at `trace` level."""

    process: Process
    url: str
    admin: str

    def check_silence(self, score: Score, name: str, secrets: Iterable[str]) -> None:
        """Ends the gateway, so that its log is whole, and looks for `secrets` there and in its metrics."""
        metrics = Message("GET", f"{self.admin}/metrics").send(self.admin).body.decode()
        self.process.child.terminate()
        self.process.child.wait(PATIENCE)
        log, sought = self.process.log, set(secrets)
        whole = "countersign_log_dropped_total 0\n" in metrics and "listener=outbound" in log
        shown = [secret for secret in sought if any(s in log + metrics for s in (secret, quote(secret, safe="")))]
        score.check(f"{name}: no secret is in the log or the metrics", whole and bool(sought) and not shown, shown)


@contextmanager
def outbound(
    binary: str, route: Route, env: Mapping[str, str] | None = None, files: Mapping[str, str] | None = None
) -> Iterator[Outbound]:
    config = table("[log]", {"level": "trace"})
    config += "".join(table(listener, {"listen": "127.0.0.1:0"}) for listener in ("[admin]", "[outbound]"))
    config += table("[[outbound.route]]", {"path": "/*", **route})
    with process([os.path.abspath(binary), "run"], env or {}, {**(files or {}), "gateway.toml": config}) as gateway:
        addresses = (gateway.wait_for(rf"listener={name} .*?(127\.0\.0\.1:\d+)\s") for name in ("outbound", "admin"))
        yield Outbound(gateway, *(f"http://{address}" for address in addresses))


def under_load(callers: Sequence[Callable[[], object]], enough: Callable[[], bool]) -> tuple[int, list[str]]:
    """Repeats each call on a thread of its own until `enough`. Gives the number of calls, and what they raised."""
    deadline, failures = time.monotonic() + PATIENCE, list[str]()

    def repeat(call: Callable[[], object]) -> int:
        count = 0
        while not (failures or enough()):
            try:
                call()
            except Exception as error:  # noqa: BLE001
                failures.append(repr(error))
            if time.monotonic() > deadline:
                failures.append("the renewals did not come")
            count += 1
            time.sleep(0.05)
        return count

    with ThreadPoolExecutor(len(callers)) as threads:
        return sum(threads.map(repeat, callers)), failures
