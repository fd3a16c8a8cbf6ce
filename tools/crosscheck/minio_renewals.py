"""Short-lived credentials reach the gateway in five ways, while boto3 and rclone go on calling."""

import json
import re
import secrets
import shlex
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from gateway import Message, Reply, Score, library, recorder
from minio_server import DUMMY, ROLE, SCOPE, Keys, Minio, client, rclone
from running import Outbound, outbound, scratch, under_load, wait_for

LIFE, RENEWALS = 16, 3


@dataclass(frozen=True)
class Supply:
    """The credentials that one gateway is given."""

    binary: str
    minio: Minio
    bucket: str
    issued: list[Keys] = field(default_factory=list)

    def issue(self) -> Keys:
        self.issued.append(keys := self.minio.issue(LIFE))
        return keys

    def used(self) -> set[str]:
        return {call.key_id for call in self.minio.calls(self.bucket) if call.api != "PutBucket"}

    def as_json(self, token_name: str) -> Reply:
        keys = self.issue()
        members = {"Version": 1, "AccessKeyId": keys.id, "SecretAccessKey": keys.secret, "Expiration": keys.end}
        return Reply(body=json.dumps(members | {token_name: keys.token}).encode())


@contextmanager
def role(supply: Supply) -> Iterator[Outbound]:
    def relay(message: Message) -> Reply:
        """MinIO judges the gateway's call. Its answer then gets credentials with a shorter life."""
        answer = message.send(supply.minio.url)
        if answer.status != 200:
            return Reply(answer.status, answer.body)
        keys, text = supply.issue(), answer.body.decode()
        values = {"AccessKeyId": keys.id, "SecretAccessKey": keys.secret, "SessionToken": keys.token}
        for name, value in (values | {"Expiration": keys.end}).items():
            text = re.sub(f"<{name}>[^<]*", f"<{name}>{value}", text)
        return Reply(body=text.encode())

    route = supply.minio.route | {"credentials": {"aws": {"role_arn": ROLE}}}
    with (
        recorder(relay) as (url, _),
        outbound(supply.binary, route, supply.minio.chain | {"AWS_ENDPOINT_URL_STS": url}) as gateway,
    ):
        yield gateway


@contextmanager
def container(supply: Supply) -> Iterator[Outbound]:
    route = supply.minio.route | {"credentials": "aws"}
    with (
        recorder(lambda _: supply.as_json("Token")) as (url, _),
        outbound(supply.binary, route, {"AWS_CONTAINER_CREDENTIALS_FULL_URI": url}) as gateway,
    ):
        yield gateway


@contextmanager
def program(supply: Supply) -> Iterator[Outbound]:
    route = supply.minio.route | {"credentials": {"aws": {"profile": "uploads"}}}
    with recorder(lambda _: supply.as_json("SessionToken")) as (url, _):
        files = {
            "fetch.py": f"from urllib.request import urlopen\nprint(urlopen('{url}').read().decode())\n",
            ".aws/config": f"[profile uploads]\ncredential_process = {shlex.quote(sys.executable)} fetch.py\n",
        }
        with outbound(supply.binary, route, files=files) as gateway:
            yield gateway


@contextmanager
def files(supply: Supply, put: Callable[[Path, Path], None]) -> Iterator[Outbound]:
    """`put` moves a folder of new files into place. That is done at each third of their life."""
    done = threading.Event()

    def write() -> None:
        keys = supply.issue()
        new = folder / keys.id
        new.mkdir()
        for name, value in {"id": keys.id, "secret": keys.secret, "token": keys.token}.items():
            (new / name).write_text(value + "\n")
        put(new, folder / "now")

    def keep_fresh() -> None:
        while not done.wait(LIFE / 3):
            write()

    with scratch() as folder, ThreadPoolExecutor() as threads:
        write()
        key_id, secret, token = ({"file": str(folder / "now" / name)} for name in ("id", "secret", "token"))
        route = supply.minio.route | {"key_id": key_id, "secret": secret, "options": SCOPE | {"session_token": token}}
        with outbound(supply.binary, route) as gateway:
            writer = threads.submit(keep_fresh)
            try:
                yield gateway
            finally:
                done.set()
                writer.result()


def rename_each(new: Path, place: Path) -> None:
    place.mkdir(exist_ok=True)
    for path in list(new.iterdir()):
        path.replace(place / path.name)


def swap_link(new: Path, place: Path) -> None:
    """As Kubernetes updates a mounted secret."""
    link = place.with_name("next")
    link.symlink_to(new)
    link.replace(place)


SOURCES: dict[str, Callable[[Supply], AbstractContextManager[Outbound]]] = {
    "role": role,
    "container": container,
    "credential-process": program,
    "renamed-files": partial(files, put=rename_each),
    "linked-files": partial(files, put=swap_link),
}


def renewals(binary: str, minio: Minio, score: Score) -> None:
    """Each source mostly waits, so they run side by side."""
    with ThreadPoolExecutor(len(SOURCES)) as threads:
        list(threads.map(lambda name: renew(Supply(binary, minio, name), score), SOURCES))


def renew(supply: Supply, score: Score) -> None:
    name, minio = supply.bucket, supply.minio
    minio.s3.create_bucket(Bucket=name)
    with SOURCES[name](supply) as gateway, scratch() as folder:
        s3 = client("s3", gateway.url, DUMMY)
        for number in range(10):
            (folder / str(number)).write_bytes(secrets.token_bytes(1024))

        def with_boto3(key: str) -> None:
            body = secrets.token_bytes(1024)
            s3.put_object(Bucket=name, Key=key, Body=body)
            if s3.get_object(Bucket=name, Key=key)["Body"].read() != body:
                raise ValueError("another body came back")

        with_rclone = partial(rclone, gateway.url, "copy", "--ignore-times", "--tpslimit=10", folder, f"s3:{name}/r")
        callers: list[Callable[[], object]] = [partial(with_boto3, "a"), partial(with_boto3, "b"), with_rclone]
        _, failures = under_load(callers, lambda: len(supply.used()) > RENEWALS)
        score.check(f"{name}: no call fails", not failures, failures)
        gateway.check_silence(
            score, name, [minio.root.secret, *(s for k in supply.issued for s in (k.secret, k.token))]
        )

    used, calls = supply.used(), minio.calls(name)
    score.check(f"{name}: the keys change", len(used) > RENEWALS and used <= {k.id for k in supply.issued}, used)
    if not name.endswith("files"):
        score.check(f"{name}: one fetch serves many calls", len(supply.issued) <= 2 * len(used), len(supply.issued))
    for agent in ("Boto3", "rclone"):
        own = {call.key_id for call in calls if call.headers["user-agent"].startswith(agent)} & used
        score.check(f"{name}: {agent} calls across a renewal", len(own) > 1, own)
    stale = client("s3", minio.url, supply.issued[0])
    code = wait_for("the first key's end", lambda: refusal(partial(stale.list_objects_v2, Bucket=name)))
    score.check(f"{name}: MinIO refuses the first key by now", code == "AccessDenied", code)
    print(f"{name}: {len(calls)} calls under {len(used)} keys")


def refusal(call: Callable[[], object]) -> str:
    try:
        call()
    except library("botocore.exceptions").ClientError as error:
        return str(error.response["Error"]["Code"])
    return ""
