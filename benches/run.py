#!/usr/bin/env python3
"""Benchmarks the gateway on loopback. docs/performance.md has the method and the figures."""

import argparse
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import endurance
import judging
import outbound
import queued
import scaling
import servers
import speed
from rig import LOAD_CORE, PROXY_CORE, Rig

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = "haproxy nginx libnginx-mod-http-js wrk apache2-utils redis-server openssl linux-perf time"
BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in [
        speed.peers,
        speed.connections,
        speed.handshakes,
        speed.features,
        speed.rsa,
        speed.tokens,
        outbound.credentials,
        scaling.growth,
        scaling.replay,
        queued.fsyncs,
        queued.stored,
        queued.backlog_stripe,
        queued.backlog_github,
        endurance.agora,
        endurance.footprint,
        endurance.idle,
        endurance.soak,
        judging.judging,
        speed.builds,
    ]
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(BENCHMARKS)}; by default all that can run")
    parser.add_argument("--binary", type=Path, help="by default, a release build is made")
    parser.add_argument("--tls-nginx", type=Path, help="for `handshakes`: an nginx with OpenSSL 3.5 or later")
    parser.add_argument("--against", type=Path, help="for `builds`: another build of the gateway")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--seconds", type=int, default=2, help="of each case in each round")
    options = parser.parse_args()

    os.environ["PATH"] += ":/usr/sbin"
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    needs = {"handshakes": ("--tls-nginx", options.tls_nginx), "builds": ("--against", options.against)}
    lacking = {name: flag for name, (flag, given) in needs.items() if given is None}
    for name in lacking.keys() & options.names:
        parser.error(f"`{name}` needs {lacking[name]}")
    if not all(
        shutil.which(tool) for tool in ["haproxy", "nginx", "wrk", "ab", "redis-server", "openssl", "perf", "time"]
    ):
        parser.error(f"needs: apt install {PACKAGES}")
    if not {int(PROXY_CORE), int(LOAD_CORE)} <= os.sched_getaffinity(0):
        parser.error(f"needs cores {PROXY_CORE} and {LOAD_CORE}")
    if options.binary is None:
        subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    binary = (options.binary or ROOT / "target/release/countersign").resolve()
    os.sched_setaffinity(0, {int(LOAD_CORE)})

    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(binary, Path(folder), options.rounds, options.seconds, options.tls_nginx, options.against)
        with servers.upstream(rig) as upstream:
            rig.upstream = upstream.port
            for name in options.names or [name for name in BENCHMARKS if name not in lacking]:
                print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
                BENCHMARKS[name](rig)


if __name__ == "__main__":
    main()
