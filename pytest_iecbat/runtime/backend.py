"""What a run needs of its station: a clock, links and reservations. Here are the real ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from pytest_iecbat.clock import Clock, Mark
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.drivers.base import Driver, Identity
from pytest_iecbat.drivers.registry import connect
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.answers import Answer
from pytest_iecbat.scheduling.store import ReservationStore, open_store
from pytest_iecbat.stored import from_stored, to_stored
from pytest_iecbat.tasks import Service

Script = Callable[[Prompt], Answer]
"""Does what a prompt says to simulated samples, and answers it."""


@dataclass(frozen=True)
class Backend:
    """All that differs between a real station and a simulated one."""

    clock: Clock
    connect: Callable[[str], Driver]
    """Opens the instrument with this name."""
    store: ReservationStore
    state: Callable[[], dict[str, Any]]
    """Saved with each commit of the journal."""
    script_for: Callable[[str, Mapping[str, Identity]], Script | None] = lambda *_: None
    """Takes the id of the evidence and the instruments that answered."""
    services: tuple[Service, ...] = ()
    close: Callable[[], None] = lambda: None


def real_backend(file: StationFile, journal: Journal) -> Backend:
    """For instruments at the addresses in the station file, which may be those of emulators."""
    emulation, mark = file.station.simulation, journal.state("clock")
    clock = Clock(emulation.speed if emulation else 1.0, mark and from_stored(Mark, mark))
    return Backend(
        clock, partial(connect, file), open_store(file), lambda: {"clock": to_stored(clock.mark())}
    )
