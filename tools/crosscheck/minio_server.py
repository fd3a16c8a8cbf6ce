"""A MinIO on loopback, its STS, and its own record of who called."""

import json
import secrets
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from gateway import Message, Reply, library, recorder
from running import process, run, wait_for

PROGRAMS = Path(__file__).resolve().parents[2] / "target/servers/bin"
REGION, DOMAIN, USER = "eu-west-1", "s3.localhost", "the-long-term-key"
SCOPE = {"region": REGION, "service": "s3"}
ROLE = "arn:aws:iam::123456789012:role/uploader"


@dataclass(frozen=True)
class Keys:
    id: str
    secret: str
    token: str = ""
    end: str = ""


DUMMY = Keys("dummy", "dummy-secret")


@dataclass(frozen=True)
class Call:
    """An entry of MinIO's audit log."""

    api: str
    bucket: str
    key: str
    status: int
    key_id: str
    host: str
    headers: dict[str, str]
    claims: dict[str, Any]


@dataclass(frozen=True)
class Minio:
    url: str
    root: Keys
    audit: list[Call]
    # Clients that hold the long-term key, and go straight to the server.
    s3: Any
    sts: Any

    @property
    def chain(self) -> dict[str, str]:
        """The environment of a gateway that assumes a role here."""
        keys = {"AWS_ACCESS_KEY_ID": self.root.id, "AWS_SECRET_ACCESS_KEY": self.root.secret}
        return keys | {"AWS_REGION": REGION, "AWS_ENDPOINT_URL_STS": self.url}

    @property
    def route(self) -> dict[str, object]:
        """All but the credentials."""
        return {"scheme": "aws-sigv4", "upstream": self.url, "options": SCOPE}

    @property
    def port(self) -> str:
        return self.url.rpartition(":")[2]

    def issue(self, life: int) -> Keys:
        """Credentials from STS. It grants 15 minutes at least, so a policy makes them useless after `life` seconds."""
        end = (datetime.now(UTC) + timedelta(seconds=life)).strftime("%Y-%m-%dT%H:%M:%SZ")
        allowed = {"Effect": "Allow", "Action": "s3:*", "Resource": "arn:aws:s3:::*"}
        statement = allowed | {"Condition": {"DateLessThan": {"aws:CurrentTime": end}}}
        policy = json.dumps({"Version": "2012-10-17", "Statement": [statement]})
        got = self.sts.assume_role(RoleArn=ROLE, RoleSessionName="check", Policy=policy)["Credentials"]
        return Keys(got["AccessKeyId"], got["SecretAccessKey"], got["SessionToken"], end)

    def calls(self, bucket: str) -> list[Call]:
        """Those that succeeded. The audit log comes a little after the answers."""
        return [call for call in list(self.audit) if call.bucket == bucket and call.status < 300]

    def upload(self, bucket: str, key: str) -> Call:
        apis = ("PutObject", "PutObjectPart")
        return wait_for(key, lambda: [call for call in self.calls(bucket) if call.key == key and call.api in apis])[0]


@contextmanager
def minio() -> Iterator[Minio]:
    if not (PROGRAMS / "minio").exists():
        raise SystemExit("run tools/crosscheck/install-servers first")
    root, audit = Keys(USER, secrets.token_hex(16)), list[Call]()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"

    def note(message: Message) -> Reply:
        entries = (json.loads(line) for line in message.body.splitlines())
        audit.extend(_call(entry) for entry in entries if "requestHeader" in entry)
        return Reply()

    with recorder(note) as (audit_url, _):
        env = {
            "MINIO_UPDATE": "off",
            "MINIO_BROWSER": "off",
            "MINIO_CALLHOME_ENABLE": "off",
            "MINIO_ROOT_USER": root.id,
            "MINIO_ROOT_PASSWORD": root.secret,
            "MINIO_SITE_REGION": REGION,
            "MINIO_DOMAIN": DOMAIN,
            "MINIO_AUDIT_WEBHOOK_ENABLE": "on",
            "MINIO_AUDIT_WEBHOOK_ENDPOINT": audit_url,
            "MINIO_AUDIT_WEBHOOK_BATCH_SIZE": "100",
        }
        with process([str(PROGRAMS / "minio"), "server", "--address", address, "data"], env, {}) as server:
            server.wait_for("API: http")
            url = f"http://{address}"
            wait_for("MinIO", lambda: Message("GET", f"{url}/minio/health/cluster").send(url).status == 200)
            yield Minio(url, root, audit, client("s3", url, root), client("sts", url, root))


def client(service: str, url: str, keys: Keys, **settings: object) -> Any:
    """A boto3 client that tries each call once, so that no failure is hidden."""
    config = library("botocore.config").Config(retries={"total_max_attempts": 1}, **settings)
    session = library("boto3").Session(keys.id, keys.secret, keys.token or None, REGION)
    return session.client(service, endpoint_url=url, config=config)


def rclone(url: str, *arguments: str | Path, env: Mapping[str, str] | None = None) -> bytes:
    """Runs rclone with dummy credentials for the remote `s3:`. It tries each call once."""
    remote = {"TYPE": "s3", "PROVIDER": "Minio", "ENDPOINT": url, "REGION": REGION, "NO_CHECK_BUCKET": "true"}
    remote |= {"ACCESS_KEY_ID": DUMMY.id, "SECRET_ACCESS_KEY": DUMMY.secret}
    settings = {f"RCLONE_CONFIG_S3_{name}": value for name, value in remote.items()}
    return run([PROGRAMS / "rclone", "--retries=1", "--low-level-retries=1", *arguments], {**settings, **(env or {})})


def mc(url: str, *arguments: str | Path) -> bytes:
    """Runs MinIO's client with dummy credentials for the alias `s3`. It signs each chunk, unless given a checksum."""
    env = {"MC_UPDATE": "off", "MC_HOST_s3": url.replace("://", f"://{DUMMY.id}:{DUMMY.secret}@"), "MC_REGION": REGION}
    return run([PROGRAMS / "mc", "--quiet", *arguments], env)


def _call(entry: dict[str, Any]) -> Call:
    api = entry["api"]
    return Call(
        api.get("name", ""),
        api.get("bucket", ""),
        api.get("object", ""),
        api.get("statusCode", 0),
        entry.get("accessKey", ""),
        entry.get("requestHost", ""),
        {name.lower(): value for name, value in entry["requestHeader"].items()},
        entry.get("requestClaims", {}),
    )
