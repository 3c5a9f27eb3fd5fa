"""Starts a local Dask cluster, or joins another."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from gsgcloud.errors import InputError

_CONNECT_SECONDS = 15
# An open scheduler runs anyone's code, so nothing listens beyond this machine.
_LOOPBACK: dict[str, Any] = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "scheduler_port": 0,
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.CRITICAL,
}
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    # By default the nanny makes malloc return every freed chunk, at the cost of fresh page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


@dataclass(frozen=True)
class Cluster:
    """Where the work will run. Nothing starts until `connect`."""

    client: Client | None = None
    scheduler: str | None = None
    scheduler_file: Path | None = None
    workers: int | None = None
    processes: bool = True

    def __post_init__(self) -> None:
        choices = (self.scheduler, self.scheduler_file, self.workers)
        if sum(choice is not None for choice in choices) > 1:
            raise InputError("give only one of --workers, --scheduler and --scheduler-file")
        if self.scheduler_file and not self.scheduler_file.is_file():
            raise InputError(f"the scheduler file {self.scheduler_file} does not exist")

    @classmethod
    def for_library(cls, client: Client | None) -> "Cluster":
        """The caller's client, or threads: new processes would import the caller's script again."""
        try:
            return cls(client or Client.current())
        except ValueError:
            return cls(processes=False)

    @contextmanager
    def kept(self) -> Iterator["Cluster"]:
        """The same, but what it first connects to lasts through the block."""
        with ExitStack() as stack:
            yield _Kept(**vars(self), stack=stack)

    @contextmanager
    def connect(self, useful_workers: int, bytes_each: int = 1) -> Iterator[Client]:
        """A cluster started here has no more workers than are useful and fit, unless told to."""
        if self.client:
            yield self.client
        elif self.scheduler or self.scheduler_file:
            with self._joined() as client:
                yield client
        else:
            fitting = int(0.7 * MEMORY_LIMIT // bytes_each)
            count = self.workers or max(1, min(CPU_COUNT, useful_workers, fitting))
            with (
                dask.config.set(_LOCAL_SETTINGS),
                self._started(count) as cluster,
                Client(cluster, set_as_default=False) as client,
            ):
                yield client

    def _started(self, count: int) -> LocalCluster:
        if not self.processes:
            return LocalCluster(
                n_workers=1,
                threads_per_worker=count,
                processes=False,
                memory_limit=None,
                **_LOOPBACK,
            )
        # Workers inherit this, so Ctrl-C stops the client alone, which then shuts them down.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            return LocalCluster(
                n_workers=count, threads_per_worker=1, memory_limit=1 / count, **_LOOPBACK
            )
        finally:
            signal.signal(signal.SIGINT, handler)

    def _joined(self) -> Client:
        file = self.scheduler_file and str(self.scheduler_file)
        try:
            return Client(
                self.scheduler, scheduler_file=file, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"cannot reach the Dask scheduler at {self.scheduler or file}: {error}"
            ) from None


@dataclass(frozen=True)
class _Kept(Cluster):
    stack: ExitStack = field(default_factory=ExitStack)
    clients: list[Client] = field(default_factory=list)

    @contextmanager
    def connect(self, useful_workers: int, bytes_each: int = 1) -> Iterator[Client]:
        if not self.clients:
            connection = super().connect(useful_workers, bytes_each)
            self.clients.append(self.stack.enter_context(connection))
        yield self.clients[0]
