"""Our own drivers, through the tests that we ship for other people's."""

import described
import pytest

from pytest_iecbat.drivers import registers, scpi
from pytest_iecbat.drivers.modbus_link import PymodbusLink
from pytest_iecbat.drivers.visa_link import VisaLink
from pytest_iecbat.errors import LinkError
from pytest_iecbat.simulation.conformance import (
    ClimateConformance,
    MeterConformance,
    SourceConformance,
)


class TestCycler(SourceConformance):
    driver, settings, number = "modbus-cycler", described.CYCLER, 3


class TestEaOnPort502(SourceConformance):
    driver = "ea-psb"


class TestEaOnPort5025(SourceConformance):
    driver, framing = "ea-psb", "rtu"


class TestKeithley(SourceConformance):
    driver = "keithley-2450"


class TestRigol(SourceConformance):
    driver, settings = "rigol-dp800-dl3000", {"supply_output": 2}


class TestScpiVoltagePriority(SourceConformance):
    driver, settings = "scpi-source", described.VOLTAGE_PRIORITY


class TestScpiCurrentPriority(SourceConformance):
    driver, settings, number = "scpi-source", described.CURRENT_PRIORITY, 2


class TestF4T(ClimateConformance):
    driver, settings = "watlow-f4t", {"power_event": 5, "cascade": True, "limit_slot": 2}


class TestF4(ClimateConformance):
    driver, settings, framing = "watlow-f4", {"power_event": 1}, "rtu"


class TestBinder(ClimateConformance):
    driver, framing = "binder-mb2", "rtu"


class TestEspec(ClimateConformance):
    driver, settings = "espec", {"rs485_address": 3}


class TestWeiss(ClimateConformance):
    driver = "weiss-simserv"


class TestModbusChamber(ClimateConformance):
    driver, settings = "modbus-chamber", described.CHAMBER


class TestHioki(MeterConformance):
    driver, quantity = "hioki-bt356x", "ac_resistance_ohm"


class TestScanner(MeterConformance):
    driver, number = "keysight-34970a", 110


class TestBalance(MeterConformance):
    driver, quantity = "mt-sics", "mass_g"


class TestGauge(MeterConformance):
    driver, quantity = "pfeiffer-tpg", "pressure_kpa"


def test_a_relay_opens_as_the_first_call_on_a_new_link(stand):
    board = stand("modbus-relay")
    first = board.connect()
    first.start(1)
    assert first.closed(1)

    board.connect().stop(1)

    assert not first.closed(1)


def rewrite(link, address, value):
    """As pymodbus does by default."""
    for _ in range(2):
        try:
            return link._ask(link._client.write_register, address, value=value)
        except LinkError as error:
            last = error
    raise last


@pytest.mark.parametrize(
    ("suite", "test", "target", "name", "flaw"),
    [
        (TestCycler, "every_value_that_matters", registers, "confirm", lambda *_: None),
        (TestKeithley, "every_value_that_matters", scpi, "confirm", lambda *_: None),
        (TestCycler, "the_write_that_acts", PymodbusLink, "write_register", rewrite),
        (TestHioki, "a_late_reply", VisaLink, "close", lambda _: None),
        (TestCycler, "stop_raises", registers, "confirm", lambda *_: None),
    ],
)
def test_the_suite_catches_a_flawed_driver(monkeypatch, suite, test, target, name, flaw):
    case = suite()
    case.setup_method()
    with monkeypatch.context() as patch, pytest.raises((AssertionError, LinkError)):
        patch.setattr(target, name, flaw)
        getattr(case, next(each for each in dir(case) if each.startswith(f"test_{test}")))()
    case.teardown_method()
