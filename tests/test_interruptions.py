"""Each interrupted run must end with the very bytes of an undisturbed one."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from helpers import COMMAND, chunk_files, contents, run, spec_of, write_spec

import gsgcloud

SPEC = spec_of(
    [600, 500],
    {"model": "spherical", "scale": 30},
    realizations=300,
    output={"chunks": {"realization": 5}},
)
CHUNKS = 60


@pytest.fixture(scope="module")
def undisturbed(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("undisturbed")
    gsgcloud.generate(SPEC, store, client)
    return contents(store)


def without_leftovers(store):
    return {
        name: digest for name, digest in contents(store).items() if not name.endswith(".partial")
    }


@contextmanager
def under_way(spec, store):
    command = [*COMMAND, "generate", spec, store, "--workers", "2"]
    with psutil.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            deadline = time.monotonic() + 120
            while len(chunk_files(store)) < 4:
                assert process.poll() is None, process.stderr.read()
                assert time.monotonic() < deadline
                time.sleep(0.02)
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT], ids=lambda how: how.name)
def test_a_stopped_run_resumes(how, undisturbed, tmp_path, store, on_cluster):
    spec = write_spec(tmp_path, SPEC)
    with under_way(spec, store) as process:
        os.killpg(process.pid, how)
        errors = process.communicate(timeout=60)[1]
    if how == signal.SIGINT:
        assert "run the same command again" in errors
        assert "Traceback" not in errors
    kept = {path: path.stat().st_mtime_ns for path in chunk_files(store)}
    assert len(kept) < CHUNKS
    assert "unfinished" in run("stats", store, expect=2).stderr

    assert (
        f"{len(kept)} of {CHUNKS} chunks are already there"
        in run("generate", spec, store, *on_cluster).stderr
    )
    assert without_leftovers(store) == undisturbed
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())


def test_a_killed_worker_is_replaced(undisturbed, tmp_path, store):
    with under_way(write_spec(tmp_path, SPEC), store) as process:
        max(process.children(), key=lambda child: child.cpu_times().user).kill()
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert without_leftovers(store) == undisturbed


def test_a_local_cluster_listens_on_loopback_only(tmp_path, store):
    with under_way(write_spec(tmp_path, SPEC), store) as process:
        sockets = [s for member in [process, *process.children()] for s in member.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
