"""Which process runs a campaign, and whether it still does."""

import os
import socket
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, Self

import psutil

from pytest_iecbat.stored import stored_as

HEARTBEAT_S = 10.0
SILENT_S = 60.0


@dataclass
class Presence:
    campaign: Annotated[str, stored_as("campaign")]
    station: Annotated[str, stored_as("station")]
    station_file: Annotated[str, stored_as("station_file")]
    evidence: Annotated[str, stored_as("evidence")]
    host: Annotated[str, stored_as("host")]
    namespace: Annotated[str, stored_as("namespace")]
    """Containers can share a host name and still not see each other's processes."""
    pid: Annotated[int, stored_as("pid")]
    started_s: Annotated[float, stored_as("started_s")]
    seen_s: Annotated[float, stored_as("seen_s")] = 0.0
    """By the database's clock."""
    ended: Annotated[bool, stored_as("ended")] = False
    samples: Annotated[tuple[str, ...], stored_as("samples", absent=())] = ()
    """Those that the run has tests left to do on."""
    simulated: Annotated[bool, stored_as("simulated", absent=False)] = False

    @classmethod
    def here(cls, campaign: str, station: str, station_file: str, evidence: str) -> Self:
        started_s = psutil.Process().create_time()
        return cls(campaign, station, station_file, evidence, *_machine(), os.getpid(), started_s)

    def is_this_process(self) -> bool:
        return (self.host, self.namespace, self.pid) == (*_machine(), os.getpid())

    def state(self, now_s: float) -> Literal["running", "silent", "stopped"]:
        """A silent run is on another PC, and may only be cut off from the database."""
        if self.ended:
            return "stopped"
        heard = now_s - self.seen_s < SILENT_S
        if (self.host, self.namespace) != _machine():
            return "running" if heard else "silent"
        if heard and self.is_this_process():
            return "running"
        try:
            process = psutil.Process(self.pid)
            if process.status() == psutil.STATUS_ZOMBIE:
                return "stopped"
            same = abs(process.create_time() - self.started_s) < 2.0
        except psutil.NoSuchProcess:
            return "stopped"
        except psutil.AccessDenied:
            same = False
        # Either the pid is another process's by now, or a step of the clock has shifted its start.
        return "running" if same or heard else "silent"


@cache
def _machine() -> tuple[str, str]:
    with suppress(OSError):
        return socket.gethostname(), str(Path("/proc/self/ns/pid").readlink())
    return socket.gethostname(), ""
