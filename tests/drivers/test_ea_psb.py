"""The frames are the examples of the vendor's programming guide."""

import time
from dataclasses import replace

import pytest

from pytest_iecbat.drivers.ea_psb import EaPsb
from pytest_iecbat.drivers.modbus_link import PymodbusLink
from pytest_iecbat.errors import InstrumentError
from pytest_iecbat.simulation import stand as stands
from pytest_iecbat.simulation.conformance import CHARGE, DISCHARGE
from pytest_iecbat.simulation.frames import reply_to

REMOTE_ON = bytes.fromhex("01 05 01 92 FF 00 2C 2B")
HALF_CURRENT = bytes.fromhex("01 06 01 F5 66 66 33 8E")
NOMINAL_V = bytes.fromhex("01 03 00 79 00 02 15 D2")
STATE = bytes.fromhex("01 03 01 F9 00 02 15 C6")
ACTUAL = bytes.fromhex("01 03 01 FB 00 03 75 C6")


@pytest.fixture
def psb(stand):
    return stand("ea-psb", framing="rtu")


def test_the_emulator_answers_as_in_the_guide(psb):
    psb.emulator.volts = 80.0

    def ask(request):
        return reply_to(psb.emulator, "rtu", request)

    assert ask(NOMINAL_V) == bytes.fromhex("01 03 04 42 A0 00 00 EE 69")
    assert ask(HALF_CURRENT)[1:3] == b"\x86\x07"
    assert ask(REMOTE_ON) == REMOTE_ON
    assert ask(HALF_CURRENT) == HALF_CURRENT
    psb.emulator.control = 3
    assert ask(REMOTE_ON) == bytes.fromhex("01 85 07 03 52")
    psb.fault("local")
    assert ask(REMOTE_ON) == bytes.fromhex("01 85 17 02 9E")


def test_the_driver_sends_the_guides_frames(psb):
    driver = psb.connect(address=f"{psb.wire.address}?unit=1")
    driver.start(1, CHARGE)
    driver.set_current(1, 60.0)

    assert {REMOTE_ON, HALF_CURRENT, NOMINAL_V} <= set(psb.wire.requests)


def test_the_driver_understands_the_guides_replies(psb, monkeypatch):
    canned = {
        NOMINAL_V: "01 03 04 42 A0 00 00 EE 69",
        STATE: "01 03 04 00 00 04 83 B9 52",
        ACTUAL: "01 03 06 26 20 0C 9B 09 1B 93 50",
    }
    monkeypatch.setattr(
        stands, "reply_to", lambda *a: bytes.fromhex(canned.get(a[2], "")) or reply_to(*a)
    )

    reading = psb.connect(address=f"{psb.wire.address}?unit=1").read(1)

    assert reading.voltage_v == pytest.approx(80 * 9760 / 52428)
    assert reading.current_a == pytest.approx(120 * 3227 / 52428)
    assert reading.on and not reading.alarm


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
def test_it_is_unit_0_and_waits_for_the_answer(stand, framing):
    psb = stand("ea-psb", framing=framing)

    assert psb.connect().identify().model == "EA PSB 9060-120"
    assert {request[0] for request in psb.wire.requests} == {0}


def test_a_discharge_keeps_its_floor_and_cannot_charge(psb):
    driver = psb.connect()
    driver.start(1, CHARGE)
    driver.stop(1)
    driver.start(1, DISCHARGE)

    # 52428 counts are 60 V and 120 A.
    wanted = {498: 52428, 499: 218, 500: 2184, 501: 0, 502: 52428, 550: 3714, 553: 4587, 569: 4587}
    assert psb.emulator.words == pytest.approx(wanted, abs=1)
    assert psb.emulator.coils[425] is False


def test_the_watchdog_is_claimed_only_where_it_can_be_armed(stand):
    assert stand("ea-psb", framing="rtu").connect().watchdog()
    assert not stand("ea-psb", framing="tcp").connect().watchdog()


def test_it_takes_control_again_after_the_watchdog(psb):
    driver = psb.connect()
    driver.start(1, CHARGE)
    psb.wait(21)
    assert psb.emulator.control == 0x1C

    driver.start(1, CHARGE)

    assert driver.read(1).on


def test_its_own_protection_trips_and_is_reported(psb):
    driver = psb.connect()
    driver.start(1, replace(CHARGE, max_voltage_v=3.7, watchdog_s=36000))
    psb.wait(7200)

    reading = driver.read(1)

    assert (reading.on, reading.alarm) == (False, "OVP")


def test_locked_to_local_it_says_so(psb):
    driver = psb.connect()
    driver.start(1, CHARGE)
    psb.fault("local")

    with pytest.raises(InstrumentError, match="still on: it is locked to local"):
        driver.stop(1)


def test_102_percent_is_the_most_that_can_be_set(psb):
    driver = psb.connect()
    driver.start(1, CHARGE)
    driver.set_current(1, 122.4)
    with pytest.raises(InstrumentError, match="outside its rating of 120 A"):
        driver.set_current(1, 122.5)
    assert psb.emulator.words[501] == 0xD0E5


def test_an_idle_socket_is_not_used_again(psb):
    assert EaPsb.link_defaults["idle_s"] < 5
    link = PymodbusLink(psb.wire.address, 10, unit=0, idle_s=0.01)
    link.read_registers(505, 2)
    psb.wire.hang_up()
    time.sleep(0.02)

    assert link.read_registers(505, 2) == [0, 0]
    link.close()
