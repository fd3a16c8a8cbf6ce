"""The memory that `countersign verify` takes for the largest body that a route accepts by default."""

import json
import subprocess
import tomllib
from collections.abc import Callable
from pathlib import Path

from rig import Request, Rig

SCHEMES = Path(__file__).resolve().parent.parent / "schemes"
SIZE = 32 << 20
EVENT = '{"id":12345,"name":"café <a/b>","tags":["x","y"],"ok":true},'.encode()
BODIES: dict[str, Callable[[], bytes]] = {
    "ordinary JSON": lambda: b"[" + EVENT * (SIZE // len(EVENT) - 1) + b"1]",
    "[1,1,…]": lambda: b"[" + b"1," * (SIZE // 2 - 2) + b"1]",
    "many keys": lambda: b"{" + b",".join(b'"%06x":1' % key for key in range(SIZE // 11 - 1, 0, -1)) + b"}",
    "control bytes": lambda: b"\x01" * SIZE,
    "a form": lambda: b"a=" + b"\x01" * (SIZE - 2),
}


def as_curl(request: Request) -> bytes:
    headers = "".join(f" -H '{name}: {value}'" for name, value in request.headers.items())
    spelt = request.body.replace(b"\x01", b"\\001")
    return b"printf '" + spelt + f"' | curl{headers} --data-binary @- https://hooks.example.com{request.path}".encode()


def as_har(request: Request) -> bytes:
    recorded = {
        "method": "POST",
        "url": f"https://hooks.example.com{request.path}",
        "headers": [{"name": name, "value": value} for name, value in request.headers.items()],
        "postData": {"text": request.body.decode()},
    }
    return json.dumps({"log": {"entries": [{"request": recorded}]}}).encode()


def as_delivery(request: Request) -> bytes:
    headers = "".join(f"{name}: {value}\n" for name, value in request.headers.items())
    return f"{headers}\n".encode() + request.body.replace(b",", b",\n    ")


FORMATS: dict[str, Callable[[Request], bytes]] = {
    "raw": Request.raw,
    "curl": as_curl,
    "HAR": as_har,
    "GitHub's paste": as_delivery,
}
CASES = [
    *(("github", body, "raw") for body in ["ordinary JSON", "[1,1,…]", "many keys", "control bytes"]),
    ("github", "control bytes", "curl"),
    ("github", "ordinary JSON", "HAR"),
    ("github", "ordinary JSON", "GitHub's paste"),
    ("wonder", "control bytes", "raw"),
    # These two escape the body before they sign it, which makes it several times as long.
    ("oauth1", "a form", "raw"),
    ("hygraph", "control bytes", "raw"),
]


def judging(rig: Rig) -> None:
    """Peak memory and time of `verify` on a 32 MiB body whose signature no mistake explains."""
    config, file, usage = (rig.folder / name for name in ["judging.toml", "request", "usage"])
    for scheme, body, form in CASES:
        example = tomllib.loads((SCHEMES / f"{scheme}.toml").read_text())["example"]
        keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in example["route"].items() if key != "options")
        keys += "".join(f"options.{k} = {json.dumps(v)}\n" for k, v in example["route"].get("options", {}).items())
        config.write_text(
            f"[[inbound.route]]\npath = '/*'\nupstream = 'http://127.0.0.1:9'\nscheme = '{scheme}'\n{keys}"
        )
        form_type = {"Content-Type": "application/x-www-form-urlencoded"} if body == "a form" else {}
        file.write_bytes(FORMATS[form](Request("/webhook", example["headers"] | form_type, BODIES[body]())))

        # Through time(1), since a child of this process would count this one's memory as its own.
        measure: list[str | Path] = ["time", "--quiet", "--format", "%M %e", "--output", usage]
        verify: list[str | Path] = [rig.binary, "verify", "--json", "-c", config, "--now", str(example["now"]), file]
        report = subprocess.run([*measure, *verify], stdout=subprocess.PIPE, check=False).stdout
        if json.loads(report)["reason"] != "signature_mismatch":
            raise SystemExit(f"{scheme} did not get as far as the signature")
        kib, seconds = usage.read_text().split()
        print(f"  {int(kib) / 1024:4.0f} MiB {float(seconds):5.1f} s  {scheme}, {body}, {form}", flush=True)
