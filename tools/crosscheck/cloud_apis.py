"""The signers of Azure Storage, Oracle, Alibaba Cloud, Tencent Cloud and Akamai."""

import hashlib
import time
from dataclasses import dataclass, replace
from itertools import product
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

from api_vendor import (
    DOCUMENT,
    FORM,
    JSON,
    ORIGIN,
    QUERY,
    READS,
    USUAL,
    WRITES,
    Key,
    Vendor,
    date_in,
    found,
    host_of,
    prepared,
    with_headers,
)
from gateway import Message, library

BINARY = {"Content-Type": "application/octet-stream"}


@dataclass(frozen=True, kw_only=True)
class Azure(Vendor):
    kind: str = "base64"
    package: str

    def sign(self, message: Message, key: Key) -> Message:
        length = {"Content-Length": str(len(message.body))} if message.body else {}
        message = with_headers(message, {"x-ms-date": date_in(message, "x-ms-date"), **length})
        if self.package == "tables":
            credential = library("azure.core.credentials").AzureNamedKeyCredential(self.key_id, key.text)
            policy = library("azure.data.tables._authentication").SharedKeyCredentialPolicy(credential)
        else:
            module = library(f"azure.storage.{self.package}._shared.authentication")
            policy = module.SharedKeyCredentialPolicy(self.key_id, key.text)
        pipeline = library("azure.core.pipeline")
        request = library("azure.core.pipeline.transport").HttpRequest(message.method, message.url, message.headers)
        policy.on_request(pipeline.PipelineRequest(request, pipeline.PipelineContext(None)))
        return with_headers(message, {"Authorization": request.headers["Authorization"]})


@dataclass(frozen=True, kw_only=True)
class Oracle(Vendor):
    scheme: str = "oracle-oci"
    kind: str = "rsa"
    key_id: str = "ocid1.tenancy.oc1..a/ocid1.user.oc1..b/20:3b:97:13"

    def key(self, name: str) -> Key:
        # The console ends a key file with this label.
        return replace(super().key(name), text=super().key(name).text + "OCI_API_KEY")

    def sign(self, message: Message, key: Key) -> Message:
        signer = library("oci.signer").Signer(*self.key_id.split("/"), None, private_key_content=key.text)
        request = prepared(message)
        request.headers.pop("x-content-sha256", None)
        is_upload = self.option("uploads") and message.method == "PUT"
        (signer.without_content_headers if is_upload else signer)(request)
        return with_headers(message, request.headers)

    def proof(self, signed: Message, key: Key) -> object:
        return signed.header("authorization"), signed.header("x-content-sha256")


@dataclass(frozen=True, kw_only=True)
class Alibaba(Vendor):
    scheme: str = "alibaba-acs3"

    def sign(self, message: Message, key: Key) -> Message:
        utils, url = library("alibabacloud_tea_openapi.utils").Utils, urlsplit(message.url)
        digest = hashlib.sha256(message.body).hexdigest()
        own = {
            "host": url.netloc,
            "x-acs-date": message.header("x-acs-date") or utils.get_timestamp(),
            "x-acs-signature-nonce": message.header("x-acs-signature-nonce") or utils.get_nonce(),
            "x-acs-content-sha256": digest,
        }
        if token := self.option("security_token"):
            own["x-acs-security-token"] = token
        is_resigned = bool(message.header("authorization"))
        message = with_headers(message, own if is_resigned else {**own, "accept": "application/json"})
        # The SDK signs every header that it is handed. Alibaba requires these.
        required = ("host", "content-type", "x-acs-")
        headers = {n: value for n, value in message.headers.items() if n.startswith(required) or not is_resigned}
        query = dict(parse_qsl(url.query, keep_blank_values=True))
        request = SimpleNamespace(method=message.method, pathname=url.path, query=query, headers=headers)
        header = utils.get_authorization(request, "ACS3-HMAC-SHA256", digest, self.key_id, key.text)
        return with_headers(message, {"Authorization": header})


@dataclass(frozen=True, kw_only=True)
class Tencent(Vendor):
    scheme: str = "tencent-tc3"

    def sign(self, message: Message, key: Key) -> Message:
        url, seconds = urlsplit(message.url), message.header("x-tc-timestamp") or str(int(time.time()))
        day = time.strftime("%Y-%m-%d", time.gmtime(int(seconds)))
        service = self.option("service") or url.netloc.split(".")[0]
        usual = FORM if message.method == "GET" else JSON
        content_type = message.header("content-type") or usual["Content-Type"]
        own = {"Content-Type": content_type, "Host": url.netloc, "X-TC-Timestamp": seconds}
        if token := self.option("token"):
            own["X-TC-Token"] = token
        data = url.query if message.method == "GET" else message.body
        request = SimpleNamespace(method=message.method, uri=url.path, data=data, header=own)
        client = library("tencentcloud.common.abstract_client").AbstractClient
        signature = client._get_tc3_signature(None, {}, request, day, service, key.text)
        scope = f"Credential={self.key_id}/{day}/{service}/tc3_request"
        header = f"TC3-HMAC-SHA256 {scope}, SignedHeaders=content-type;host, Signature={signature}"
        return with_headers(message, {**own, "Authorization": header})

    def proof(self, signed: Message, key: Key) -> object:
        return signed.header("authorization"), signed.header("x-tc-token")


@dataclass(frozen=True, kw_only=True)
class Akamai(Vendor):
    scheme: str = "akamai-edgegrid"

    def sign(self, message: Message, key: Key) -> Message:
        sdk, old = library("akamai.edgegrid.edgegrid"), message.header("authorization")
        limit = {"max_body": int(size)} if (size := self.option("signed_bytes")) else {}
        signer = sdk.EdgeGridAuthHeaders(self.key_id, key.text, self.option("access_token"), **limit)
        stamp = found("timestamp=([^;]+)", old) or sdk.eg_timestamp(), found("nonce=([^;]+)", old) or sdk.new_nonce()
        request = prepared(with_headers(message, {"Host": host_of(message)}))
        return with_headers(message, {"Authorization": signer.make_auth_header(request, *stamp)})


CONDITIONS = {
    "Content-Encoding": "identity",
    "Content-Language": "de",
    "Content-MD5": "1B2M2Y8AsgTpgAmY7PhCfg==",
    "If-Modified-Since": "Thu, 01 Jan 2026 00:00:00 GMT",
    "If-Match": '"0x1"',
    "If-None-Match": '"0x2"',
    "If-Unmodified-Since": "Fri, 02 Jan 2026 00:00:00 GMT",
}
# Azure does not sort names by their bytes. No two of these differ only in `-` and `_`.
METADATA = [f"x-ms-meta-{a}{b}{c}" for a, b, c in product("a1", ("", "_", "_b", "-c", "c", "0", "-"), "az")]
STORAGE = [
    *READS,
    *WRITES,
    Message("GET", f"{ORIGIN}/photos?restype=container&comp=list&prefix=a%2Fb%20c"),
    Message("PUT", f"{ORIGIN}/photos/a.png", {**BINARY, **CONDITIONS}, bytes(range(256))),
    Message("PUT", f"{ORIGIN}/photos/a.png?comp=metadata", {n: n[10:] for n in METADATA if n[-2] != "-"}),
    Message("PUT", f"{ORIGIN}/photos/a.png?comp=metadata", {n: n[10:] for n in METADATA if "_" not in n}),
]
OBJECTS = [
    Message("PUT", f"{ORIGIN}/n/space/b/bucket/o/2026/photo", BINARY, bytes(range(256))),
    Message("PUT", f"{ORIGIN}/n/space/b/bucket/u/photo?uploadId=u&uploadPartNum=1", BINARY, bytes(range(256))),
]
ACTIONS = [
    with_headers(message, {"x-acs-action": "RunInstances", "x-acs-version": "2014-05-26"})
    for message in [*READS, *WRITES, Message("POST", f"{ORIGIN}/?Tag.1.Key=a+b&Tag.10=*", FORM, b"Name=caf%C3%A9")]
]
TENCENT = [
    with_headers(message, {"X-TC-Action": "DescribeInstances", "X-TC-Version": "2017-03-12"})
    for message in [
        Message("GET", f"{ORIGIN}/"),
        Message("GET", f"{ORIGIN}/?{QUERY}&a=again"),
        Message("POST", f"{ORIGIN}/", JSON, DOCUMENT),
        Message("POST", f"{ORIGIN}/", {}, b"{}"),
        Message("POST", f"{ORIGIN}/", BINARY, bytes(range(256))),
    ]
]
LONG = [Message("POST", f"{ORIGIN}/v1/upload", BINARY, b"x" * size) for size in (131_071, 131_072, 131_073)]
VENDORS: list[Vendor] = [
    *(Azure(scheme="azure-shared-key", package=name, requests=STORAGE) for name in ("blob", "queue", "fileshare")),
    Azure(scheme="azure-shared-key-table", package="tables", requests=STORAGE),
    Oracle(requests=[*USUAL, *OBJECTS]),
    Oracle(options={"uploads": "unsigned"}, requests=[*OBJECTS, *WRITES[:1]]),
    Alibaba(requests=ACTIONS),
    Alibaba(options={"security_token": "example-token"}, requests=ACTIONS[:2]),
    Tencent(requests=TENCENT),
    Tencent(options={"service": "cvm", "token": "example-token"}, requests=TENCENT),
    Akamai(options={"access_token": "example-token"}, requests=[*USUAL, *LONG]),
    Akamai(options={"access_token": "example-token", "signed_bytes": "8"}, requests=WRITES[:1]),
]
