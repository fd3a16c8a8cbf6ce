"""The client credentials grant, judged by oidc-provider."""

import hashlib
import json
import secrets
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from gateway import Message, Reply, Route, Score, recorder
from loopback_tls import CLIENT, ROOT, server_context
from oidc_server import Provider, provider
from running import Outbound, outbound, under_load
from signers import Signer, b64url, life

LIFE, RENEWALS = 12, 3
SECRET = "a b+c:d%41&e=f/\"'" + secrets.token_hex(8)
ODD_ID = "urn:shop/app 1+%"
SIGNERS = {name: Signer.new(name).with_header(kid="k1") for name in ("RS256", "PS256", "ES256", "EdDSA")}
RESOURCE = "https://api.example.com/v1?a=b&c"


def with_secret(name: str, **more: object) -> dict[str, Any]:
    return {"client_id": name, "client_secret": SECRET, **more}


def with_key(name: str, algorithm: str, **more: object) -> dict[str, Any]:
    public = SIGNERS[algorithm].jwk()
    return {"client_id": name, "token_endpoint_auth_method": "private_key_jwt", "jwks": {"keys": [public]}, **more}


CLIENTS = [
    *(with_secret(name) for name in (ODD_ID, "form", "parameters", "revoked", "wrong", "crowd")),
    *(with_key(name, name, token_endpoint_auth_signing_alg=name) for name in SIGNERS),
    with_key("ready-made", "ES256"),
    with_key("brief-key", "ES256", life=LIFE),
    with_secret("brief-secret", life=LIFE),
    {
        "client_id": "certificate",
        "token_endpoint_auth_method": "tls_client_auth",
        "tls_client_auth_subject_dn": "CN=client",
        "tls_client_certificate_bound_access_tokens": True,
    },
]


@dataclass(frozen=True)
class Trials:
    binary: str
    score: Score
    server: Provider
    api: str

    @contextmanager
    def gateway(self, client: str, route: Route, options: Mapping[str, object]) -> Iterator[Outbound]:
        """Afterwards it checks that the gateway gave nothing away."""
        options = {"token_url": f"{self.server.url}/token", **options}
        route = {"scheme": "oauth2", "upstream": self.api, "key_id": client, "options": options, **route}
        files = {"root.pem": ROOT.pem, "client.pem": CLIENT.pem["cert"], "client.key": CLIENT.pem["key"]}
        with outbound(self.binary, route, files=files) as gateway:
            yield gateway
            gateway.check_silence(self.score, client, [str(route.get("secret", SECRET)), *self.server.secrets(client)])

    def login(self, client: str, route: Route, **options: object) -> tuple[dict[str, Any], dict[str, Any]]:
        """Gives what the API learnt of the token, and the provider's record of the grant."""
        with self.gateway(client, route, options) as gateway:
            replies = [call(gateway) for _ in range(3)]
        grants, refusals = (self.server.events(kind, client) for kind in ("granted", "refused"))
        passed = all(reply.status == 200 for reply in replies) and json.loads(replies[0].body)["client_id"] == client
        self.score.check(f"{client}: three calls pass on one token", passed and len(grants) == 1, (replies, refusals))
        return (json.loads(replies[0].body), grants[0]) if passed else ({}, {"header": None, "form": {}})

    def logins(self) -> None:
        check = self.score.check
        _, grant = self.login(ODD_ID, {"secret": SECRET})
        check("the secret goes in Basic alone", bool(grant["header"]) and "client_secret" not in grant["form"], grant)
        _, grant = self.login("form", {"secret": SECRET}, client_auth="form")
        check("the secret goes in the form alone", grant["header"] == "" and "client_secret" in grant["form"], grant)

        for name, signer in SIGNERS.items():
            chosen = {"algorithm": name} if name == "PS256" else {}
            self.login(name, {"private_key": signer.private_pem}, kid="k1", **chosen)
        claims = {"iss": "ready-made", "sub": "ready-made", "aud": self.server.url, "jti": "1", **life()}
        assertion = SIGNERS["ES256"].token(claims)
        self.login("ready-made", {"secret": assertion}, client_auth="assertion")

        asked = {"audience": "crm & co", "tenant": "é=1+1"}
        options = {"audience": asked["audience"], "params": {"tenant": asked["tenant"]}}
        token, _ = self.login("parameters", {"secret": SECRET}, scope="read write", resource=RESOURCE, **options)
        got = [token.get(name) for name in ("scope", "aud", "asked")]
        check("the token is for what was asked", got == ["read write", RESOURCE, asked], token)

    def mutual_tls(self) -> None:
        """The provider and the API both end a handshake that has no certificate."""
        with recorder(self.server.api, server_context(mutual=True)) as (api, _):
            route = {"upstream": api, "upstream_ca": "root.pem", "token_ca": "root.pem"}
            options = {"client_auth": "certificate", "token_url": f"{self.server.tls_url}/token"}
            identity = {"client_cert": {"cert": "client.pem", "key": "client.key"}}
            token, _ = self.login("certificate", {**route, **identity}, **options)
        bound = {"x5t#S256": b64url(hashlib.sha256(CLIENT.certificate.der).digest())}
        self.score.check("the token is bound to the certificate", token.get("cnf") == bound, token)

    def crowd(self) -> None:
        with self.gateway("crowd", {"secret": SECRET}, {}) as gateway, ThreadPoolExecutor(4) as threads:
            statuses = set(threads.map(lambda _: call(gateway).status, range(40)))
        grants = len(self.server.events("granted", "crowd"))
        self.score.check("calls side by side share one token", (statuses, grants) == ({200}, 1), (statuses, grants))

    def revoked(self) -> None:
        with (
            recorder(self.server.api) as (api, seen),
            self.gateway("revoked", {"secret": SECRET, "upstream": api}, {}) as gateway,
        ):
            statuses = [call(gateway).status]
            token = self.server.events("granted", "revoked")[0]["token"]
            self.server.post("/token/revocation", with_secret("revoked", token=token))
            statuses += [call(gateway).status for _ in range(3)]
        self.score.check("a revoked token costs one call", statuses == [200, 401, 200, 200], statuses)
        self.score.check("that call is not sent again", len(seen) == len(statuses), len(seen))

    def wrong_secret(self) -> None:
        wrong = secrets.token_hex(16)
        with (
            recorder(self.server.api) as (api, seen),
            self.gateway("wrong", {"secret": wrong, "upstream": api}, {}) as gateway,
        ):
            replies = [call(gateway) for _ in range(20)]
            refused = all(r.status == 503 and b"credentials_unavailable" in r.body for r in replies)
            self.score.check("a wrong secret gives 503, and no call goes out", refused and not seen, replies[0])
            gateway.process.wait_for("status=503")
            log = gateway.process.log
        self.score.check("the log has the provider's code", "invalid_client" in log, log)
        tries = len(self.server.events("refused", "wrong"))
        self.score.check("not every call asks the provider", 0 < tries < len(replies), tries)

    def renewals(self) -> None:
        routes = {"brief-secret": {"secret": SECRET}, "brief-key": {"private_key": SIGNERS["ES256"].private_pem}}
        with ThreadPoolExecutor() as threads:
            list(threads.map(self.renew, routes, routes.values()))

    def renew(self, client: str, route: Route) -> None:
        with (
            recorder(self.server.api) as (api, seen),
            self.gateway(client, {**route, "upstream": api}, {}) as gateway,
        ):

            def used() -> set[str]:
                return {message.header("authorization") for message in list(seen)}

            def insist() -> None:
                if (reply := call(gateway)).status != 200:
                    raise ValueError(reply)

            count, failures = under_load([insist] * 3, lambda: len(used()) > RENEWALS)
        check, grants = self.score.check, len(self.server.events("granted", client))
        check(f"{client}: no call fails, and the token changes", not failures and len(used()) > RENEWALS, failures)
        check(f"{client}: one fetch serves many calls", grants <= 2 * len(used()), grants)
        check(f"{client}: the first token is dead by now", self.server.api(seen[0]).status == 401)
        print(f"{client}: {count} calls under {len(used())} tokens")


def call(gateway: Outbound) -> Reply:
    """What an application with a made-up token sends."""
    return Message("POST", f"{gateway.url}/orders", {"Authorization": "Bearer dummy"}, b"{}").send(gateway.url)


def oidc_provider(binary: str, score: Score) -> None:
    with provider(CLIENTS) as server, recorder(server.api) as (api, _):
        trials = Trials(binary, score, server, api)
        trials.logins()
        trials.mutual_tls()
        trials.crowd()
        trials.revoked()
        trials.wrong_secret()
        trials.renewals()
