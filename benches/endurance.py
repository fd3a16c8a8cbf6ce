"""Memory over time and over connections, and latency under pressure."""

import asyncio
import re
import resource
import subprocess
import time
from contextlib import ExitStack

import messages
from outbound import STATIC_AWS
from rig import Case, Request, Rig, Server, exchange, free_port, wrk
from servers import GITHUB, gateway

IDLE_CONNECTIONS = 5000
SOAK_MINUTES = 5
AGORA_RATE = 1000


def footprint(rig: Rig) -> None:
    """Resident memory at rest, after one request, with no route that fetches credentials."""
    request = messages.github(1024)
    for title, listener, route, threads in [
        ("inbound, one thread", "inbound", GITHUB, 1),
        ("inbound, two threads", "inbound", GITHUB, 2),
        ("outbound with static AWS keys, two threads", "outbound", STATIC_AWS, 2),
    ]:
        with gateway(rig, route, listener=listener, threads=threads) as server:
            if server.status(request) != 200:
                raise SystemExit("a request was refused")
            time.sleep(3)
            print(f"  {server.memory_kib() / 1024:.1f} MiB {title}")


def idle(rig: Rig) -> None:
    """Resident memory for each connection that has made one request and stays open."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    request = messages.github(1024)
    with gateway(rig, GITHUB) as server, ExitStack() as connections:
        server.status(request)
        before = server.memory_kib()
        for _ in range(IDLE_CONNECTIONS):
            if exchange(connections.enter_context(server.connect()), request) != 200:
                raise SystemExit("a request was refused")
        time.sleep(3)
        after = server.memory_kib()
    print(f"  {(after - before) / IDLE_CONNECTIONS:.1f} KiB each; {after / 1024:.1f} MiB with {IDLE_CONNECTIONS}")


def soak(rig: Rig) -> None:
    """Resident memory after each minute of the 1 KiB load."""
    script = rig.script(messages.github(1024))
    with gateway(rig, GITHUB) as server:
        for minute in range(1, SOAK_MINUTES + 1):
            requests = rig.load(Case(server, script), seconds=60).requests
            print(f"  minute {minute}: {server.memory_kib() / 1024:.1f} MiB, {requests:,} requests", flush=True)


def agora(rig: Rig) -> None:
    """Latency at 1,000 requests a second, counted from when each was due to be sent."""
    usage = f'path = "/usage"\nscheme = "agora-usage"\nsecret = "{messages.SECRET}"'
    port = free_port()
    outbound = f"""
        [outbound]
        listen = "127.0.0.1:{port}"
        upstream = "http://127.0.0.1:{rig.upstream}"
        route = [{{ path = "/hook", scheme = "wonder", key_id = "app", private_key = {{ file = "{messages.rsa_key(rig)}" }} }}]
    """
    request = messages.agora({"apiKey": "k", "fromTs": "1767139200", "toTs": "1767225600", "pageNum": "1"})
    seconds = 5 * rig.seconds
    with gateway(rig, usage, tables=outbound) as server:
        print("  alone:", latencies(server, request, seconds))
        flood = wrk(Server(server.pid, port), rig.script(Request("/hook", body=messages.body(1024))), seconds + 1)
        with subprocess.Popen(flood, stdout=subprocess.PIPE, text=True) as signing:
            before = server.cpu_seconds()
            result = latencies(server, request, seconds)
            busy = (server.cpu_seconds() - before) / seconds
            rate = signing.communicate()[0].split("Requests/sec:")[1].split()[0]
        print(f"  with {float(rate):.0f} RSA signatures a second, and the core {busy:.0%} busy: {result}")


def latencies(server: Server, request: Request, seconds: int) -> str:
    taken = sorted(asyncio.run(paced(server, request.raw(), seconds)))
    return ", ".join(
        f"{name} {taken[int(share * (len(taken) - 1))] * 1000:.1f} ms"
        for name, share in [("p50", 0.5), ("p99", 0.99), ("max", 1)]
    )


async def paced(server: Server, raw: bytes, seconds: int, callers: int = 100) -> list[float]:
    start, taken = time.monotonic() + 0.2, []

    async def caller(first: int) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        for number in range(first, seconds * AGORA_RATE, callers):
            due = start + number / AGORA_RATE
            await asyncio.sleep(due - time.monotonic())
            writer.write(raw)
            head = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), 10)
            length = re.search(rb"content-length: (\d+)", head)
            if not head.startswith(b"HTTP/1.1 200") or not length:
                raise SystemExit(f"unexpected answer: {head!r}")
            await reader.readexactly(int(length[1]))
            taken.append(time.monotonic() - due)
        writer.close()

    await asyncio.gather(*(caller(first) for first in range(callers)))
    return taken
