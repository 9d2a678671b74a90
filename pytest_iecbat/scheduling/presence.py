"""Records which process runs a campaign, and finds out whether that process is still alive."""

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
"""How often a run renews `Presence.seen_s` in the reservation store."""
SILENT_S = 60.0
"""How long a heartbeat counts as a sign that the run is alive."""


@dataclass
class Presence:
    """A run's entry in the reservation store: its campaign, its process and its last heartbeat."""

    campaign: Annotated[str, stored_as("campaign")]
    station: Annotated[str, stored_as("station")]
    station_file: Annotated[str, stored_as("station_file")]
    evidence: Annotated[str, stored_as("evidence")]
    host: Annotated[str, stored_as("host")]
    namespace: Annotated[str, stored_as("namespace")]
    """The PID namespace. Containers can share a host name and not see each other's processes."""
    pid: Annotated[int, stored_as("pid")]
    started_s: Annotated[float, stored_as("started_s")]
    seen_s: Annotated[float, stored_as("seen_s")] = 0.0
    """The time of the last heartbeat, by the database's clock."""
    ended: Annotated[bool, stored_as("ended")] = False
    samples: Annotated[tuple[str, ...], stored_as("samples", absent=())] = ()
    """The samples on which the run has tests left to do."""
    simulated: Annotated[bool, stored_as("simulated", absent=False)] = False

    @classmethod
    def here(cls, campaign: str, station: str, station_file: str, evidence: str) -> Self:
        """Describe the current process.

        The arguments are the campaign's id, the station's name, and the paths of the station file
        and the evidence folder.
        """
        started_s = psutil.Process().create_time()
        return cls(campaign, station, station_file, evidence, *_machine(), os.getpid(), started_s)

    def is_this_process(self) -> bool:
        return (self.host, self.namespace, self.pid) == (*_machine(), os.getpid())

    def state(self, now_s: float) -> Literal["running", "silent", "stopped"]:
        """Return the state of the run at `now_s`, which is a time by the database's clock.

        "silent" means that there is no recent heartbeat, but no proof that the process has ended.
        For example, a run on another PC may only be cut off from the database.
        """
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
        # If the start times differ, either another process has the pid by now, or a change of the
        # system clock has shifted the start time. The heartbeat then decides.
        return "running" if same or heard else "silent"


@cache
def _machine() -> tuple[str, str]:
    with suppress(OSError):
        return socket.gethostname(), str(Path("/proc/self/ns/pid").readlink())
    return socket.gethostname(), ""
