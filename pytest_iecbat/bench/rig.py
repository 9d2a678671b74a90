"""What differs between a real station and a simulated one: clock, links, reservations, operator."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pytest_iecbat.bench.case import Sample
from pytest_iecbat.bench.desk import Script
from pytest_iecbat.bench.ledger import CLAIMS, Ledger, MemoryLedger, open_ledger
from pytest_iecbat.bench.scripted import ScriptedOperator
from pytest_iecbat.clock import Clock, VirtualClock
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.config.truth import Simulation
from pytest_iecbat.drivers.base import Driver
from pytest_iecbat.drivers.registry import connect
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.simulation.laboratory import Laboratory


@dataclass(frozen=True)
class Rig:
    clock: Clock
    connect: Callable[[str], Driver]
    ledger: Ledger
    script: Script | None = None
    state: Callable[[], dict[str, Any]] = dict
    """Saved with each commit of the journal."""
    close: Callable[[], None] = lambda: None


def build_rig(
    file: StationFile, journal: Journal, samples: Iterable[Sample], truth: Simulation
) -> Rig:
    emulation, last_s = file.station.simulation, journal.head()[1]
    if emulation is None or emulation.link == "external":
        return Rig(Clock(not_before_s=last_s), partial(connect, file), open_ledger(file))
    saved = journal.state("world")
    start_s = max(saved["now_s"] + emulation.downtime_s, last_s) if saved else int(time.time())
    clock = VirtualClock(start_s)
    laboratory = Laboratory(file, clock)
    world = laboratory.world
    for sample in samples:
        world.add_sample(sample.id, sample.product, truth)
    if saved:
        world.restore(saved)
    ledger = MemoryLedger(CLAIMS.validate_python(journal.state("claims") or []))

    def state() -> dict[str, Any]:
        return {"world": world.snapshot(), "claims": ledger.claims}

    script = ScriptedOperator(world, truth)
    return Rig(clock, laboratory.connect, ledger, script, state, laboratory.close)
