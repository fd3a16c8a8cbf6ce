"""What with_signed_apis.py needs to know of a vendor, and what the vendors' adapters share."""

import base64
import re
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from email.utils import formatdate
from functools import cache
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

from gateway import Message, Route, library

# No vendor's host appears, and only the one on loopback is ever called.
ORIGIN = "https://api.example.com"
KEY_ID = "example-key"
JSON = {"Content-Type": "application/json"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
DOCUMENT = '{"note": "café", "amount": 1.50}'.encode()
QUERY = "b=2&a=caf%C3%A9%20%2B%26%3D~&empty="

READS = [
    Message("GET", f"{ORIGIN}/"),
    Message("GET", f"{ORIGIN}/v1/caf%C3%A9%20list/?{QUERY}"),
    Message("DELETE", f"{ORIGIN}/v1/items/7?force=true"),
]
REPEATS = Message("GET", f"{ORIGIN}/v1/items?tag=b&tag=a&Tag=c")
WRITES = [
    Message("POST", f"{ORIGIN}/v1/items?{QUERY}", JSON, DOCUMENT),
    Message("POST", f"{ORIGIN}/v1/items/7/close", JSON),
    Message("PUT", f"{ORIGIN}/v1/items/7", {"Content-Type": "Application/JSON; charset=UTF-8"}, DOCUMENT),
    Message("PATCH", f"{ORIGIN}/v1/items/7", JSON, DOCUMENT),
]
USUAL = [*READS, REPEATS, *WRITES]


@dataclass(frozen=True)
class Key:
    """A secret, or a private key with its public half."""

    text: str
    public: str | None = None

    def setting(self, *, to_sign: bool) -> Route:
        if self.public is None:
            return {"secret": self.text}
        return {"private_key": self.text} if to_sign else {"public_key": self.public}


@dataclass(frozen=True, kw_only=True)
class Vendor(ABC):
    """One scheme with one kind of key and one set of options."""

    scheme: str
    kind: str = "text"
    key_id: str = KEY_ID
    options: Mapping[str, str] | None = None
    requests: Sequence[Message] = tuple(USUAL)

    @abstractmethod
    def sign(self, message: Message, key: Key) -> Message:
        """Has the SDK sign it. A time and a nonce that `message` already has are kept."""

    def proof(self, signed: Message, key: Key) -> object:
        """What must be equal for two requests that were signed at one time with one nonce."""
        return signed.header("authorization")

    def key(self, name: str) -> Key:
        return make_key(self.kind, name)

    def option(self, name: str) -> str | None:
        return (self.options or {}).get(name)

    def route(self, key: Key, *, to_sign: bool) -> Route:
        named = {"scheme": self.scheme, "key_id": self.key_id, "options": self.options or {}}
        return {**named, **key.setting(to_sign=to_sign)}


@cache
def make_key(kind: str, name: str) -> Key:
    if kind == "text":
        return Key(f"{name}/secret+text=")
    if kind == "base64":
        return Key(base64.b64encode(name.encode().ljust(64, b"\xfb")).decode())
    algorithm = {
        "rsa": ("RSA",),
        "ed25519": ("ED25519",),
        "p256": ("EC", "-pkeyopt", "ec_paramgen_curve:P-256"),
    }
    private = openssl("genpkey", "-algorithm", *algorithm[kind])
    return Key(private, openssl("pkey", "-pubout", stdin=private))


def openssl(*arguments: str, stdin: str = "") -> str:
    done = subprocess.run(["openssl", *arguments], input=stdin, capture_output=True, text=True, timeout=60, check=True)
    return done.stdout


def with_headers(message: Message, headers: Mapping[str, str]) -> Message:
    both = [*message.headers.items(), *headers.items()]
    return replace(message, headers={name.lower(): value for name, value in both})


def found(pattern: str, text: str) -> str | None:
    match = re.search(pattern, text)
    return match[1] if match else None


def date_in(message: Message, header: str) -> str:
    return message.header(header) or formatdate(usegmt=True)


def host_of(message: Message) -> str:
    return urlsplit(message.url).netloc


def clock_at(seconds: float | None) -> AbstractContextManager[object]:
    """Stops `time.time()` there, or at the present."""
    return mock.patch("time.time", return_value=seconds or time.time())


def prepared(message: Message) -> Any:
    """As the requests library would send it, but with the URL spelt as it is."""
    request = library("requests").Request(message.method, message.url, message.headers, data=message.body).prepare()
    request.url = message.url
    return request


def token_in(message: Message, key: str | bytes | None = None) -> dict[str, Any]:
    """The bearer token's header and claims together, if there is one. With a `key`, PyJWT must accept its signature."""
    jwt, token = library("jwt"), message.header("authorization").removeprefix("Bearer ")
    if not token:
        return {}
    header = jwt.get_unverified_header(token)
    checks = {"verify_signature": key is not None, "verify_exp": False}
    return {**header, **jwt.decode(token, key, [header["alg"]], options=checks)}
