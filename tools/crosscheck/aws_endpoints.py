"""The hosts that botocore's data names, each with the scopes that botocore signs for there. All is offline."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from gateway import library

ACCOUNT = "123456789012"
LOADER = library("botocore.loaders").Loader(include_default_search_paths=False)
LOADER.search_paths.append(LOADER.BUILTIN_DATA_PATH)
PARTITIONS = LOADER.load_data("partitions")
SUFFIXES = {each["outputs"][name] for each in PARTITIONS["partitions"] for name in ("dnsSuffix", "dualStackDnsSuffix")}
LISTED = {each["partition"]: each for each in LOADER.load_data("endpoints")["partitions"]}
IN_GOVCLOUD = LISTED["aws-us-gov"]["services"]
BUCKETS = ["bucket", "eu-west-2", "sqs", "s3", "s3-control", "s3-us-west-1", "dualstack", "vpce"]


class Scope(NamedTuple):
    """For SigV4a, `region` is the region set."""

    algorithm: str
    service: str
    region: str


def endpoints(*, resources: bool, tests: Path | None = None) -> dict[str, set[Scope]]:
    """`resources` adds hosts with a bucket or the like in front. `tests` is a folder of botocore's endpoint tests."""
    found = defaultdict(set)
    for name in LOADER.list_available_services("service-2"):
        model = LOADER.load_service_model(name, "service-2")
        if model["metadata"]["signatureVersion"] not in ("v2", "bearer"):
            for host, scope in [*_from_rules(name, model, resources, tests), *_from_list(model["metadata"])]:
                if "." in host and not _is_spurious(host, scope, model["metadata"]):
                    found[host].add(scope)
    return found


def _is_spurious(host: str, scope: Scope, metadata: Any) -> bool:
    """GovCloud shares its domains, so for a global service that it lacks the rules give the commercial host."""
    return scope.region.startswith("us-gov-") and "us-gov" not in host and metadata["endpointPrefix"] not in IN_GOVCLOUD


def _from_rules(name: str, model: Any, resources: bool, tests: Path | None) -> Iterator[tuple[str, Scope]]:
    rules = LOADER.load_service_model(name, "endpoint-rule-set-1")
    provider = library("botocore.endpoint_provider").EndpointProvider(rules, PARTITIONS)
    cases = list(_cases(name, model, resources))
    if tests and (path := tests / name / "endpoint-tests-1.json").exists():
        cases += [case.get("params", {}) for case in json.loads(path.read_bytes())["testCases"]]
    # S3 has one operation with a prefix, and that only on Object Lambda's hosts.
    prefixes = {each["endpoint"]["hostPrefix"] for each in model["operations"].values() if "endpoint" in each}
    prefixes = {prefix for prefix in prefixes if resources or "{" not in prefix}
    for case in cases:
        with suppress(library("botocore.exceptions").EndpointResolutionError):
            given = {key: value for key, value in case.items() if key in rules["parameters"]}
            endpoint = provider.resolve_endpoint(**given)
            host, scope = urlsplit(endpoint.url).hostname, _scope(endpoint.properties, model["metadata"], case)
            if "Endpoint" not in case and host and is_region(scope.region.split(",")[0]):
                yield host, scope
                if name != "s3" or host.startswith("s3-object-lambda"):
                    yield from ((re.sub(r"\{\w+\}", ACCOUNT, prefix) + host, scope) for prefix in prefixes)


def _scope(properties: Any, metadata: Any, case: dict[str, Any]) -> Scope:
    """SigV4 wherever the endpoint takes it, as botocore chooses without awscrt."""
    first = min(properties.get("authSchemes", [{"name": "sigv4"}]), key=lambda each: each["name"] == "sigv4a")
    service = first.get("signingName", metadata.get("signingName", metadata["endpointPrefix"]))
    if first["name"] == "sigv4a":
        return Scope("sigv4a", service, ",".join(first.get("signingRegionSet", [case.get("Region", "")])))
    return Scope("sigv4", service, first.get("signingRegion", case.get("Region", "")))


def is_region(text: str) -> bool:
    return "*" in text or any(re.match(each["regionRegex"], text) for each in PARTITIONS["partitions"])


def _cases(name: str, model: Any, with_resources: bool) -> Iterator[dict[str, Any]]:
    """Every region with and without FIPS and dual-stack, for each set of parameters that an operation fixes."""
    fixed = [each.get("staticContextParams", {}) for each in model["operations"].values()]
    unique = {json.dumps({key: value["value"] for key, value in each.items()}, sort_keys=True) for each in fixed}
    of_operations = [json.loads(each) for each in sorted(unique)]
    for partition in PARTITIONS["partitions"]:
        for region in partition["regions"]:
            resources = [{}, *(_resources(name, partition["id"], region) if with_resources else [])]
            for fips, dual, operation, resource in product([False, True], [False, True], of_operations, resources):
                yield {"Region": region, "UseFIPS": fips, "UseDualStack": dual} | operation | resource


def _resources(name: str, partition: str, region: str) -> list[dict[str, Any]]:
    """Parameters that put a resource's name in the host."""

    def arn(service: str, resource: str, place: str = region) -> str:
        return f"arn:{partition}:{service}:{place}:{ACCOUNT}:{resource}"

    buckets = [
        *BUCKETS,
        "bucket--usw2-az1--x-s3",
        arn("s3", "accesspoint/name"),
        arn("s3", "accesspoint/mfzwi23gnjvgw.mrap", ""),
        arn("s3-object-lambda", "accesspoint/name"),
        arn("s3-outposts", "outpost/op-01234567890123456/accesspoint/name"),
    ]
    styles: list[dict[str, Any]] = [{}, {"Accelerate": True}, {"UseGlobalEndpoint": True}]
    resources: dict[str, list[dict[str, Any]]] = {
        "s3": [{"Bucket": bucket} | style for bucket in buckets for style in styles]
        + [{"UseObjectLambdaEndpoint": True}],
        "s3control": [{"AccountId": ACCOUNT, "OutpostId": "op-01234567890123456"}],
        "cloudfront-keyvaluestore": [{"KvsARN": arn("cloudfront", "key-value-store/id", "")}],
        "events": [{"EndpointId": "abc123.456def"}],
        "kinesis": [{"StreamARN": arn("kinesis", "stream/name")}],
        "opensearchmemory": [{"SpaceId": "abc123"}],
        "sesv2": [{"EndpointId": "abc123.456def"}],
    }
    return [{"AccountId": ACCOUNT, "AccountIdEndpointMode": "preferred"}, *resources.get(name, [])]


def _from_list(metadata: Any) -> Iterator[tuple[str, Scope]]:
    """The hosts that `endpoints.json` spells out, among them older ones that no rule gives."""
    for partition in LISTED.values():
        service = partition["services"].get(metadata["endpointPrefix"], {})
        for region, endpoint in service.get("endpoints", {}).items():
            stated = service.get("defaults", {}).get("credentialScope", {}) | endpoint.get("credentialScope", {})
            name = metadata.get("signingName", stated.get("service", metadata["endpointPrefix"]))
            scope = Scope("sigv4", name, stated.get("region", region))
            hosts = [each.get("hostname") for each in [endpoint, *endpoint.get("variants", [])]]
            # A certificate's name is an older host, unless it is one text for every region.
            older = (service.get("defaults", {}) | endpoint).get("sslCommonName", "")
            hosts += [older] if is_region(region) and ("{" in older or "sslCommonName" in endpoint) else []
            fields = {"service": metadata["endpointPrefix"], "region": region, "dnsSuffix": partition["dnsSuffix"]}
            yield from ((host.format(**fields), scope) for host in hosts if host and is_region(scope.region))
