"""A real S3 server, SeaweedFS, that listens on loopback only."""

import json
import os
import shutil
import socket
import subprocess
import sysconfig
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import s3fs

KEY, SECRET = "tester", "not-for-any-log"
PRIVATE, PUBLIC = "private", "public"


def _free_ports(count):
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [each.getsockname()[1] for each in sockets]


def _wait_until_writable(endpoint, server, log):
    filesystem = s3fs.S3FileSystem(
        key=KEY, secret=SECRET, endpoint_url=endpoint, skip_instance_cache=True
    )
    deadline = time.monotonic() + 90
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(Exception):
            for bucket in PRIVATE, PUBLIC:
                with suppress(FileExistsError):
                    filesystem.mkdir(bucket)
                filesystem.pipe_file(f"{bucket}/ready", b"ready")
            return
        time.sleep(0.2)
    raise RuntimeError(f"SeaweedFS did not start:\n{log.read_text()[-2000:]}")


@contextmanager
def seaweed(folder):
    """Yields the endpoint's URL."""
    owner = {
        "name": "owner",
        "credentials": [{"accessKey": KEY, "secretKey": SECRET}],
        "actions": ["Admin", "Read", "Write", "List"],
    }
    anyone = {"name": "anonymous", "actions": [f"Read:{PUBLIC}", f"List:{PUBLIC}"]}
    (folder / "identities.json").write_text(json.dumps({"identities": [owner, anyone]}))
    names = [
        f"{part}.port{kind}"
        for part in ("s3", "master", "volume", "filer")
        for kind in ("", ".grpc")
    ]
    ports = dict(zip(names, _free_ports(len(names)), strict=True))
    # Left to itself it reports telemetry, listens on outside addresses and allows few volumes.
    settings = ports | {
        "dir": ".",
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "master.telemetry": "false",
        "master.peers": "none",
        "master.volumeSizeLimitMB": 1024,
        "volume.max": 200,
        "filer.localSocket": "filer.sock",
        "s3": "true",
        "s3.config": "identities.json",
        "s3.localSocket": "s3.sock",
        "s3.autoCreateBucket": "false",
        "s3.iam": "false",
        "s3.port.iceberg": 0,
        "s3.port.lance": 0,
    }
    weed = shutil.which(
        "weed", path=sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    )
    command = [weed, "server", *(f"-{name}={value}" for name, value in settings.items())]
    log = folder / "weed.log"
    with log.open("w") as stream:
        server = psutil.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream
        )
    try:
        endpoint = f"http://127.0.0.1:{ports['s3.port']}"
        _wait_until_writable(endpoint, server, log)
        yield endpoint
    finally:
        with suppress(psutil.NoSuchProcess):
            for process in [*server.children(recursive=True), server]:
                process.kill()  # it is slow to stop on SIGTERM
        server.wait()
