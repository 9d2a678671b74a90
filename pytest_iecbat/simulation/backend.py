"""Runs a campaign on the simulated world: in this process, or in `iecbat simulate`."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.config.product import Product
from pytest_iecbat.config.simulation import Simulation
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.drivers.base import Identity
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.runtime.backend import Backend
from pytest_iecbat.scheduling.store import MemoryStore
from pytest_iecbat.simulation.laboratory import Laboratory
from pytest_iecbat.simulation.remote_operator import RemoteOperator
from pytest_iecbat.simulation.scripted_operator import ScriptedOperator
from pytest_iecbat.simulation.server import endpoint


def simulated_backend(
    file: StationFile,
    journal: Journal,
    selected: Iterable[Sample],
    products: Callable[[str], Product],
    truth: Simulation,
) -> Backend:
    """A private laboratory on a virtual clock. `products` gives what a sample is, by its name."""
    emulation = file.station.simulation
    assert emulation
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
    store = MemoryStore(journal.state("claims") or [])

    def state() -> dict[str, Any]:
        return {"world": laboratory.snapshot(), "claims": store.snapshot()}

    script = ScriptedOperator(world, truth)
    return Backend(
        clock,
        laboratory.connect,
        store,
        state,
        lambda *_: script,
        (laboratory.serve,),
        laboratory.close,
    )


def remote_operator(
    file: StationFile,
    selected: Iterable[Sample],
    truth: Simulation,
    owner: str,
    found: Mapping[str, Identity],
) -> RemoteOperator | None:
    """The operator in `iecbat simulate`, if that is what answers at one of the addresses."""
    products = {sample.id: sample.product for sample in selected}
    for name, instrument in file.station.instruments.items():
        emulated = file.station.simulation or (name in found and found[name].emulated)
        if emulated and (where := endpoint(instrument.address)):
            return RemoteOperator(where.port, owner, products, truth)
    return None
