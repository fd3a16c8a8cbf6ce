"""Calls to vendors' APIs, each signed by the vendor's SDK. Kraken's is by krakenex, since it has none in Python."""

import hashlib
from email.utils import formatdate
from types import SimpleNamespace
from typing import Any
from unittest import mock
from urllib.parse import urlencode

import openssl
import sdk
from example import BODY, FORM, JSON, NOW, NOW_ISO, NOW_MS, SECRET, Example, example

KEY_ID = "example-key"
HOST, PATH = "api.example.com", "/orders/caf%C3%A9"
TARGET = f"{PATH}?b=2&a=1%201"
QUERY = {"b": "2", "a": "1 1"}
URL = f"https://{HOST}{TARGET}"
DATE = formatdate(NOW, usegmt=True)
NONCE = "0a1b2c3d-0000-4000-8000-4e5f6a7b8c9d"
LENGTH = {"Content-Length": str(len(BODY.encode()))}
TEXT_KEY = {"key_id": KEY_ID, "secret": SECRET}
# Cybersource's SDK wants 32 bytes or more.
BASE64_KEY = {"key_id": KEY_ID, "secret": openssl.b64(SECRET * 3)}


def azure(policy: Any, url: str, headers: dict[str, str]) -> Example:
    pipeline = sdk.python("azure.core.pipeline")
    request = sdk.python("azure.core.pipeline.transport").HttpRequest("PUT", url, {**headers, "x-ms-date": DATE})
    policy.on_request(pipeline.PipelineRequest(request, pipeline.PipelineContext(None)))
    return Example(route=BASE64_KEY, method="PUT", url=url, headers=dict(request.headers))


@example("azure-shared-key")
def azure_shared_key() -> Example:
    policy = sdk.python("azure.storage.blob._shared.authentication").SharedKeyCredentialPolicy(*BASE64_KEY.values())
    own = {"x-ms-version": "2025-01-05", "x-ms-meta-a1": "1", "x-ms-meta-a_b": "2"}
    return azure(policy, URL, {**JSON, **LENGTH, **own})


@example("azure-shared-key-table")
def azure_shared_key_table() -> Example:
    credential = sdk.python("azure.core.credentials").AzureNamedKeyCredential(*BASE64_KEY.values())
    policy = sdk.python("azure.data.tables._authentication").SharedKeyCredentialPolicy(credential)
    return azure(policy, f"https://{HOST}/orders?comp=acl", {**JSON, "x-ms-version": "2019-02-02"})


@example("oracle-oci")
def oracle_oci() -> Example:
    pair = openssl.KeyPair.rsa()
    signer = sdk.python("oci.signer").Signer("tenancy", "user", "20:3b", None, private_key_content=pair.private_pem)
    request = sdk.python("requests").Request("POST", URL, {**JSON, "Date": DATE}, data=BODY.encode(), auth=signer)
    route = {"key_id": signer.api_key, "public_key": pair.public_pem}
    return Example(route=route, url=URL, headers=dict(request.prepare().headers))


@example("alibaba-acs3")
def alibaba_acs3() -> Example:
    digest = hashlib.sha256(BODY.encode()).hexdigest()
    own = {
        "action": "Run",
        "version": "2014-05-26",
        "date": NOW_ISO,
        "signature-nonce": NONCE,
        "content-sha256": digest,
    }
    headers = {**JSON, "accept": "application/json", **{f"x-acs-{name}": value for name, value in own.items()}}
    request = SimpleNamespace(method="POST", pathname=PATH, query=QUERY, headers={**headers, "host": HOST})
    utils = sdk.python("alibabacloud_tea_openapi.utils").Utils
    header = utils.get_authorization(request, "ACS3-HMAC-SHA256", digest, KEY_ID, SECRET)
    return Example(route=TEXT_KEY, url=URL, headers={**headers, "Authorization": header})


@example("tencent-tc3")
def tencent_tc3() -> Example:
    credential = sdk.python("tencentcloud.common.credential").Credential(KEY_ID, SECRET)
    client = sdk.python("tencentcloud.common.common_client").CommonClient("cvm", "2017-03-12", credential, "ap-tokyo")
    client.profile.httpProfile.endpoint = "cvm.example.com"
    request = SimpleNamespace(method="POST", uri="/", header={})
    with sdk.frozen_clock():
        client._build_req_with_tc3_signature("DescribeInstances", {"Limit": 1}, request)
    return Example(
        route=TEXT_KEY, url=f"https://{request.header.pop('Host')}/", headers=request.header, body=request.data
    )


@example("akamai-edgegrid")
def akamai_edgegrid() -> Example:
    signer = sdk.python("akamai.edgegrid.edgegrid").EdgeGridAuthHeaders(KEY_ID, SECRET, "example-token")
    request = SimpleNamespace(method="POST", url=URL, headers={}, body=BODY)
    header = signer.make_auth_header(request, "20260101T00:00:00+0000", NONCE)
    return Example(
        route={**TEXT_KEY, "options": {"access_token": "example-token"}},
        url=URL,
        headers={**JSON, "Authorization": header},
    )


def cybersource_merchant() -> SimpleNamespace:
    # Its modules import each other in a circle, which holds only if this one comes first.
    sdk.python("CyberSource")
    return SimpleNamespace(
        merchant_id="shop",
        merchant_keyid=KEY_ID,
        merchant_secretkey=BASE64_KEY["secret"],
        request_host=HOST,
        run_environment=HOST,
        use_metakey=False,
        is_shared_secret_key_type=lambda: True,
    )


@example("cybersource")
def cybersource() -> Example:
    merchant = cybersource_merchant()
    maker = sdk.python("authenticationsdk.jwt.Token").JwtSignatureToken()
    maker.jwt_signature_token(merchant, DATE, "POST", TARGET, BODY)
    with sdk.frozen_clock(), mock.patch("uuid.uuid4", return_value=NONCE):
        headers = {**JSON, "Authorization": f"Bearer {maker.get_token()}"}
    return Example(route={**BASE64_KEY, "options": {"merchant_id": "shop"}}, url=URL, headers=headers)


@example("cybersource-http-signature")
def cybersource_http_signature() -> Example:
    merchant = cybersource_merchant()
    maker = sdk.python("authenticationsdk.http.HTTPSignatureToken").HTTPSignatureToken()
    maker.http_signature_token(merchant, DATE, "POST", TARGET, BODY)
    digest = f"SHA-256={openssl.b64(openssl.digest('sha256', BODY))}"
    headers = {**JSON, "Date": DATE, "Digest": digest, "v-c-merchant-id": "shop", "Signature": maker.get_token()}
    return Example(route={**BASE64_KEY, "options": {"merchant_id": "shop"}}, url=URL, headers=headers)


@example("mastercard")
def mastercard() -> Example:
    pair, key_id = openssl.KeyPair.rsa(), f"{KEY_ID}!0a1b"
    formats = sdk.python("cryptography.hazmat.primitives.serialization")
    key = formats.load_pem_private_key(pair.private_pem.encode(), None)
    with sdk.frozen_clock():
        header = sdk.python("oauth1.oauth").OAuth.get_authorization_header(URL, "POST", BODY, key_id, key)
    route = {"key_id": key_id, "public_key": pair.public_pem}
    return Example(route=route, url=URL, headers={**JSON, "Authorization": header})


@example("duo")
def duo() -> Example:
    client, own = sdk.python("duo_client.client"), {"X-Duo-Note": "a b"}
    request = ("POST", HOST, PATH, DATE, 5, client.normalize_params(QUERY))
    header = client.sign(KEY_ID, SECRET, *request, body=BODY, additional_headers=own)
    return Example(route=TEXT_KEY, url=URL, headers={**JSON, **own, "Date": DATE, "Authorization": header})


@example("hawk")
def hawk() -> Example:
    header = sdk.node(
        """const { default: Hawk } = await import("hawk");
        return Hawk.client.header(url, "POST", options).header;""",
        url=URL,
        options={
            "credentials": {"id": KEY_ID, "key": SECRET, "algorithm": "sha256"},
            "nonce": "j4h3g2",
            "ext": "some-data",
            "payload": BODY,
            "contentType": JSON["Content-Type"],
        },
    )
    return Example(route=TEXT_KEY, url=URL, headers={**JSON, "Authorization": header})


@example("coinbase")
def coinbase() -> Example:
    pair = openssl.KeyPair.ed25519()
    with sdk.frozen_clock():
        token = sdk.python("coinbase.jwt_generator").build_rest_jwt(f"POST {HOST}{PATH}", KEY_ID, pair.private_pem)
    route = {"key_id": KEY_ID, "public_key": pair.public_pem}
    return Example(route=route, url=URL, headers={**JSON, "Authorization": f"Bearer {token}"})


@example("binance")
def binance() -> Example:
    settings = sdk.python("binance_common.configuration").ConfigurationRestAPI(KEY_ID, SECRET, f"https://{HOST}")
    session = mock.Mock(**{"request.return_value": mock.Mock(status_code=200, text="{}", headers={})})
    with sdk.frozen_clock():
        order = {"symbol": "LTCBTC", "note": "café 1"}
        sdk.python("binance_common.utils").send_request(session, settings, "POST", "/order", order, is_signed=True)
    sent = session.request.call_args.kwargs
    headers = {"X-MBX-APIKEY": sent["headers"]["X-MBX-APIKEY"]}
    return Example(route=TEXT_KEY, url=f"{sent['url']}?{sent['params']}", headers=headers, body="")


@example("okx")
def okx() -> Example:
    utils, stamp = sdk.python("okx.utils"), "2026-01-01T00:00:00.000Z"
    signature = utils.sign(utils.pre_hash(stamp, "POST", TARGET, BODY, debug=False), SECRET).decode()
    headers = utils.get_header(KEY_ID, signature, stamp, "example-passphrase", "0", debug=False)
    return Example(route={**TEXT_KEY, "options": {"passphrase": "example-passphrase"}}, url=URL, headers=headers)


@example("kraken")
def kraken() -> Example:
    path, fields = "/0/private/AddOrder", {"pair": "XBTUSD", "price": "+5%", "nonce": NOW_MS}
    headers = {
        **FORM,
        "API-Key": KEY_ID,
        "API-Sign": sdk.python("krakenex").API(*BASE64_KEY.values())._sign(fields, path),
    }
    return Example(route=BASE64_KEY, url=f"https://{HOST}{path}", headers=headers, body=urlencode(fields))
