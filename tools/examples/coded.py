"""AWS Signature Version 4 and 4a, and RFC 9421. Amazon FPS has no example: only FPS could judge one."""

import io
from datetime import UTC, datetime
from types import SimpleNamespace
from unittest import mock

import openssl
import sdk
from example import BODY, JSON, NOW, SECRET, Example, example

KEY_ID = "example-key"
TIME = datetime.fromtimestamp(NOW, UTC)
URL = "https://api.example.com/orders/caf%C3%A9?b=2&a=1%201"


@example("aws-sigv4")
def aws_sigv4() -> Example:
    options = {"region": "eu-west-1", "service": "execute-api"}
    request = sdk.python("botocore.awsrequest").AWSRequest("POST", URL, headers=JSON, data=BODY.encode())
    credentials = sdk.python("botocore.credentials").Credentials(KEY_ID, SECRET)
    with mock.patch("botocore.auth.get_current_datetime", return_value=TIME):
        sdk.python("botocore.auth").SigV4Auth(credentials, options["service"], options["region"]).add_auth(request)
    route = {"key_id": KEY_ID, "secret": SECRET}
    return Example(route={**route, "options": options}, url=URL, headers=dict(request.headers))


@example("aws-sigv4a")
def aws_sigv4a() -> Example:
    auth, http = sdk.python("awscrt.auth"), sdk.python("awscrt.http")
    options = {"region": "eu-west-1", "service": "execute-api"}
    host, _, target = URL.removeprefix("https://").partition("/")
    headers = http.HttpHeaders([("Host", host), *JSON.items()])
    config = auth.AwsSigningConfig(
        algorithm=auth.AwsSigningAlgorithm.V4_ASYMMETRIC,
        signature_type=auth.AwsSignatureType.HTTP_REQUEST_HEADERS,
        credentials_provider=auth.AwsCredentialsProvider.new_static(KEY_ID, SECRET),
        date=TIME,
        **options,
    )
    request = http.HttpRequest("POST", f"/{target}", headers, io.BytesIO(BODY.encode()))
    signed = {name: value for name, value in auth.aws_sign_request(request, config).result().headers if name != "Host"}
    return Example(route={"key_id": KEY_ID, "secret": SECRET, "options": options}, url=URL, headers=signed)


@example("rfc9421")
def rfc9421() -> Example:
    library = sdk.python("http_message_signatures")
    keys = library.MappingKeyResolver(public_keys={}, private_keys={KEY_ID: SECRET.encode()})
    message = SimpleNamespace(method="POST", url=URL, headers=dict(JSON))
    library.HTTPMessageSigner(signature_algorithm=library.algorithms.HMAC_SHA256, key_resolver=keys).sign(
        message,
        key_id=KEY_ID,
        created=TIME,
        covered_component_ids=("@method", "@authority", "@path", "@query", "content-type"),
        body=BODY.encode(),
    )
    route = {"key_id": KEY_ID, "secret": openssl.b64(SECRET)}
    return Example(route={**route, "options": {"algorithm": "hmac-sha256"}}, url=URL, headers=message.headers)
