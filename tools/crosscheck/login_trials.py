"""The gateway and a vendor's SDK log in at the same recorder on loopback, and must send the same."""

import json
import secrets
import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl

from gateway import Message, Reply, Route, Score, library, recorder
from loopback_tls import ROOT, identity, server_context
from oidc_server import SCRIPTS
from running import outbound, run, scratch
from signers import Signer, jwt, life, rfc3339

APP = identity("app", "RS256")
KEY = APP.signer.private_pem
TENANT, CLIENT_ID = "7c1f0e5a-0000-4000-8000-000000000001", "7c1f0e5a-0000-4000-8000-000000000002"

MSAL = {"client_info": "MSAL asks for the account's ids, for its own cache."}
MSAL_KEY = MSAL | {
    "client_assertion nbf": "MSAL leaves out this optional claim.",
    "client_assertion x5c": "MSAL also sends the certificate, for an application that is registered by subject name.",
}


@dataclass(frozen=True)
class Login:
    name: str
    # Each of these three is given the recorder's address. `sdk` logs in, and gives the token.
    sdk: Callable[[str], str]
    route: Callable[[str], Route]
    # The member of the answer that is the token to use.
    member: str = "access_token"
    files: Callable[[str], Mapping[str, str]] = lambda _: {}
    tls: ssl.SSLContext | None = None
    # Facts that may differ, and why.
    differences: Mapping[str, str] = field(default_factory=dict)


def compare(binary: str, score: Score, login: Login) -> None:
    tokens = {"access_token": secrets.token_hex(16), "token": secrets.token_hex(16)}
    tokens["id_token"] = Signer.new("ES256").token(life())
    token = tokens[login.member]

    def answer(message: Message) -> Reply:
        body: dict[str, object] = {login.member: token, "token_type": "Bearer", "expires_in": 3600}
        if login.member == "id_token":
            body = {"id_token": token}
        if login.member == "token":
            body = {"token": token, "expires_at": rfc3339(3600), "permissions": {}}
        if message.target.endswith("/openid-configuration"):
            base = f"{url}/{TENANT}"
            body = {f"{name}_endpoint": f"{base}/oauth2/v2.0/{name}" for name in ("token", "authorization")}
            body["issuer"] = f"{base}/v2.0"
        status = 201 if login.member == "token" else 200
        return Reply(status, json.dumps(body).encode(), {"Content-Type": "application/json"})

    with recorder(answer, login.tls) as (url, asked), recorder() as (api, calls):
        score.check(f"{login.name}: the SDK takes the token", login.sdk(url) == token)
        theirs = facts(asked[-1])
        asked.clear()
        with outbound(binary, {**login.route(url), "upstream": api}, files=login.files(url)) as gateway:
            reply = Message("GET", f"{gateway.url}/").send(gateway.url)
            gateway.check_silence(score, login.name, [token, *(text for each in asked for text in assertions(each))])
    sent = [call.header("authorization") for call in calls]
    score.check(f"{login.name}: the gateway takes the token", sent == [f"Bearer {token}"] and len(asked) == 1, reply)
    ours = facts(asked[0]) if asked else {}
    differing = {
        name: (ours.get(name), theirs.get(name)) for name in ours | theirs if ours.get(name) != theirs.get(name)
    }
    score.check(f"{login.name}: both send the same", differing.keys() == login.differences.keys(), differing)


def fields(message: Message) -> dict[str, Any]:
    is_json = "json" in message.header("content-type")
    sent = dict(json.loads(message.body or "{}") if is_json else parse_qsl(message.body.decode()))
    scheme, _, value = message.header("authorization").partition(" ")
    return sent | ({f"authorization {scheme.lower()}": value} if scheme else {})


def assertions(message: Message) -> list[str]:
    return [value for value in fields(message).values() if str(value).startswith("eyJ")]


def facts(message: Message) -> dict[str, object]:
    """What a token server reads. A JWT must be good now under the application's key, and is then taken apart."""
    found: dict[str, object] = {"request": f"{message.method} {message.target}"}
    if message.body:
        found["type"] = message.header("content-type").partition(";")[0]
    for name, value in fields(message).items():
        if value not in assertions(message):
            found[name] = value
            continue
        options = {"verify_aud": False, "verify_iss": False, "require": ["iat", "exp"]}
        claims = jwt.decode(value, APP.signer.public_pem, ["RS256", "PS256"], options=options)
        claims["life"] = round(claims.pop("exp") - claims.pop("iat"))
        claims |= {each: "present" for each in ("jti", "nbf") if each in claims}
        header = jwt.get_unverified_header(value)
        # MSAL pads the thumbprint, which RFC 7515 does not.
        header |= {each: header[each].rstrip("=") for each in ["x5t#S256"] if each in header}
        found |= {f"{name} {key}": inner for key, inner in (header | claims).items()}
    return found


def google(name: str, options: Mapping[str, str]) -> Login:
    def account(url: str) -> dict[str, str]:
        key = {"private_key": KEY, "private_key_id": "0123abcd", "token_uri": f"{url}/token"}
        return {"type": "service_account", "project_id": "p", "client_email": "app@p.example.com", **key}

    def sdk(url: str) -> str:
        module = library("google.oauth2.service_account")
        if "target_audience" in options:
            login = module.IDTokenCredentials.from_service_account_info(account(url), **options)
        else:
            wanted = {"scopes": options["scope"].split(), "subject": options.get("subject")}
            login = module.Credentials.from_service_account_info(account(url), **wanted)
        login.refresh(library("google.auth.transport.requests").Request())
        return str(login.token)

    route = {"scheme": "google-service-account", "private_key": {"file": "account.json"}, "options": options}
    member = "id_token" if "target_audience" in options else "access_token"
    return Login(name, sdk, lambda _: route, member, lambda url: {"account.json": json.dumps(account(url))})


def entra(name: str, credential: object, keys: Route, options: Route, differences: Mapping[str, str]) -> Login:
    scope = "api://orders/.default"

    def sdk(url: str) -> str:
        with scratch() as folder:
            (folder / "root.pem").write_text(ROOT.pem)
            settings = {"authority": f"{url}/{TENANT}", "instance_discovery": False, "verify": str(folder / "root.pem")}
            application = library("msal").ConfidentialClientApplication(CLIENT_ID, credential, **settings)
            return str(application.acquire_token_for_client([scope])["access_token"])

    def route(url: str) -> Route:
        settings = {"tenant": TENANT, "scope": scope, "authority": url, **options}
        return {"scheme": "microsoft-entra", "key_id": CLIENT_ID, "token_ca": "root.pem", "options": settings, **keys}

    files = {"root.pem": ROOT.pem, "app.pem": APP.certificate.pem}
    return Login(name, sdk, route, files=lambda _: files, tls=server_context(mutual=False), differences=differences)


def github(name: str, narrowed: Route, differences: Mapping[str, str]) -> Login:
    def sdk(url: str) -> str:
        login = {"baseUrl": f"{url}/api/v3", "appId": "Iv23liExample", "privateKey": KEY, "installationId": 42}
        wanted = {"repositoryNames": narrowed.get("repositories"), "permissions": narrowed.get("permissions")}
        login |= {key: value for key, value in wanted.items() if value}
        return run(["node", SCRIPTS / "github.js"], {"LOGIN": json.dumps(login)}).decode().strip()

    def route(url: str) -> Route:
        options = {"installation_id": "42", "api_url": f"{url}/api/v3", **narrowed}
        return {"scheme": "github-app", "key_id": "Iv23liExample", "private_key": KEY, "options": options}

    return Login(name, sdk, route, "token", differences=differences)


def vendors(binary: str, score: Score) -> None:
    secret, certificate = (
        "a~b+c/d=&" + secrets.token_hex(8),
        {"private_key": KEY, "public_certificate": APP.pem["cert"]},
    )
    for login in [
        google("Google", {"scope": "urn:read urn:write"}),
        google("Google, for a user", {"scope": "urn:read", "subject": "ann@example.com"}),
        google("Google, an ID token", {"target_audience": "https://run.example.com"}),
        entra("Entra, a secret", secret, {"secret": secret}, {}, MSAL),
        entra(
            "Entra, a certificate", certificate, {"private_key": KEY}, {"certificate": {"file": "app.pem"}}, MSAL_KEY
        ),
        github("GitHub", {}, {"type": "The gateway sends an empty JSON object, and Octokit no body."}),
        github("GitHub, narrowed", {"repositories": ["shop", "docs"], "permissions": {"issues": "write"}}, {}),
    ]:
        compare(binary, score, login)
