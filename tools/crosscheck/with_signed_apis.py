#!/usr/bin/env python3
"""Checks the schemes of docs/signed-apis.md against their vendors' SDKs, which only sign and call nothing.

It needs both requirements-signed-apis files, and `npm ci --ignore-scripts` in signed-apis/.
"""

import argparse
import sys
import time
from dataclasses import replace

import business_apis
import cloud_apis
import exchange_apis
from api_vendor import ORIGIN, Key, Vendor
from gateway import Gateway, Message, Score, recorder

VENDORS = cloud_apis.VENDORS + business_apis.VENDORS + exchange_apis.VENDORS
# Long before the SDKs' clock, so that a time which was kept from their signature shows.
NOW = 1_767_225_600


def main() -> int:
    schemes = sorted({vendor.scheme for vendor in VENDORS})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--only", nargs="+", choices=schemes, default=schemes, metavar="SCHEME")
    arguments, score = parser.parse_args(), Score()
    gateway = Gateway(arguments.binary)
    for vendor in VENDORS:
        if vendor.scheme in arguments.only:
            for message in vendor.requests:
                check_signing(gateway, vendor, message, score)
                check_verifying(gateway, vendor, message, score)
            check_on_the_wire(gateway, vendor, score)
    return score.report("signed APIs")


def check_signing(gateway: Gateway, vendor: Vendor, plain: Message, score: Score) -> None:
    """The SDK must sign as the gateway did: a plain request, and one that an SDK signed with a made-up key."""
    key = vendor.key("right")
    made_up = replace(vendor, key_id="made/up/id").sign(plain, vendor.key("made-up"))
    for kind, given in (("plain", plain), ("already signed", made_up)):
        name = f"{title(vendor, plain)}, {kind}"
        sent = gateway.sign(vendor.route(key, to_sign=True), ORIGIN, given.raw(), NOW)
        check_recomputed(vendor, sent, key, name, score)
        code, report = gateway.verify(vendor.route(key, to_sign=False), ORIGIN, sent.raw(), NOW)
        score.check(f"{name}: is fresh", code == 0, report)


def check_verifying(gateway: Gateway, vendor: Vendor, plain: Message, score: Score) -> None:
    route = vendor.route(vendor.key("right"), to_sign=False)
    for signer, wanted in (("right", 0), ("made-up", 1)):
        signed = vendor.sign(plain, vendor.key(signer))
        code, report = gateway.verify(route, ORIGIN, signed.raw(), int(time.time()))
        score.check(f"{title(vendor, plain)}, inbound under the {signer} key", code == wanted, report)


def check_on_the_wire(gateway: Gateway, vendor: Vendor, score: Score) -> None:
    """What a running gateway delivers, to a server on loopback, must be what it has signed."""
    key = vendor.key("right")
    with (
        recorder() as (upstream, seen),
        gateway.serving("outbound", {**vendor.route(key, to_sign=True), "upstream": upstream}) as url,
    ):
        for plain in (message for message in vendor.requests if message.method in ("GET", "POST", "PUT")):
            name, reply = f"{title(vendor, plain)}, on the wire", plain.send(url)
            if reply.status == 200:
                check_recomputed(vendor, seen.pop(), key, name, score)
            else:
                score.check(name, False, reply)


def check_recomputed(vendor: Vendor, sent: Message, key: Key, name: str, score: Score) -> None:
    ours, theirs = vendor.proof(sent, key), vendor.proof(vendor.sign(sent, key), key)
    score.check(name, ours == theirs, f"\n  gateway: {ours}\n  SDK:     {theirs}")


def title(vendor: Vendor, message: Message) -> str:
    return f"{vendor.scheme} ({', '.join([vendor.kind, *(vendor.options or {})])}) {message.method} {message.target}"


if __name__ == "__main__":
    sys.exit(main())
