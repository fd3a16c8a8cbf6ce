#!/usr/bin/env python3
"""Sends boto3, rclone and mc, which hold only dummy credentials, through the gateway to a MinIO on loopback.

It needs requirements-credentials.txt, and install-servers in this folder.
"""

import argparse
import sys

from gateway import Score
from minio_renewals import renewals
from minio_server import minio
from minio_transfers import as_a_proxy, assumed_role, large_uploads
from running import isolate

PARTS = {part.__name__: part for part in (assumed_role, large_uploads, as_a_proxy, renewals)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=", ".join(PARTS))
    arguments, score = parser.parse_args(), Score()
    isolate()
    with minio() as server:
        for name in arguments.only:
            PARTS[name](arguments.binary, server, score)
    return score.report("MinIO")


if __name__ == "__main__":
    sys.exit(main())
