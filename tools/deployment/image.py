"""Builds deploy/Dockerfile with buildah, and runs the image with the StatefulSet's config and a volume.

Both base images are stand-ins made from a minimal Debian. The build stage's `cargo` only copies the given binary.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from trial import CHECKOUT, PATIENCE, SECRET, descendant, expect, keeps_an_event, output, status

STATE = "/var/lib/countersign"
CARGO = "#!/bin/sh\ninstall -D /usr/local/lib/countersign target/release/countersign\n"
ROOTS = "/etc/ssl/certs/ca-certificates.crt"


class Image:
    def __init__(self, binary: Path, debian: Path, folder: Path) -> None:
        self.folder = folder
        self.buildah: list[str | Path] = ["buildah", "--root", folder / "images", "--runroot", folder / "run"]
        dockerfile = CHECKOUT / "deploy/Dockerfile"
        builder, runtime = (line.split()[1] for line in dockerfile.read_text().splitlines() if line.startswith("FROM"))
        (folder / "cargo").write_text(CARGO)
        (folder / "cargo").chmod(0o755)
        self.stand_in(runtime, "scratch", {"/": debian})
        tools = {"/usr/bin/cargo": folder / "cargo", "/usr/local/lib/countersign": binary, ROOTS: Path(ROOTS)}
        self.stand_in(builder, runtime, tools)
        files = ["--file", str(dockerfile), "--ignorefile", f"{dockerfile}.dockerignore"]
        output(*self.buildah, "build", "--pull-never", *files, "--tag", "countersign", CHECKOUT)
        self.settings = json.loads(output(*self.buildah, "inspect", "countersign"))["OCIv1"]["config"]

    def check_without_a_file(self) -> str:
        """The image's own command, with `check` for `run`, on variables alone."""
        name = output(*self.buildah, "from", "--pull-never", "countersign")
        variables = ["--env", "COUNTERSIGN_SCHEME=stripe=/pay", "--env", f"STRIPE_SECRET={SECRET}"]
        command = [*self.settings["Entrypoint"], "check", *self.settings["Cmd"][1:]]
        return output(*self.buildah, "run", *variables, name, "--", *command)

    def stand_in(self, name: str, base: str, files: dict[str, Path]) -> None:
        container = output(*self.buildah, "from", "--pull-never", base)
        for inside, outside in files.items():
            output(*self.buildah, "copy", container, outside, inside)
        output(*self.buildah, "commit", "--rm", container, name)


class Container:
    """Holds the volume, and the latest of the containers that have used it."""

    def __init__(self, image: Image) -> None:
        self.image = image
        self.config, self.volume = image.folder / "config", image.folder / "volume"
        (self.config / "secrets").mkdir(parents=True)
        (self.config / "secrets/stripe").write_text(SECRET)
        shutil.copy(CHECKOUT / "deploy/kubernetes/standalone/gateway.toml", self.config)
        self.start()

    def start(self) -> None:
        buildah, settings = self.image.buildah, self.image.settings
        name = output(*buildah, "from", "--pull-never", "--add-host", "shop:127.0.0.1", "countersign")
        root = output(*buildah, "mount", name)
        if not self.volume.exists():
            # As an engine fills a new named volume: from the image, with its owner and mode.
            output("cp", "--archive", root + STATE, self.volume)
        # buildah has no --read-only, and these are the only other folders that the image's user can write to.
        output("chmod", "go-w", *(root + folder for folder in ("/tmp", "/var/tmp", "/run/lock")))
        self.entrypoint: list[str | Path] = [
            *(*buildah, "run", "--cap-drop", "all"),
            *("--volume", f"{self.config}:/etc/countersign:ro", "--volume", f"{self.volume}:{STATE}"),
            *(name, "--", *settings["Entrypoint"]),
        ]
        with (self.image.folder / "log").open("ab") as log:
            command = [*self.entrypoint, *settings["Cmd"]]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def stop(self, how: signal.Signals) -> int:
        if gateway := self.gateway():
            os.kill(gateway, how)
        return self.process.wait(PATIENCE)

    def gateway(self) -> int | None:
        return descendant(self.process.pid, "countersign")

    def countersign(self, *arguments: str) -> str:
        return output(*self.entrypoint, *arguments)

    def kill_and_replace(self) -> None:
        self.stop(signal.SIGKILL)
        self.start()

    def queue_file(self) -> Path:
        return self.volume / "queue.db"


def main() -> None:
    binary, debian, folder = map(Path, sys.argv[1:])
    folder.mkdir()
    # This needs no container runtime and no control groups.
    os.environ["BUILDAH_ISOLATION"] = "chroot"
    image = Image(binary, debian, folder)
    expect("the listener without a file", image.check_without_a_file().split("\n")[0], "inbound on http://0.0.0.0:8080")
    container = Container(image)
    try:
        keeps_an_event(container)
        process = status(container.gateway() or 0)
        expect("the user and its capabilities", (process["Uid"], int(process["CapEff"], 16)), ("65532", 0))
        expect("the exit status after SIGTERM", container.stop(signal.SIGTERM), 0)
    except BaseException:
        container.stop(signal.SIGKILL)
        print((folder / "log").read_text(), file=sys.stderr)
        raise
    print("The image kept an event on its volume, and delivered it.")


if __name__ == "__main__":
    main()
