"""The signers of Coinbase, Binance, OKX and Kraken."""

import base64
import json
import re
import time
from dataclasses import dataclass, replace
from unittest import mock
from urllib.parse import parse_qsl, quote, urlsplit

from api_vendor import (
    FORM,
    JSON,
    ORIGIN,
    QUERY,
    Key,
    Vendor,
    clock_at,
    host_of,
    openssl,
    token_in,
    with_headers,
)
from gateway import Message, library


@dataclass(frozen=True, kw_only=True)
class Coinbase(Vendor):
    scheme: str = "coinbase"
    key_id: str = "organizations/example/apiKeys/example-key"

    def key(self, name: str) -> Key:
        """As Coinbase issues it: SEC1 for ECDSA, and for Ed25519 the Base64 of the seed and the public key."""
        key = super().key(name)
        if self.kind == "p256":
            return replace(key, text=openssl("ec", stdin=key.text))
        halves = (base64.b64decode(pem.splitlines()[1])[-32:] for pem in (key.text, key.public or ""))
        return replace(key, text=base64.b64encode(b"".join(halves)).decode())

    def sign(self, message: Message, key: Key) -> Message:
        sdk = library("coinbase.jwt_generator")
        with clock_at(token_in(message).get("nbf")), mock.patch.object(sdk, "BASE_URL", host_of(message)):
            uri = sdk.format_jwt_uri(message.method, urlsplit(message.url).path)
            return with_headers(message, {"Authorization": f"Bearer {sdk.build_rest_jwt(uri, self.key_id, key.text)}"})

    def proof(self, signed: Message, key: Key) -> object:
        claims = token_in(signed, key.public)
        # The gateway's tokens have an `iat`, which equals `nbf`.
        return {"iat": claims["nbf"], **claims, "nonce": claims["nonce"].isalnum()}


@dataclass(frozen=True, kw_only=True)
class Binance(Vendor):
    scheme: str = "binance"

    def sign(self, message: Message, key: Key) -> Message:
        """The SDK's own requests have only a query. For a form, it signs the text that Binance's docs describe."""
        sdk, (path, _, query) = library("binance_common.utils"), message.url.partition("?")
        secret = {"private_key" if key.public else "api_secret": key.text}
        settings = library("binance_common.configuration").ConfigurationRestAPI(self.key_id, base_path="", **secret)
        signer = key.public and library("binance_common.signature").Signers.get_signer(key.text)
        query, body = (re.sub("&signature=[^&]*", "", text) for text in (query, message.body.decode()))
        message = with_headers(message, {"X-MBX-APIKEY": self.key_id})
        if not body:
            session = mock.Mock(**{"request.return_value": mock.Mock(status_code=200, text="{}", headers={})})
            parameters = dict(parse_qsl(query, keep_blank_values=True))
            sdk.send_request(session, settings, message.method, path, parameters, is_signed=True, signer=signer)
            return replace(message, url=f"{path}?{session.request.call_args.kwargs['params']}")
        if "timestamp=" not in query + body:
            body += f"&timestamp={sdk.get_timestamp()}"
        pair = f"&signature={quote(sdk.get_signature(settings, query + body, signer), safe='')}"
        if "timestamp=" in query:
            return replace(message, url=f"{path}?{query}{pair}")
        return replace(message, body=(body + pair).encode())

    def proof(self, signed: Message, key: Key) -> object:
        return signed.header("x-mbx-apikey"), signed.target, signed.body


@dataclass(frozen=True, kw_only=True)
class Okx(Vendor):
    scheme: str = "okx"

    def sign(self, message: Message, key: Key) -> Message:
        sdk = library("okx.utils")
        stamp = message.header("ok-access-timestamp") or sdk.get_timestamp()
        text = sdk.pre_hash(stamp, message.method, message.target, message.body.decode(), debug=False)
        signature = sdk.sign(text, key.text).decode()
        own = sdk.get_header(self.key_id, signature, stamp, self.option("passphrase"), "0", debug=False)
        return with_headers(message, own)

    def proof(self, signed: Message, key: Key) -> object:
        return [signed.header(f"ok-access-{name}") for name in ("key", "sign", "passphrase")]


@dataclass(frozen=True, kw_only=True)
class Kraken(Vendor):
    """Kraken has no Python SDK of its own. krakenex signs the forms, and python-kraken-sdk the JSON."""

    scheme: str = "kraken"
    kind: str = "base64"

    def sign(self, message: Message, key: Key) -> Message:
        nonce, body = str(int(time.time() * 1000)), message.body.decode()
        if message.header("content-type") == JSON["Content-Type"]:
            if "nonce" not in (members := json.loads(body or "{}")):
                body = json.dumps({**members, "nonce": int(nonce)})
            client = library("kraken.base_api").SpotClient(self.key_id, key.text)
            signature = client._get_kraken_signature(message.target, body, json.loads(body)["nonce"])
        else:
            fields = dict(parse_qsl(body))
            if "nonce" not in fields:
                body, fields = f"{body}&nonce={nonce}".lstrip("&"), {**fields, "nonce": nonce}
            signature = library("krakenex").API(self.key_id, key.text)._sign(fields, message.target)
            message = with_headers(message, FORM)
        return with_headers(replace(message, body=body.encode()), {"API-Key": self.key_id, "API-Sign": signature})

    def proof(self, signed: Message, key: Key) -> object:
        return signed.header("api-key"), signed.header("api-sign"), signed.header("content-type"), signed.body


ORDER = "symbol=%E5%B8%81USDT&side=BUY&price=0.1&newClientOrderId=a+b%2Fc"
ORDERS = [
    Message("GET", f"{ORIGIN}/api/v3/account"),
    Message("GET", f"{ORIGIN}/api/v3/ticker?symbols=%5B%22A%22%2C%22B%22%5D&recvWindow=6000"),
    Message("POST", f"{ORIGIN}/api/v3/order?{ORDER}"),
    Message("POST", f"{ORIGIN}/api/v3/order?{ORDER}", FORM),
    Message("POST", f"{ORIGIN}/api/v3/order", FORM, ORDER.encode()),
    Message("PUT", f"{ORIGIN}/api/v3/order/amend?{QUERY}", FORM, ORDER.encode()),
    Message("DELETE", f"{ORIGIN}/api/v3/order?symbol=LTCBTC&orderId=7"),
]
PRIVATE = [
    Message("POST", f"{ORIGIN}/0/private/Balance"),
    Message("POST", f"{ORIGIN}/0/private/AddOrder", FORM, b"pair=XBTUSD&close%5Bprice%5D=%2B5%25&otp=1"),
    Message("POST", f"{ORIGIN}/0/private/Balance", JSON),
    Message("POST", f"{ORIGIN}/0/private/AddOrderBatch", JSON, b'{"orders": [{"volume": 1.50}]}'),
]
VENDORS: list[Vendor] = [
    *(Coinbase(kind=kind) for kind in ("p256", "ed25519")),
    *(Binance(kind=kind, requests=ORDERS) for kind in ("text", "rsa", "ed25519")),
    Okx(options={"passphrase": "example passphrase"}),
    Kraken(requests=PRIVATE),
    Kraken(options={"nonce": "unix-ns"}, requests=PRIVATE),
]
