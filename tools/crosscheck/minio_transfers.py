"""Real clients move objects through a gateway that has assumed a role straight at MinIO's STS."""

import io
import random
import time
from typing import Any

from gateway import Message, Score
from minio_server import DOMAIN, DUMMY, ROLE, USER, Minio, client, mc, rclone
from running import outbound, scratch

MIB = 1 << 20
# More than the default `max_body`, and no whole number of chunks.
LARGE = random.Random(1).randbytes(33 * MIB + 7)
ODD_KEYS = [
    "a b",
    "a+b",
    "a=b&c",
    "100%",
    "%2F",
    "café/日本",
    "q?x#y",
    "~!*'()",
    "a;b,c:d@e$",
    "[x]{y}^`|",
    "dir/sub/f",
]
CREDENTIALS = {"aws": {"role_arn": ROLE, "session_name": "check", "external_id": "partner-7", "duration": "20m"}}


def assumed_role(binary: str, minio: Minio, score: Score) -> None:
    minio.s3.create_bucket(Bucket="assumed")
    before = time.time()
    with outbound(binary, minio.route | {"credentials": CREDENTIALS}, minio.chain) as gateway:
        s3 = client("s3", gateway.url, DUMMY)
        odd_keys(s3, gateway.url, minio, score, "assumed")
        call = minio.upload("assumed", ODD_KEYS[0])
        score.check("the role's key signs", call.key_id != USER and call.claims.get("parent") == USER, call)
        score.check("the role lasts as asked", before - 1 <= int(call.claims["exp"]) - 1200 <= time.time(), call.claims)
        gateway.check_silence(score, "role", [minio.root.secret, call.headers["x-amz-security-token"]])


def large_uploads(binary: str, minio: Minio, score: Score) -> None:
    bucket = "large"
    minio.s3.create_bucket(Bucket=bucket)

    def arrived(key: str, api: str, payload: str = "") -> None:
        call = minio.upload(bucket, key)
        whole = minio.s3.get_object(Bucket=bucket, Key=key)["Body"].read() == LARGE
        as_meant = call.api == api and call.headers["x-amz-content-sha256"].startswith(payload)
        score.check(f"a large upload arrives: {key}", whole and as_meant, call)

    with outbound(binary, minio.route | {"credentials": CREDENTIALS}, minio.chain) as gateway, scratch() as folder:
        url, path, s3 = gateway.url, folder / "large", client("s3", gateway.url, DUMMY)
        path.write_bytes(LARGE)
        reply = Message("PUT", f"{url}/{bucket}/plain", body=LARGE).send(url)
        score.check("a plain PUT is taken", reply.status == 200, reply)
        arrived("plain", "PutObject", "UNSIGNED-PAYLOAD")
        s3.put_object(Bucket=bucket, Key="boto3", Body=io.BytesIO(LARGE))
        arrived("boto3", "PutObject")
        s3.upload_file(str(path), bucket, "boto3-parts")
        arrived("boto3-parts", "PutObjectPart")
        rclone(url, "copyto", path, f"s3:{bucket}/rclone")
        arrived("rclone", "PutObject")
        rclone(url, "copyto", "--s3-upload-cutoff=5M", path, f"s3:{bucket}/rclone-parts")
        arrived("rclone-parts", "PutObjectPart")
        mc(url, "cp", "--disable-multipart", path, f"s3/{bucket}/chunks")
        arrived("chunks", "PutObject", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD")
        mc(url, "cp", "--checksum=CRC32C", "--disable-multipart", path, f"s3/{bucket}/trailer")
        arrived("trailer", "PutObject", "STREAMING-UNSIGNED-PAYLOAD-TRAILER")
        mc(url, "put", "--part-size=16MiB", path, f"s3/{bucket}/chunked-parts")
        arrived("chunked-parts", "PutObjectPart", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD")

        ranges = io.BytesIO()
        s3.download_fileobj(bucket, "rclone-parts", ranges)
        score.check("boto3 downloads in ranges", ranges.getvalue() == LARGE)
        score.check("rclone downloads", rclone(url, "cat", f"s3:{bucket}/boto3-parts") == LARGE)
        token = minio.upload(bucket, "plain").headers["x-amz-security-token"]
        gateway.check_silence(score, "large uploads", [minio.root.secret, token])


def as_a_proxy(binary: str, minio: Minio, score: Score) -> None:
    """Each bucket is a host of its own. The gateway connects to that host, or else only signs for it."""
    for bucket, upstream in {
        "wildcard": {"upstream": f"http://{{host}}:{minio.port}"},
        "signed-host": {"upstream": minio.url, "sign_host": "{host}"},
    }.items():
        minio.s3.create_bucket(Bucket=bucket)
        route = minio.route | {"host": f"*.{DOMAIN}", "credentials": CREDENTIALS, **upstream}
        with outbound(binary, route, minio.chain) as gateway:
            endpoint = f"http://{DOMAIN}"
            s3 = client("s3", endpoint, DUMMY, proxies={"http": gateway.url}, s3={"addressing_style": "virtual"})
            proxy = {"RCLONE_HTTP_PROXY": gateway.url, "RCLONE_CONFIG_S3_FORCE_PATH_STYLE": "false"}
            odd_keys(s3, endpoint, minio, score, bucket, proxy)
            s3.put_object(Bucket=bucket, Key="large", Body=io.BytesIO(LARGE))
            back = rclone(endpoint, "cat", f"s3:{bucket}/large", env=proxy)
            score.check(f"{bucket}: a large object goes up and comes back", back == LARGE)
            host = minio.upload(bucket, "large").host
            score.check(f"{bucket}: MinIO sees the bucket's host", host.split(":")[0] == f"{bucket}.{DOMAIN}", host)
            other = Message("GET", f"{gateway.url}/", {"Host": f"{bucket}.other.localhost"}).send(gateway.url)
            score.check(f"{bucket}: a host outside the pattern has no route", other.status == 404, other)


def odd_keys(s3: Any, url: str, minio: Minio, score: Score, bucket: str, env: dict[str, str] | None = None) -> None:
    """boto3 writes and rclone reads, and then the other way round."""
    for key in ODD_KEYS:
        s3.put_object(Bucket=bucket, Key=key, Body=key.encode(), Metadata={"note": "two  spaces"})
    for name, lister in {"MinIO": minio.s3, "boto3": s3}.items():
        pages = lister.get_paginator("list_objects_v2").paginate(Bucket=bucket, PaginationConfig={"PageSize": 4})
        listed = [entry["Key"] for page in pages for entry in page["Contents"]]
        score.check(f"{bucket}: {name} lists the odd keys", sorted(listed) == sorted(ODD_KEYS), listed)
    expected = {key: key.encode() for key in ODD_KEYS}
    with scratch() as folder:
        rclone(url, "copy", f"s3:{bucket}", folder, env=env)
        got = {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        score.check(f"{bucket}: rclone reads what boto3 wrote", got == expected, got)
        rclone(url, "copy", folder, f"s3:{bucket}/again", env=env)
    got = {key: s3.get_object(Bucket=bucket, Key=f"again/{key}")["Body"].read() for key in ODD_KEYS}
    score.check(f"{bucket}: boto3 reads what rclone wrote", got == expected, got)
    s3.copy_object(Bucket=bucket, Key="copy", CopySource={"Bucket": bucket, "Key": "café/日本"})
    s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": p + key} for key in ODD_KEYS for p in ("", "again/")]})
    left = [entry["Key"] for entry in minio.s3.list_objects_v2(Bucket=bucket)["Contents"]]
    score.check(f"{bucket}: boto3 copies and deletes", left == ["copy"], left)
