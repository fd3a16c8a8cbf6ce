"""The JWT bearer grant of RFC 7523, judged by Authlib's server."""

import json
from types import SimpleNamespace
from typing import Any

from gateway import Message, Reply, Score, library, recorder
from running import outbound
from signers import Signer

ISSUER, USER = "https://shop.example.com", "ann@example.com"


class Server:
    """Knows one issuer, which may act for one user."""

    def __init__(self, signer: Signer) -> None:
        self.audience = ""
        self.tokens: dict[str, dict[str, Any]] = {}
        self.app = library("flask").Flask(__name__)
        client = SimpleNamespace(check_grant_type=lambda _: True, get_allowed_scope=lambda scope: scope)
        key = library("joserfc.jwk").import_key(signer.jwk())
        answers = {
            "get_audiences": lambda _: [self.audience],
            "resolve_issuer_client": lambda _, issuer: client if issuer == ISSUER else None,
            "resolve_client_public_key": lambda _, client: key,
            "authenticate_user": lambda _, subject: subject if subject == USER else None,
            "has_granted_permission": lambda _, client, user: True,
        }
        server = library("authlib.integrations.flask_oauth2").AuthorizationServer(self.app, save_token=self.save)
        server.register_grant(type("Grant", (library("authlib.oauth2.rfc7523").JWTBearerGrant,), answers))
        self.app.add_url_rule("/token", "token", server.create_token_response, methods=["POST"])

    def save(self, token: dict[str, Any], request: Any) -> None:
        self.tokens[token["access_token"]] = {"scope": token.get("scope"), "user": request.user}

    def token(self, message: Message) -> Reply:
        answer = self.app.test_client().post(message.url, headers=message.headers, data=message.body)
        return Reply(answer.status_code, answer.data, {"Content-Type": answer.content_type})

    def api(self, message: Message) -> Reply:
        known = self.tokens.get(message.header("authorization").removeprefix("Bearer "))
        return Reply(body=json.dumps(known).encode()) if known else Reply(401)


def authlib(binary: str, score: Score) -> None:
    for algorithm in ("RS256", "ES256"):
        signer = Signer.new(algorithm)
        server = Server(signer)
        with recorder(server.token) as (url, asked), recorder(server.api) as (api, _):
            token_url = f"{url}/token"
            for name, audience, key, more, granted in [
                ("the token address as audience", token_url, signer, {}, True),
                ("another audience", "urn:login", signer, {"assertion_audience": "urn:login"}, True),
                ("an unknown key", token_url, Signer.new(algorithm), {}, False),
                ("an unknown user", token_url, signer, {"subject": "bob"}, False),
            ]:
                server.audience, name = audience, f"{algorithm}, {name}"
                options = {
                    "token_url": token_url,
                    "grant": "jwt_bearer",
                    "subject": USER,
                    "scope": "read write",
                    **more,
                }
                route = {"scheme": "oauth2", "upstream": api, "key_id": ISSUER, "private_key": key.private_pem}
                with outbound(binary, {**route, "options": options}) as gateway:
                    reply = Message("GET", f"{gateway.url}/").send(gateway.url)
                    assertions = [message.body.decode().partition("assertion=")[2].split("&")[0] for message in asked]
                    gateway.check_silence(score, name, [*server.tokens, *assertions])
                    log = gateway.process.log
                if granted:
                    right = reply.status == 200 and json.loads(reply.body) == {"scope": "read write", "user": USER}
                    score.check(f"{name} is granted", right, (reply, log))
                else:
                    score.check(f"{name} is refused", reply.status == 503 and "invalid_grant" in log, (reply, log))
