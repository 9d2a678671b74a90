"""The simulated world's own check that no sample is driven unwatched, or handled while driven."""

import pytest
from support import bundled

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.config.product import Product
from pytest_iecbat.config.simulation import Simulation
from pytest_iecbat.config.station import load_station
from pytest_iecbat.drivers.base import Setpoint
from pytest_iecbat.simulation.laboratory import Laboratory
from pytest_iecbat.simulation.safety_check import SafetyViolation

PRODUCT = Product.model_validate(bundled("portable-cell")["product"])
LONGEST_S = 2 * (1.5 * 900 + 5)


def laboratory():
    made = Laboratory(load_station("sim"), VirtualClock(0))
    made.world.add_sample("A1", PRODUCT, Simulation())
    return made


def driven(watchdog_s=0.0):
    made = laboratory()
    made.world.place("A1", "chamber1", "ch1")
    made.connect("cycler").start(1, Setpoint(-0.1, 2.5, 4.25, 2.4, 10, 70, watchdog_s))
    return made


@pytest.mark.parametrize(
    ("reads", "wait_s", "found"),
    [
        (("cycler", "f4t-1"), LONGEST_S - 1, None),
        (("cycler", "f4t-1"), LONGEST_S + 1, "its channel"),
        (("cycler",), LONGEST_S - 1, "its chamber"),
        (("f4t-1",), LONGEST_S - 1, "its channel"),
    ],
)
def test_a_driven_sample_and_its_chamber_must_both_be_read(reads, wait_s, found):
    made = driven()
    for _ in range(3):
        made.world.clock.block(wait_s)
        made.tick()
        for name in reads:
            driver = made.connect(name)
            driver.read(1) if name == "cycler" else driver.read_air(1)
    if found:
        with pytest.raises(SafetyViolation, match=f"while {found} was not read"):
            made.close()
    else:
        assert not made.world.violations()


@pytest.mark.parametrize("where", [(None,), ("chamber1", None), ("chamber1", "ch2")])
def test_a_driven_sample_cannot_be_moved(where):
    with pytest.raises(SafetyViolation, match="A1 was to be moved"):
        driven().world.place("A1", *where)


@pytest.mark.parametrize(("watchdog_s", "flowed_s"), [(0, 3600), (600, 610)])
def test_only_a_watchdog_ends_a_current_while_the_host_is_down(watchdog_s, flowed_s):
    before, after = driven(watchdog_s), laboratory()
    saved = before.snapshot()
    after.restore(saved, 3600)
    cell = after.world.cell("A1")
    drawn_ah = (0.3 - cell.state.soc) * cell.state.capacity_ah
    assert drawn_ah == pytest.approx(0.1 * flowed_s / 3600, abs=5e-4)
    assert after.connect("cycler").read(1).on == cell.driven == (not watchdog_s)
    assert not after.world.violations()
