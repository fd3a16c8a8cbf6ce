#!/usr/bin/env python3
"""Checks aws-sigv4 against botocore in both directions: offline, then with a real S3 client on loopback."""

import argparse
import importlib
import io
import os
import re
import sys
import urllib.request
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import product
from typing import Any
from unittest import mock

from gateway import Gateway, Message, Route, Score, recorder

# botocore must find no configuration, credentials or proxy of this machine's.
for variable in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[variable]
os.environ |= {"AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull}
os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "no_proxy": "*"}
# Otherwise it hands signing to awscrt, where that is installed.
os.environ["BOTO_DISABLE_CRT"] = "true"
botocore: Any = importlib.import_module("botocore")
for module in ("auth", "awsrequest", "config", "credentials", "exceptions", "session"):
    importlib.import_module(f"botocore.{module}")

NOW = 1_767_225_600
KEY_ID, SECRET, REGION = "AKIDEXAMPLE", "example/secret+key", "eu-west-1"
ORIGIN = "https://api.example.com:8443"
REQUESTS = [
    Message("GET", f"{ORIGIN}/"),
    Message("GET", f"{ORIGIN}/bucket/caf%C3%A9%20%2B%3D~/?b=2&a=2&a=1&empty=&flag&A=%2F%20"),
    Message("DELETE", f"{ORIGIN}/bucket//a/./b", {"X-Amz-Meta-Note": "two   spaces"}),
    Message("POST", f"{ORIGIN}/", {"Content-Type": "application/json", "X-Amz-Target": "Db.Put"}, b'{"a": 1}'),
    Message("PUT", f"{ORIGIN}/bucket/key?partNumber=1", {"X-Amz-Meta-Name": "café"}, bytes(range(256))),
]


@dataclass(frozen=True)
class Signing:
    service: str
    token: str | None = None
    presigned: bool = False

    def route(self, **options: object) -> Route:
        options |= {"region": REGION, "service": self.service} | ({"session_token": self.token} if self.token else {})
        return {"scheme": "aws-sigv4", "key_id": KEY_ID, "secret": SECRET, "options": options}

    def auth(self, secret: str) -> Any:
        name = ("S3" if self.service == "s3" else "") + ("SigV4QueryAuth" if self.presigned else "SigV4Auth")
        credentials = botocore.credentials.Credentials(KEY_ID, secret, self.token)
        return getattr(botocore.auth, name)(credentials, self.service, REGION)

    def sign(self, message: Message, now: datetime, secret: str = SECRET) -> Message:
        request = botocore.awsrequest.AWSRequest(message.method, message.url, message.headers, message.body)
        with mock.patch("botocore.auth.get_current_datetime", return_value=now):
            self.auth(secret).add_auth(request)
        return replace(message, url=request.url, headers=dict(request.headers))

    def accepts(self, sent: Message) -> bool:
        """Whether botocore computes the signature that `sent` has, as the service would."""
        url = re.sub(r"&X-Amz-Signature=\w+", "", sent.url)
        if self.presigned:
            signature = find(r"X-Amz-Signature=(\w+)", sent.url)
            names, time = find(r"SignedHeaders=([^&]+)", url).split("%3B"), find(r"X-Amz-Date=(\w+)", url)
        else:
            header, time = sent.headers["authorization"], sent.headers["x-amz-date"]
            names, signature = find(r"SignedHeaders=([^,]+)", header).split(";"), find(r"Signature=(\w+)", header)
        request = botocore.awsrequest.AWSRequest(sent.method, url, {n: sent.headers[n] for n in names}, sent.body)
        request.context["timestamp"] = time
        auth = self.auth(SECRET)
        computed = auth.signature(auth.string_to_sign(request, auth.canonical_request(request)), request)
        return computed == signature and all(n in names for n in sent.headers if n.startswith("x-amz-"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    gateway, score = Gateway(parser.parse_args().binary), Score()
    for signing in product(["execute-api", "s3"], [None, "token/+="], [False, True]):
        for message in REQUESTS:
            offline(gateway, score, Signing(*signing), message)
    as_clients_spell_it(gateway, score)
    client_inbound(gateway, score)
    client_outbound(gateway, score)
    client_refused_outbound(gateway, score)
    any_client_refused(gateway, score)
    return score.report("botocore")


def offline(gateway: Gateway, score: Score, signing: Signing, message: Message) -> None:
    if signing.presigned and message.body:
        return  # botocore moves a presigned request's body into the query.
    name, now = f"{signing} {message.method} {message.url}", datetime.fromtimestamp(NOW, UTC)
    dated = replace(message, headers=message.headers | {"Date": "replaced by botocore"})
    for each in [message] if signing.presigned else [message, dated]:
        code, said = gateway.verify(signing.route(), ORIGIN, signing.sign(each, now).raw(), NOW)
        score.check(f"verify {name}", code == 0, said)
    forged = signing.sign(message, now, "dummy")
    code, said = gateway.verify(signing.route(), ORIGIN, forged.raw(), NOW)
    score.check(f"refuse {name}", code == 1, said)

    asking = replace(message, url=message.url + ("&" if "?" in message.url else "?") + "X-Amz-Expires=60")
    for each in (asking if signing.presigned else message, forged):
        sent = gateway.sign(signing.route(), ORIGIN, each.raw(), NOW)
        score.check(f"sign {name}", signing.accepts(sent), sent)


def as_clients_spell_it(gateway: Gateway, score: Score) -> None:
    """What botocore signs, or once signed, although the specification would have it otherwise."""
    s3, now = Signing("s3"), datetime.fromtimestamp(NOW, UTC)
    hop_by_hop = {"Transfer-Encoding": "chunked", "Expect": "100-continue", "X-Original-URI": "/a"}
    # Version 1.36 had neither of the first two on its list of headers to leave out.
    with mock.patch("botocore.auth.SIGNED_HEADERS_BLACKLIST", []):
        chunked = s3.sign(Message("PUT", f"{ORIGIN}/b/key", hop_by_hop, b"hello"), now)
    head, _, _ = replace(chunked, body=b"").raw().partition(b"\r\n\r\n")
    behind_proxy = replace(chunked, headers={n: v for n, v in chunked.headers.items() if n not in list(hop_by_hop)[:2]})
    decoded = s3.sign(Message("GET", f"{ORIGIN}/b/dir/file"), now)
    for name, raw in [
        ("hop-by-hop headers", head + b"\r\n\r\n5\r\nhello\r\n0\r\n\r\n"),
        ("hop-by-hop headers that a proxy removed", behind_proxy.raw()),
        ("a query as it was given", s3.sign(Message("GET", f"{ORIGIN}/b?prefix=a/b:c&q=x+y"), now).raw()),
        ("a tab in a header", s3.sign(Message("GET", f"{ORIGIN}/b", {"X-Amz-Meta-A": "a\t b"}), now).raw()),
        ("an escaped slash, as sent", s3.sign(Message("GET", f"{ORIGIN}/b/dir%2Ffile"), now).raw()),
        ("an escaped slash, as S3 reads it", replace(decoded, url=f"{ORIGIN}/b/dir%2Ffile").raw()),
    ]:
        code, said = gateway.verify(s3.route(), ORIGIN, raw, NOW)
        score.check(f"verify {name}", code == 0, said)
    sent = gateway.sign(s3.route(), ORIGIN, Message("GET", f"{ORIGIN}/b/dir%2Ffile").raw(), NOW)
    score.check("sign the decoded key", sent.url == decoded.url and s3.accepts(sent), sent)


def client_inbound(gateway: Gateway, score: Score) -> None:
    with (
        recorder() as (upstream, seen),
        gateway.serving("inbound", {**Signing("s3").route(), "upstream": upstream}) as url,
    ):
        client = s3_client(url, KEY_ID, SECRET)
        client.put_object(Bucket="bucket", Key="a b/+é=~", Body=b"hello", Metadata={"note": "a  b"})
        client.head_object(Bucket="bucket", Key="a//b", VersionId="x y")
        link = client.generate_presigned_url("get_object", {"Bucket": "bucket", "Key": "a b"}, ExpiresIn=60)
        urllib.request.urlopen(link, timeout=30).close()
        score.check("a client's calls pass", [message.body for message in seen] == [b"hello", b"", b""], seen)

        for name, refused, shown in [
            ("another secret", s3_client(url, KEY_ID, "another"), "(SignatureDoesNotMatch)"),
            ("another key id", s3_client(url, "another", SECRET), "(InvalidAccessKeyId)"),
            ("an unsigned payload", s3_client(url, KEY_ID, SECRET, payload_signing_enabled=False), "unsigned_payload"),
        ]:
            status, said = refusal(refused)
            score.check(f"{name} is refused, and shown", (status, len(seen)) == (401, 3) and shown in said, said)


def refusal(client: Any) -> tuple[int, str]:
    """The status of an upload, and what the client makes of the answer."""
    try:
        client.put_object(Bucket="bucket", Key="key", Body=b"hello")
    except botocore.exceptions.ClientError as error:
        return error.response["ResponseMetadata"]["HTTPStatusCode"], str(error)
    return 200, ""


def client_outbound(gateway: Gateway, score: Score) -> None:
    signing = Signing("s3", "real-token")
    with recorder() as (upstream, seen), gateway.serving("outbound", {**signing.route(), "upstream": upstream}) as url:
        # Larger than the default `max_body`, so it must stream.
        body = bytes(range(256)) * 32_768
        for settings in ({}, {"payload_signing_enabled": False}):
            s3_client(url, "dummy", "dummy", **settings).put_object(Bucket="bucket", Key="a b/é", Body=io.BytesIO(body))
            sent = seen.pop()
            good = signing.accepts(sent) and sent.body == body and "dummy" not in str(sent.headers)
            score.check(f"an upload with dummy credentials and {settings}", good, sent.headers)


def client_refused_outbound(gateway: Gateway, score: Score) -> None:
    route = {**Signing("s3").route(), "upstream": "http://127.0.0.1:3000"}
    for key, value, expected, shown in [
        ("allow_from", ["192.0.2.0/24"], 403, "(AccessDenied)"),
        ("host", "other", 404, "no_route"),
    ]:
        with gateway.serving("outbound", route | {key: value}) as url:
            status, said = refusal(s3_client(url, "dummy", "dummy"))
            score.check(f"an outbound {expected} is shown", status == expected and shown in said, said)


def any_client_refused(gateway: Gateway, score: Score) -> None:
    """A route that leaves the service open cannot know the caller's protocol, so one shape must suit them all."""
    route = {"host": "*.amazonaws.com", "upstream": "http://127.0.0.1:3000", "sign_host": "{host}"}
    with gateway.serving("outbound", route | {"scheme": "aws-sigv4", "key_id": KEY_ID, "secret": SECRET}) as url:
        for service, call in [
            ("s3", "list_buckets"),
            ("sts", "get_caller_identity"),
            ("ec2", "describe_regions"),
            ("route53", "list_hosted_zones"),
            ("dynamodb", "list_tables"),
            ("lambda", "list_functions"),
        ]:
            dummy = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}
            client = botocore.session.Session().create_client(service, REGION, endpoint_url=url, **dummy)
            try:
                said = str(getattr(client, call)())
            except botocore.exceptions.ClientError as error:
                said = str(error)
            score.check(f"{service} shows a refusal", "InvalidRequest" in said and "no_route: " in said, said)


def s3_client(url: str, key_id: str, secret: str, **s3: bool) -> Any:
    config = botocore.config.Config(signature_version="s3v4", s3=s3, retries={"total_max_attempts": 1})
    credentials = {"aws_access_key_id": key_id, "aws_secret_access_key": secret}
    return botocore.session.Session().create_client("s3", REGION, endpoint_url=url, config=config, **credentials)


def find(pattern: str, text: str) -> str:
    return str(re.findall(pattern, text)[0])


if __name__ == "__main__":
    sys.exit(main())
