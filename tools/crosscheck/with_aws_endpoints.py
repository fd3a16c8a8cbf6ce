#!/usr/bin/env python3
"""Checks that the scope which the gateway finds in a host is botocore's, or else that it refuses to sign.

One gateway runs. It signs each host that botocore's data names, and sends the request to a server on loopback.
"""

import argparse
import re
import socket
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path

from aws_endpoints import Scope, endpoints
from gateway import Gateway, Score

KEYS = {"sign_host": "{host}", "scheme": "aws-sigv4", "key_id": "AKIDEXAMPLE", "secret": "example"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--tests", type=Path, help="tests/functional/endpoint-rules of botocore's source")
    parser.add_argument("--refused", action="store_true", help="list the hosts that are refused")
    arguments = parser.parse_args()
    hosts, score = endpoints(resources=True, tests=arguments.tests), Score()
    counts = Counter[str]()
    with mirror() as upstream, connection(Gateway(arguments.binary), upstream, set(hosts)) as gateway:
        for host, scopes in sorted(hosts.items()):
            gateway.request("GET", "/", headers={"Host": host})
            answer = gateway.getresponse()
            said = answer.read().decode()
            if answer.status == 200:
                counts["right"] += (holds := {scope_in(said)} == scopes)
            else:
                holds = answer.status == 400 and "unsignable" in said and "`options." in said
                counts["refused"] += holds
                if arguments.refused:
                    print(f"refused: {host} {sorted(scopes)}")
            score.check(host, holds, f"botocore has {sorted(scopes)}, and the gateway {said}")
    print(f"{len(hosts)} hosts: {counts['right']} right, {counts['refused']} refused")
    score.check("nearly all hosts are signed", counts["right"] > 0.98 * len(hosts))
    return score.report("AWS endpoints")


def scope_in(head: str) -> Scope:
    parts = re.findall(r"Credential=\w+/\d+/(\S+)/aws4_request", head)[0].split("/")
    if "AWS4-ECDSA-P256-SHA256 " in head:
        return Scope("sigv4a", parts[0], re.findall(r"(?i)x-amz-region-set: (\S+)", head)[0])
    return Scope("sigv4", parts[1], parts[0])


@contextmanager
def connection(gateway: Gateway, upstream: str, hosts: set[str]) -> Iterator[HTTPConnection]:
    """To a gateway with a route for each top-level domain of `hosts`, all of which lead to `upstream`."""
    domains = sorted({host.rpartition(".")[2] for host in hosts})
    first, *others = ({"host": f"*.{domain}", "upstream": upstream} | KEYS for domain in domains)
    keys = ("".join(f'{name} = "{value}"\n' for name, value in route.items()) for route in others)
    tables = "".join(f'[[outbound.route]]\npath = "/*"\n{each}' for each in keys)
    with (
        gateway.serving("outbound", first, tables) as url,
        closing(HTTPConnection(url.removeprefix("http://"), timeout=30)) as opened,
    ):
        yield opened


@contextmanager
def mirror() -> Iterator[str]:
    """Gives the URL of a server on loopback that answers a request with its head, and keeps the connection."""

    def answer(peer: socket.socket) -> None:
        with peer, peer.makefile("rb") as lines:
            head = b""
            for line in lines:
                head += line
                if line == b"\r\n":
                    peer.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(head), head))
                    head = b""

    def accept(server: socket.socket) -> None:
        while True:
            threading.Thread(target=answer, args=[server.accept()[0]], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, args=[server], daemon=True).start()
        yield f"http://127.0.0.1:{server.getsockname()[1]}"


if __name__ == "__main__":
    sys.exit(main())
