#!/usr/bin/env python3
"""Checks aws-sigv4a against AWS's Common Runtime, offline and in both directions.

ECDSA signatures differ each time, and the runtime's Python package cannot verify one. So the gateway's signature must
verify over the same text, and under the same key, as the one that the runtime makes for that request.
"""

import argparse
import hashlib
import hmac
import io
import re
import sys
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import product
from typing import Any

from gateway import Gateway, Message, Route, Score, library
from with_botocore import KEY_ID, NOW, ORIGIN, REQUESTS, SECRET, Signing, botocore, find

ALGORITHM = "AWS4-ECDSA-P256-SHA256"
auth, http = library("awscrt.auth"), library("awscrt.http")
ec = library("cryptography.hazmat.primitives.asymmetric.ec")


@dataclass(frozen=True)
class Case:
    signing: Signing
    regions: str

    def route(self) -> Route:
        options = {"region": self.regions.split(","), "service": self.signing.service}
        token = {"session_token": self.signing.token} if self.signing.token else {}
        return {"scheme": "aws-sigv4a", "key_id": KEY_ID, "secret": SECRET, "options": options | token}

    def sign(self, message: Message, secret: str = SECRET) -> Message:
        """As the runtime signs it."""
        s3, presigned = self.signing.service == "s3", self.signing.presigned
        kinds, stated = auth.AwsSignatureType, auth.AwsSignedBodyHeaderType
        config = auth.AwsSigningConfig(
            algorithm=auth.AwsSigningAlgorithm.V4_ASYMMETRIC,
            signature_type=kinds.HTTP_REQUEST_QUERY_PARAMS if presigned else kinds.HTTP_REQUEST_HEADERS,
            credentials_provider=auth.AwsCredentialsProvider.new_static(KEY_ID, secret, self.signing.token),
            region=self.regions,
            service=self.signing.service,
            date=datetime.fromtimestamp(NOW, UTC),
            use_double_uri_encode=not s3,
            should_normalize_uri_path=not s3,
            signed_body_value="UNSIGNED-PAYLOAD" if s3 and presigned else None,
            signed_body_header_type=stated.X_AMZ_CONTENT_SHA_256 if s3 and not presigned else stated.NONE,
            expiration_in_seconds=60 if presigned else None,
        )
        length = {"Content-Length": str(len(message.body))} if message.body else {}
        headers = http.HttpHeaders(list((message.headers | length | {"Host": message.origin.split("/")[2]}).items()))
        request = http.HttpRequest(message.method, message.target, headers, io.BytesIO(message.body))
        signed = auth.aws_sign_request(request, config).result()
        return replace(message, url=message.origin + signed.path, headers=dict(signed.headers))

    def string_to_sign(self, sent: Message) -> bytes:
        url, header = re.sub(r"&X-Amz-Signature=\w+", "", sent.url), sent.header("authorization")
        names = re.split(";|%3B", find(r"SignedHeaders=([^,&]+)", header or url))
        request = botocore.awsrequest.AWSRequest(sent.method, url, {n: sent.header(n) for n in names}, sent.body)
        canonical = hashlib.sha256(self.signing.auth(SECRET).canonical_request(request).encode()).hexdigest()
        time = datetime.fromtimestamp(NOW, UTC).strftime("%Y%m%dT%H%M%SZ")
        return f"{ALGORITHM}\n{time}\n{time[:8]}/{self.signing.service}/aws4_request\n{canonical}".encode()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    gateway, score = Gateway(parser.parse_args().binary), Score()
    for signing in product(["execute-api", "s3"], [None, "token/+="], [False, True]):
        for regions, message in product(["*", "eu-west-1,us-*"], REQUESTS):
            check(gateway, score, Case(Signing(*signing), regions), message)
    return score.report("awscrt")


def check(gateway: Gateway, score: Score, case: Case, message: Message) -> None:
    if case.signing.presigned and message.body:
        return  # S3 leaves such a body unsigned, which the route refuses.
    name, genuine = f"{case} {message.method} {message.url}", case.sign(message)
    forged = replace(case, regions="dummy").sign(message, "dummy")
    for each, expected in [(genuine, 0), (case.sign(message, "another"), 1)]:
        code, said = gateway.verify(case.route(), ORIGIN, each.raw(), NOW)
        score.check(f"verify {name}", code == expected, said)

    asking = replace(message, url=message.url + ("&" if "?" in message.url else "?") + "X-Amz-Expires=60")
    for each in (asking if case.signing.presigned else message, forged):
        sent = gateway.sign(case.route(), ORIGIN, each.raw(), NOW)
        text = case.string_to_sign(sent)
        score.check(f"sign {name}", signs(genuine, text) and signs(sent, text), sent)


def signs(message: Message, text: bytes) -> bool:
    signature = bytes.fromhex(find(r"Signature=(\w+)", message.header("authorization") or message.url))
    try:
        public_key().verify(signature, text, ec.ECDSA(library("cryptography.hazmat.primitives.hashes").SHA256()))
    except library("cryptography.exceptions").InvalidSignature:
        return False
    return True


def public_key() -> Any:
    """The first round of SigV4a's derivation (NIST SP 800-108), which serves for all but one key in four billion."""
    label = b"\0\0\0\1" + ALGORITHM.encode() + b"\0" + KEY_ID.encode() + b"\1" + (256).to_bytes(4)
    scalar = int.from_bytes(hmac.digest(f"AWS4A{SECRET}".encode(), label, "sha256")) + 1
    return ec.derive_private_key(scalar, ec.SECP256R1()).public_key()


if __name__ == "__main__":
    sys.exit(main())
