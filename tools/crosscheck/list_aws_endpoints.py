#!/usr/bin/env python3
"""Writes the gateway's tables of AWS hosts that are not plainly named, from botocore's data."""

import re
from collections import defaultdict
from pathlib import Path

from aws_endpoints import SUFFIXES, endpoints, is_region
from gateway import library

TARGET = Path(__file__).parents[2] / "src/scheme/coded/sigv4/endpoint/listed.rs"
S3 = {"s3", "s3-object-lambda", "s3-outposts", "s3express"}
TEXT = """\
//! Facts from the endpoint rules and `endpoints.json` of botocore {version}. Do not edit:
//! `tools/crosscheck/list_aws_endpoints.py` writes this file. Both tables are sorted.

/// Each partition's domains.
pub(super) const DOMAINS: &[&str] = &[
{domains}];

/// For `STEM.REGION.DOMAIN`, the signing name where that is not the stem. `None` if there are several.
pub(super) const STEMS: &[(&str, Option<&str>)] = &[
{stems}];

/// Hosts of any other form, with the signing name and the region.
pub(super) const HOSTS: &[(&str, &str, &str)] = &[
{hosts}];
"""


def main() -> None:
    stems: dict[str, set[str]] = defaultdict(set)
    hosts = []
    for host, scopes in sorted(endpoints(resources=False).items()):
        domain = next((suffix for suffix in SUFFIXES if host.endswith(f".{suffix}")), None)
        # Code reads S3's hosts, and those that start with a region.
        if not domain or is_region(host.partition(".")[0]) or any(scope.service in S3 for scope in scopes):
            continue
        stem, _, region = host.removesuffix(f".{domain}").rpartition(".")
        if is_region(region) and all((scope.algorithm, scope.region) == ("sigv4", region) for scope in scopes):
            stems[without_variants(stem)] |= {scope.service for scope in scopes}
        elif len(scopes) == 1 and min(scopes).algorithm == "sigv4":
            hosts += [f'("{host}", "{scope.service}", "{scope.region}")' for scope in scopes]
    renamed = {stem: names for stem, names in sorted(stems.items()) if names != {stem}}
    named = {stem: f'Some("{min(names)}")' if len(names) == 1 else "None" for stem, names in renamed.items()}
    text = TEXT.format(
        version=library("botocore").__version__,
        domains=rows([f'"{suffix}"' for suffix in sorted(SUFFIXES)]),
        stems=rows([f'("{stem}", {name})' for stem, name in named.items()]),
        hosts=rows(hosts),
    )
    TARGET.write_text(text, encoding="utf-8")


def without_variants(stem: str) -> str:
    """As the gateway's function of this name."""
    return re.sub(r"^fips[-.]", "", re.sub(r"[-.]fips$", "", stem.removesuffix(".dualstack")))


def rows(items: list[str]) -> str:
    return "".join(f"    {item},\n" for item in items)


if __name__ == "__main__":
    main()
