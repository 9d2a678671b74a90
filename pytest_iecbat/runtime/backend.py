"""What differs between a real station and a simulated one: clock, links, reservations, operator."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pytest_iecbat.clock import Clock, Mark, VirtualClock
from pytest_iecbat.config.product import Product
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.config.truth import Simulation
from pytest_iecbat.drivers.base import Driver
from pytest_iecbat.drivers.registry import connect
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.answers import Answer
from pytest_iecbat.procedure.case import Sample
from pytest_iecbat.scheduling.store import Ledger, MemoryLedger, open_ledger
from pytest_iecbat.simulation.laboratory import Laboratory
from pytest_iecbat.simulation.scripted_operator import ScriptedOperator
from pytest_iecbat.stored import from_stored, to_stored
from pytest_iecbat.tasks import Service


@dataclass(frozen=True)
class Rig:
    clock: Clock
    connect: Callable[[str], Driver]
    ledger: Ledger
    state: Callable[[], dict[str, Any]]
    """Saved with each commit of the journal."""
    operator: Callable[[Prompt], Answer] | None = None
    """Of a simulation in this process."""
    services: tuple[Service, ...] = ()
    close: Callable[[], None] = lambda: None


def build_rig(
    file: StationFile,
    journal: Journal,
    selected: Iterable[Sample],
    products: Callable[[str], Product],
    truth: Simulation,
) -> Rig:
    emulation = file.station.simulation
    if emulation is None or emulation.link == "external":
        mark = journal.state("clock")
        real = Clock(emulation.speed if emulation else 1.0, mark and from_stored(Mark, mark))
        return Rig(
            real,
            partial(connect, file),
            open_ledger(file),
            lambda: {"clock": to_stored(real.mark())},
        )
    saved = journal.state("world")
    clock = VirtualClock(saved["now_s"] if saved else int(time.time()))
    laboratory = Laboratory(file, clock)
    world = laboratory.world
    for sample in selected:
        world.add_sample(sample.id, sample.product, truth)
    if saved:
        # A sample that this run does not test is still in the laboratory, and may still be driven.
        for name in saved["cells"]:
            world.add_sample(name, products(name), truth)
        downtime_s = max(emulation.downtime_s, journal.head()[1] - saved["now_s"])
        laboratory.restore(saved, downtime_s)
    ledger = MemoryLedger(journal.state("claims") or [])

    def state() -> dict[str, Any]:
        return {"world": laboratory.snapshot(), "claims": ledger.snapshot()}

    script = ScriptedOperator(world, truth)
    return Rig(
        clock, laboratory.connect, ledger, state, script, (laboratory.serve,), laboratory.close
    )
