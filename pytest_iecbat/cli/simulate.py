"""`iecbat simulate` serves emulated instruments on the loopback interface."""

import sys
import time
from contextlib import closing, suppress
from functools import partial

from pytest_iecbat.cli import _files
from pytest_iecbat.clock import Clock
from pytest_iecbat.config.files import BUNDLED
from pytest_iecbat.drivers.registry import check_drivers
from pytest_iecbat.errors import ConfigError
from pytest_iecbat.simulation.laboratory import Laboratory
from pytest_iecbat.simulation.remote_operator import operate
from pytest_iecbat.standards.plan import Plan

_TICK_S = 0.05
# Real instruments answer side by side. These share one interpreter, so none may keep it for long.
_IDLE_FACTOR = 50
_SWITCH_S = 0.0002


def command(
    bare: _files.BareStation = None,
    campaign: _files.Campaign = None,
    station: _files.Station = None,
) -> None:
    """Run emulators of a station's instruments on this computer, until Ctrl-C.

    The campaign's product fills the holders until a run loads its own samples.
    """
    file = _files.station(bare, station)
    check_drivers(file)
    emulation = file.station.simulation
    if emulation and emulation.link != "external":
        raise ConfigError(
            f"{file.source}: simulation.link: with '{emulation.link}' a run starts its own "
            'emulators. Write link = "external", and give each instrument a loopback address.'
        )
    spare = (_files.plan_if_any(campaign) or Plan.load(BUNDLED / "portable-cell.toml")).campaign
    clock = Clock(emulation.speed if emulation else 1.0)
    with closing(Laboratory(file, clock)) as laboratory, suppress(KeyboardInterrupt):
        world = laboratory.world
        for name, channel in file.station.single_channels().items():
            world.add_sample(name, spare.product, spare.simulation)
            world.place(name, channel.chambers[0], name)
            for meter in file.station.meters.values():
                world.wire(name, (meter.instrument, meter.number))
        for name, instrument in file.station.instruments.items():
            laboratory.listen(name, partial(operate, world))
            print(f"{name}: {instrument.driver} at {instrument.address}")
        pace = "in real time" if clock.speed == 1 else f"at {clock.speed:g} times real time"
        print(f"Ready: SIMULATED instruments {pace}. Ctrl-C ends them.", flush=True)
        sys.setswitchinterval(_SWITCH_S)
        while True:
            began = time.monotonic()
            laboratory.tick()
            with world.lock:
                for violation in world.violations():
                    print(f"UNSAFE: {violation}.", flush=True)
                world.safety.violations.clear()
            time.sleep(max(_TICK_S, _IDLE_FACTOR * (time.monotonic() - began)))
