#!/usr/bin/env python3
"""Has Azurite, on loopback, judge what a running gateway signs for Azure's clients and for plain HTTP.

It needs requirements-signed-apis.txt, and `npm ci --ignore-scripts` in signed-apis/.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from api_vendor import make_key
from gateway import Gateway, Message, Score, library

os.environ["no_proxy"] = "*"

ACCOUNT = "example"
KEY, WRONG_KEY, MADE_UP_KEY = (make_key("base64", name).text for name in ("right", "wrong", "made-up"))
SCHEMES = {"blob": "azure-shared-key", "queue": "azure-shared-key", "table": "azure-shared-key-table"}
# The most that the gateway holds of a body by default. A larger upload must stream.
MAX_BODY = 32 * 1024 * 1024
# In another order than that of their bytes.
METADATA = {"a_b": "1", "a1": "2", "ab": "two  spaces", "a_": "4"}
BLOCK_BLOB = {"x-ms-blob-type": "BlockBlob"}
NO_METADATA = {"Accept": "application/json;odata=nometadata", "Content-Type": "application/json"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    gateway, score = Gateway(parser.parse_args().binary), Score()
    with azurite() as services:

        def through(service: str, key: str) -> AbstractContextManager[str]:
            route = {"scheme": SCHEMES[service], "key_id": ACCOUNT, "secret": key, "upstream": services[service]}
            return gateway.serving("outbound", route)

        with through("blob", KEY) as url:
            check_blob_client(url, score)
            check_plain_blobs(url, score)
        with through("queue", KEY) as url:
            check_queues(url, score)
        with through("table", KEY) as url:
            check_tables(url, score)

        for service, target in (("blob", "/?comp=list"), ("queue", "/?comp=list"), ("table", "/Tables")):
            listing = Message("GET", f"http://azure/{ACCOUNT}{target}", NO_METADATA)
            for name, key, status in (("right", KEY, 200), ("wrong", WRONG_KEY, 403)):
                with through(service, key) as url:
                    reply = listing.send(url)
                is_azurites = reply.headers.get("server", "").startswith("Azurite")
                score.check(f"{service}: the {name} key", reply.status == status and is_azurites, reply)
    return score.report("Azurite")


def check_blob_client(url: str, score: Score) -> None:
    large = os.urandom(5 * 1024 * 1024)
    container = client("azure.storage.blob", "BlobServiceClient", url).create_container("photos", metadata=METADATA)
    score.check("a container's metadata", container.get_container_properties().metadata == METADATA)
    for name, data in (("empty", b""), ("2026/café +&=%.txt", b"text"), ("large", large)):
        container.upload_blob(name, data, metadata=METADATA, validate_content=True)
        score.check(f"the blob {name}", container.download_blob(name).readall() == data)
    blob = container.get_blob_client("blocks")
    for block in ("a+/", "b+/"):
        blob.stage_block(block, large)
    blob.commit_block_list(["a+/", "b+/"])
    score.check("a range of two blocks", blob.download_blob(len(large) - 2, 4).readall() == large[-2:] + large[:2])
    names = [found.name for found in container.list_blobs("2026/café +", include=["metadata", "snapshots"])]
    score.check("a listing by prefix", names == ["2026/café +&=%.txt"], names)
    blob.delete_blob(lease=blob.acquire_lease())
    score.check("a deletion under a lease", not blob.exists())


def check_plain_blobs(url: str, score: Score) -> None:
    """The caller sends no date, no version and no signature."""
    base, large = f"http://azure/{ACCOUNT}/plain", os.urandom(MAX_BODY + 1)
    described = {**BLOCK_BLOB, "Content-Type": "text/plain", "Content-Language": "de", "Content-Encoding": "identity"}
    for message, status, body in [
        (Message("PUT", f"{base}?restype=container"), 201, b""),
        (Message("PUT", f"{base}/a%20b", described, b"hello"), 201, b""),
        (Message("PUT", f"{base}/a%20b", {**BLOCK_BLOB, "If-None-Match": "*"}, b"again"), 409, b"BlobAlreadyExists"),
        (Message("GET", f"{base}/a%20b", {"Range": "bytes=1-3"}), 206, b"ell"),
        (Message("GET", f"{base}/a%20b", {"Date": "Thu, 01 Jan 2026 00:00:00 GMT"}), 200, b"hello"),
        (Message("HEAD", f"{base}/a%20b", {"Authorization": "Bearer made-up"}), 200, b""),
        (Message("GET", f"{base}?restype=container&comp=list&prefix=a+b&TimeOut=30&marker="), 200, b"<Name>a b<"),
        (Message("PUT", f"{base}/large", BLOCK_BLOB, large), 201, b""),
        (Message("GET", f"{base}/large"), 200, large),
        (Message("DELETE", f"{base}/large"), 202, b""),
    ]:
        reply = message.send(url)
        holds = reply.status == status and body in reply.body
        score.check(f"{message.method} {message.target}", holds, (reply.status, reply.body[:300]))

    with closing(HTTPConnection(url.removeprefix("http://"), timeout=30)) as connection:
        connection.request("PUT", f"/{ACCOUNT}/plain/chunked", iter([b"in ", b"chunks"]), BLOCK_BLOB)
        status = connection.getresponse().status
    stored = Message("GET", f"{base}/chunked").send(url).body
    score.check("an upload without a length", (status, stored) == (201, b"in chunks"), (status, stored))


def check_queues(url: str, score: Score) -> None:
    queue = client("azure.storage.queue", "QueueServiceClient", url).create_queue("jobs", metadata=METADATA)
    queue.send_message("café")
    received = queue.receive_message()
    score.check("a message", received.content == "café", received)
    queue.delete_message(received)
    score.check("a deleted message", queue.get_queue_properties().approximate_message_count == 0)


def check_tables(url: str, score: Score) -> None:
    service = client("azure.data.tables", "TableServiceClient", url)
    table = service.create_table("orders")
    table.create_entity({"PartitionKey": "shop", "RowKey": "a b", "note": "café"})
    table.submit_transaction([("upsert", {"PartitionKey": "shop", "RowKey": "c", "note": "batch"})])
    rows = [row["RowKey"] for row in table.query_entities("note eq 'café'")]
    score.check("a query of a table", rows == ["a b"], rows)
    score.check("a table's policies, under `comp`", table.get_table_access_policy() == {})
    reply = Message("GET", f"http://azure/{ACCOUNT}/orders(PartitionKey='shop',RowKey='c')", NO_METADATA).send(url)
    score.check("an entity over plain HTTP", reply.status == 200 and b'"batch"' in reply.body, reply)


def client(module: str, name: str, url: str) -> Any:
    """One that signs with a made-up key."""
    credential = library("azure.core.credentials").AzureNamedKeyCredential(ACCOUNT, MADE_UP_KEY)
    return getattr(library(module), name)(f"{url}/{ACCOUNT}", credential=credential, retry_total=0)


@contextmanager
def azurite() -> Iterator[dict[str, str]]:
    """Gives the URL of each service."""
    program = Path(__file__).resolve().parent / "signed-apis/node_modules/azurite/dist/src/azurite.js"
    # The clients are newer than the last API version that it knows.
    flags = ["--disableTelemetry", "--inMemoryPersistence", "--silent", "--skipApiVersionCheck"]
    for service in SCHEMES:
        flags += [f"--{service}Host", "127.0.0.1", f"--{service}Port", "0"]
    environment = {"PATH": os.environ["PATH"], "AZURITE_ACCOUNTS": f"{ACCOUNT}:{KEY}"}
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        process = subprocess.Popen(["node", program, *flags], cwd=folder, env=environment, stdout=log)
        try:
            yield await_services(Path(log.name), process)
        finally:
            process.kill()
            process.wait()


def await_services(log: Path, process: subprocess.Popen[bytes]) -> dict[str, str]:
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        listening = re.findall(r"Azurite (\w+) service is successfully listening at (\S+)\n", log.read_text())
        if len(listening) == len(SCHEMES):
            return {service.lower(): url for service, url in listening}
        time.sleep(0.1)
    raise RuntimeError(f"Azurite did not start: {log.read_text()}")


if __name__ == "__main__":
    sys.exit(main())
