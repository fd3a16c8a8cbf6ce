"""The signers of Cybersource, Mastercard, Duo and Hawk."""

import base64
import json
import subprocess
import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock
from urllib.parse import parse_qs, unquote, urlsplit

from api_vendor import (
    FORM,
    KEY_ID,
    ORIGIN,
    QUERY,
    USUAL,
    WRITES,
    Key,
    Vendor,
    clock_at,
    date_in,
    found,
    host_of,
    openssl,
    token_in,
    with_headers,
)
from gateway import Message, library

PASSWORD = "example-password"
FOLDER = tempfile.TemporaryDirectory()


@cache
def archive(private_key: str) -> Path:
    """A PKCS#12 file, as Cybersource and Mastercard issue keys."""
    folder = Path(tempfile.mkdtemp(dir=FOLDER.name))
    # Cybersource's SDK caches by the file's name.
    key, certificate, packed = folder / "key.pem", folder / "certificate.pem", folder / f"{folder.name}.p12"
    key.write_text(private_key)
    openssl("req", "-x509", "-key", str(key), "-subj", f"/CN=shop/serialNumber={KEY_ID}", "-out", str(certificate))
    files = ("-inkey", str(key), "-in", str(certificate), "-out", str(packed))
    openssl("pkcs12", "-export", *files, "-passout", f"pass:{PASSWORD}")
    return packed


@cache
def unpacked(key: Key) -> Key:
    """The key as the manual's command takes it out of such a file."""
    text = openssl("pkcs12", "-nodes", "-in", str(archive(key.text)), "-passin", f"pass:{PASSWORD}")
    return replace(key, text=text)


@dataclass(frozen=True, kw_only=True)
class Cybersource(Vendor):
    scheme: str = "cybersource"
    kind: str = "base64"

    def key(self, name: str) -> Key:
        return unpacked(super().key(name)) if self.kind == "rsa" else super().key(name)

    def merchant(self, message: Message, key: Key) -> SimpleNamespace:
        # Its modules import each other in a circle, which holds only if this one comes first.
        library("CyberSource")
        return SimpleNamespace(
            merchant_id=self.option("merchant_id"),
            portfolio_id=self.option("portfolio_id"),
            use_metakey=bool(self.option("portfolio_id")),
            merchant_keyid=self.key_id,
            merchant_secretkey=key.text,
            request_host=host_of(message),
            run_environment=host_of(message),
            is_shared_secret_key_type=lambda: key.public is None,
            p12KeyFilePath=key.public and str(archive(key.text)),
            key_password=PASSWORD,
            key_alias="shop",
        )

    def sign(self, message: Message, key: Key) -> Message:
        merchant, old = self.merchant(message, key), token_in(message)
        maker = library("authenticationsdk.jwt.Token").JwtSignatureToken()
        maker.jwt_signature_token(merchant, None, message.method, message.target, message.body.decode())
        with clock_at(old.get("iat")):
            return with_headers(message, {"Authorization": f"Bearer {maker.get_token()}"})

    def proof(self, signed: Message, key: Key) -> object:
        claims = token_in(signed, key.public or base64.b64decode(key.text))
        # The gateway's tokens have an `nbf`, which equals `iat`.
        return {"nbf": claims["iat"], **claims, "jti": len(claims["jti"])}


@dataclass(frozen=True, kw_only=True)
class CybersourceSignature(Cybersource):
    scheme: str = "cybersource-http-signature"

    def sign(self, message: Message, key: Key) -> Message:
        merchant, date, body = self.merchant(message, key), date_in(message, "date"), message.body.decode()
        maker = library("authenticationsdk.http.HTTPSignatureToken").HTTPSignatureToken()
        maker.http_signature_token(merchant, date, message.method, message.target, body)
        own = {"Date": date, "v-c-merchant-id": merchant.merchant_id, "Signature": maker.get_token()}
        if " digest " in own["Signature"]:
            hasher = library("authenticationsdk.payloaddigest.PayLoadDigest").DigestAndPayload()
            own["Digest"] = "SHA-256=" + hasher.string_digest_generation(body).decode()
        return with_headers(message, own)

    def proof(self, signed: Message, key: Key) -> object:
        return [signed.header(name) for name in ("signature", "digest", "v-c-merchant-id")]


@dataclass(frozen=True, kw_only=True)
class Mastercard(Vendor):
    scheme: str = "mastercard"
    kind: str = "rsa"
    key_id: str = "Consumer-Key_1!0a1b2c"

    def key(self, name: str) -> Key:
        return unpacked(super().key(name))

    def sign(self, message: Message, key: Key) -> Message:
        sdk, utils, old = library("oauth1.oauth"), library("oauth1.coreutils"), message.header("authorization")
        method = sdk.SignatureMethod(self.option("signature_method") or "RSA-SHA256")
        nonce, seconds = found('nonce="(.*?)"', old) or utils.get_nonce(), int(found('timestamp="(.*?)"', old) or 0)
        with clock_at(seconds), mock.patch.object(utils, "get_nonce", return_value=nonce):
            arguments = (message.url, message.method, message.body, self.key_id, signing_key(key), method)
            return with_headers(message, {"Authorization": sdk.OAuth.get_authorization_header(*arguments)})

    def proof(self, signed: Message, key: Key) -> object:
        header = signed.header("authorization")
        if self.option("signature_method") != "RSA-PSS":
            return header
        # Each such signature is another, so it is verified over the text that the SDK would sign.
        items = (item.split("=", 1) for item in header.removeprefix("OAuth ").split(","))
        fields = {name: value.strip('"') for name, value in items}
        signature = base64.b64decode(unquote(fields.pop("oauth_signature")))
        text = library("oauth1.oauth").OAuth.get_base_string(signed.url, signed.method, fields)
        padding = library("cryptography.hazmat.primitives.asymmetric.padding")
        sha256 = library("cryptography.hazmat.primitives.hashes").SHA256()
        signing_key(key).public_key().verify(signature, text.encode(), padding.PSS(padding.MGF1(sha256), 32), sha256)
        return fields


@cache
def signing_key(key: Key) -> Any:
    return library("oauth1.authenticationutils").load_signing_key(archive(key.text), PASSWORD)


@dataclass(frozen=True, kw_only=True)
class Duo(Vendor):
    scheme: str = "duo"

    def sign(self, message: Message, key: Key) -> Message:
        url, is_form = urlsplit(message.url), message.header("content-type") == FORM["Content-Type"]
        # The SDK writes the zone as -0000.
        date = message.header("date") or library("email.utils").formatdate()
        parameters = parse_qs(message.body.decode() if is_form else url.query, keep_blank_values=True)
        header = library("duo_client.client").sign(
            *(self.key_id, key.text, message.method, url.hostname, url.path, date, 2 if is_form else 5, parameters),
            body=message.body.decode(),
            additional_headers={n: value for n, value in message.headers.items() if n.lower().startswith("x-duo-")},
        )
        return with_headers(message, {"Date": date, "Authorization": header})


@dataclass(frozen=True, kw_only=True)
class Hawk(Vendor):
    scheme: str = "hawk"

    def sign(self, message: Message, key: Key) -> Message:
        old = message.header("authorization")
        # Clients leave the hash out where there is no body. The gateway never does.
        has_hash = bool(message.body or old)
        job = {
            "url": message.url,
            "method": message.method,
            "credentials": {"id": self.key_id, "key": key.text, "algorithm": self.option("hash") or "sha256"},
            "payload": base64.b64encode(message.body).decode() if has_hash else None,
            "contentType": message.header("content-type"),
            "timestamp": found(' ts="(.*?)"', old),
            **{name: found(f' {name}="(.*?)"', old) for name in ("nonce", "ext", "app", "dlg")},
        }
        if not old and message.method == "PUT":
            job |= {"ext": "a, b=c", "app": "example-app", "dlg": "other-app"}
        script = Path(__file__).parent / "signed-apis" / "hawk.js"
        done = subprocess.run(
            ["node", script], input=json.dumps(job), capture_output=True, text=True, timeout=60, check=True
        )
        return with_headers(message, {"Authorization": done.stdout})


FORM_POST = Message("POST", f"{ORIGIN}/v1/auth", FORM, f"{QUERY}&b=1+1".encode())
UNESCAPED = Message("GET", f"{ORIGIN}/v1/rates?at=12:00,13:00&name=a+b&flag")
META_KEY = {"merchant_id": "shop", "portfolio_id": "portfolio"}
VENDORS: list[Vendor] = [
    Cybersource(options={"merchant_id": "shop"}),
    Cybersource(kind="rsa", options=META_KEY),
    CybersourceSignature(options={"merchant_id": "shop"}),
    CybersourceSignature(options=META_KEY, requests=WRITES[:1]),
    Mastercard(requests=[*USUAL, FORM_POST, UNESCAPED]),
    Mastercard(options={"signature_method": "RSA-PSS"}, requests=WRITES[:1]),
    Duo(requests=[*USUAL, FORM_POST, with_headers(WRITES[0], {"X-Duo-B": "2", "X-Duo-A": "one, two"})]),
    Hawk(requests=[*USUAL, FORM_POST]),
    Hawk(options={"hash": "sha1"}, requests=WRITES[:1]),
]
