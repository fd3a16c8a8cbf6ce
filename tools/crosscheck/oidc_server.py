"""An oidc-provider on loopback, and an API that asks it about each token."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from gateway import Message, Reply
from loopback_tls import ROOT, SERVER
from running import Process, process
from signers import jwt, new_key

SCRIPTS = Path(__file__).resolve().parent / "oauth2"
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
API = {"client_id": "api", "client_secret": "the-secret-of-the-api"}


@dataclass(frozen=True)
class Provider:
    process: Process
    url: str
    tls_url: str

    def events(self, kind: str, client: str) -> list[dict[str, Any]]:
        """`kind` is `granted` or `refused`."""
        events = map(json.loads, re.findall(rf"^{kind} (.*)\n", self.process.log, re.MULTILINE))
        return [event for event in events if event.get("client") == client]

    def secrets(self, client: str) -> list[str]:
        """Every token that the client got, and what it logged in with."""
        sent = ("client_secret", "client_assertion")
        return [
            secret
            for grant in self.events("granted", client)
            for secret in (grant["token"], grant["header"].removeprefix("Basic "), *map(grant["form"].get, sent))
            if secret
        ]

    def post(self, path: str, form: Mapping[str, str]) -> Reply:
        return Message("POST", self.url + path, FORM, urlencode(form).encode()).send(self.url)

    def api(self, message: Message) -> Reply:
        """Answers a call that has a live token with what the provider says of it."""
        token = message.header("authorization").removeprefix("Bearer ")
        answer = self.post("/token/introspection", API | {"token": token})
        if json.loads(answer.body).get("active"):
            return Reply(body=answer.body)
        return Reply(401, headers={"WWW-Authenticate": 'Bearer error="invalid_token"'})


@contextmanager
def provider(clients: list[dict[str, Any]]) -> Iterator[Provider]:
    if not (SCRIPTS / "node_modules").exists():
        raise SystemExit(f"run `npm ci --ignore-scripts` in {SCRIPTS} first")
    key = jwt.get_algorithm_by_name("RS256").to_jwk(new_key("RS256"), as_dict=True)
    del key["key_ops"]
    settings = json.dumps({"clients": [API, *clients], "tls": SERVER.pem | {"ca": ROOT.pem}, "key": key})
    with process(["node", str(SCRIPTS / "provider.js")], {}, {"settings.json": settings}) as server:
        yield Provider(server, *server.wait_for(r"ready (.*)\n").split())
