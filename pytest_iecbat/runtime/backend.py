"""Defines `Backend` (a station's clock, drivers and reservations), and builds the real backend."""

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
"""A function that does to the simulated samples what a prompt says, and returns the answer."""


@dataclass(frozen=True)
class Backend:
    """Everything that differs between a real station and a simulated station."""

    clock: Clock
    connect: Callable[[str], Driver]
    """Opens the instrument with this name."""
    store: ReservationStore
    state: Callable[[], dict[str, Any]]
    """Returns the backend's state, which is saved with each commit of the journal."""
    script_for: Callable[[str, Mapping[str, Identity]], Script | None] = lambda *_: None
    """Returns the script that plays the operator, or None if there is no script.

    Its arguments are the id of the evidence, and the identity of each instrument that answered.
    """
    services: tuple[Service, ...] = ()
    """Background tasks that run beside the tests. If one of them fails, the run ends."""
    close: Callable[[], None] = lambda: None


def real_backend(file: StationFile, journal: Journal) -> Backend:
    """Build the backend for the instruments at the addresses in the station file.

    The addresses may be those of emulators. `journal` holds the clock's state from the last run.
    """
    emulation, mark = file.station.simulation, journal.state("clock")
    clock = Clock(emulation.speed if emulation else 1.0, mark and from_stored(Mark, mark))
    return Backend(
        clock, partial(connect, file), open_store(file), lambda: {"clock": to_stored(clock.mark())}
    )
