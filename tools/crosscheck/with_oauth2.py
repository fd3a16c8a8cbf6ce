#!/usr/bin/env python3
"""Has oidc-provider, Authlib and three vendors' SDKs judge how the gateway gets its tokens, on loopback.

It needs requirements-credentials.txt, Node.js, and `npm ci --ignore-scripts` in the folder oauth2.
"""

import argparse
import sys

from authlib_trials import authlib
from gateway import Score
from login_trials import vendors
from oidc_trials import oidc_provider
from running import isolate

PARTS = {part.__name__: part for part in (oidc_provider, authlib, vendors)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=", ".join(PARTS))
    arguments, score = parser.parse_args(), Score()
    isolate()
    for name in arguments.only:
        PARTS[name](arguments.binary, score)
    return score.report("OAuth2")


if __name__ == "__main__":
    sys.exit(main())
