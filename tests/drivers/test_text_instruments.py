"""Keithley, Hioki, Rigol and described SCPI sources: the traps in their manuals."""

from dataclasses import replace

import described
import pytest

from pytest_iecbat.drivers.hioki_bt356x import HiokiBT356x
from pytest_iecbat.drivers.scpi import number_in
from pytest_iecbat.errors import InstrumentError, LinkError, SensorError
from pytest_iecbat.simulation.conformance import CHARGE, DISCHARGE
from pytest_iecbat.simulation.stand import Wire


class Canned:
    def __init__(self, replies):
        self.query = {"*ESR?": "0", **replies}.__getitem__

    def write(self, command):
        pass

    def close(self):
        pass


def hioki(reply):
    return HiokiBT356x(Canned({":READ?": reply, "*IDN?": "HIOKI,BT3562,0,V1.00"}), None)


def test_hioki_reads_the_manuals_strings():
    assert hioki("289.68E-3, 1.3921E+0").measure(1, "ac_resistance_ohm") == 0.28968
    assert hioki("289.68E-3,-   7.51E+0").measure(1, "voltage_v") == -7.51
    assert hioki("").identify().model == "HIOKI BT3562"
    assert not hioki("").identify().emulated


@pytest.mark.parametrize(
    ("code", "meaning"),
    [
        *((c, "range") for c in ("10.0000E+8", "100.000E+7", "-1000.00E+6", "1.00000E+9")),
        *((c, "fault") for c in ("10.0000E+9", "1000.00E+7")),
    ],
)
def test_hioki_codes_are_no_resistance(code, meaning):
    with pytest.raises(SensorError, match=meaning):
        hioki(f"{code}, 3.6000E+0").measure(1, "ac_resistance_ohm")


@pytest.mark.parametrize("reply", ["289.68E-3", "", "nan,1", "1,2,3", "RESISTANCE 1,2"])
def test_hioki_other_replies_are_refused(reply):
    with pytest.raises(LinkError):
        hioki(reply).measure(1, "ac_resistance_ohm")


def test_a_unit_letter_is_dropped_but_a_prefix_is_not():
    assert number_in("43.50V") == 43.5
    assert number_in("500 mA") is None


def test_keithley_ends_the_drain_of_its_default_off_state(stand):
    smu = stand("keithley-2450")
    assert smu.terminals()[1] < 0
    driver = smu.connect()

    reading = driver.read(1)

    assert reading.voltage_v == pytest.approx(smu.terminals()[0])
    assert smu.terminals()[1] == 0 and not smu.emulator.values["OUTP"]
    smu.emulator.power_on()
    driver.read(1)
    assert smu.terminals()[1] == 0


def test_keithley_uses_the_vendors_battery_method_and_never_resets(stand):
    smu = stand("keithley-2450")
    driver = smu.connect()
    driver.identify()
    driver.start(1, DISCHARGE)
    driver.read(1)
    driver.stop(1)

    sent = b"".join(smu.wire.requests).decode().splitlines()
    assert {
        ":SOUR:FUNC VOLT",
        ":SOUR:VOLT 2.5",
        ":SOUR:VOLT:ILIM 0.5",
        ":SOUR:VOLT:READ:BACK ON",
        ":SENS:CURR:RSEN ON",
        ':READ? "defbuffer1", SOUR, READ',
    } <= set(sent)
    assert "*RST" not in sent and not smu.emulator.errors
    assert sent.index(":OUTP:CURR:SMOD HIMP") < sent.index(":OUTP ON")
    assert sent.index(":SOUR:CURR:VLIM 20") < sent.index(":OUTP ON")


@pytest.mark.parametrize(
    ("setpoint", "values", "message"),
    [
        (replace(CHARGE, current_a=7.4), {}, "ILIM was set to 7.4 but"),
        (replace(CHARGE, max_voltage_v=20.1), {}, "Raise settings.max_voltage_v"),
        (CHARGE, {"SOUR:VOLT:PROT": "PROT2"}, "protection of 2 V"),
    ],
)
def test_keithley_stays_off_if_a_limit_does_not_suit(stand, setpoint, values, message):
    smu = stand("keithley-2450")
    smu.emulator.values |= values

    with pytest.raises(InstrumentError, match=message):
        smu.connect().start(1, setpoint)
    assert not smu.emulator.values["OUTP"]


def test_keithley_on_another_command_set_is_refused(stand):
    smu = stand("keithley-2450")
    smu.emulator.values["*LANG"] = "TSP"
    with pytest.raises(InstrumentError, match="TSP"):
        smu.connect().identify()


@pytest.fixture
def pair(stand):
    """Supply and load on a socket each, as the real ones are."""
    pair = stand("rigol-dp800-dl3000")
    pair.wires = [Wire(part, "text") for part in (pair.emulator.supply, pair.emulator.load)]
    pair.addresses = [wire.address for wire in pair.wires]
    yield pair
    for wire in pair.wires:
        wire.close()


def test_rigol_supply_and_load_are_never_both_on(pair):
    driver = pair.connect(address=", ".join(pair.addresses))
    assert "DP832 + " in driver.identify().model

    for setpoint in (CHARGE, DISCHARGE, CHARGE):
        driver.start(1, setpoint)
        assert driver.read(1).current_a == pytest.approx(setpoint.current_a)

    assert not pair.emulator.were_both_on
    assert not pair.emulator.supply.errors + pair.emulator.load.errors


def test_rigol_load_stays_off_if_the_supply_will_not_go_off(pair):
    driver = pair.connect(address=", ".join(pair.addresses))
    driver.start(1, CHARGE)
    pair.wires[0].deaf = lambda request: request == b":OUTP OFF\n"

    with pytest.raises(InstrumentError):
        driver.start(1, DISCHARGE)
    assert not pair.emulator.were_both_on


def test_rigol_supply_goes_off_although_the_load_is_silent(pair):
    pair.connect(address=", ".join(pair.addresses)).start(1, CHARGE)
    pair.wires[1].late = lambda: True

    with pytest.raises(LinkError):
        pair.connect(0.3, ", ".join(pair.addresses)).stop(1)
    assert pair.terminals()[1] == 0


def test_rigol_both_found_on_are_switched_off(pair):
    driver = pair.connect()
    driver.start(1, CHARGE)
    pair.emulator.load.answer(":INP ON")

    reading = driver.read(1)

    assert "both on" in reading.alarm and not reading.on


def test_rigol_swapped_addresses_are_found(pair):
    with pytest.raises(InstrumentError, match="DL3021', not a DP8"):
        pair.connect(address=", ".join(reversed(pair.addresses))).identify()


def test_rigol_load_changes_range_for_a_larger_pulse(pair):
    driver = pair.connect()
    driver.start(1, DISCHARGE)
    driver.set_current(1, -5.0)
    assert pair.terminals()[1] == -5.0


def test_a_described_source_gets_its_commands_in_order(stand):
    source = stand("scpi-source", described.VOLTAGE_PRIORITY)
    source.connect().start(1, DISCHARGE)

    assert [r.decode().strip() for r in source.wire.requests if b"?" not in r] == [
        *("SYST:REM", "OUTP OFF", "FUNC VOLT", "VOLT:PROT 4.25", "OUTP:PROT:WDOG:DEL 20"),
        *("OUTP:PROT:WDOG ON", "VOLT 2.5", "CURR:LIM 0", "CURR:LIM:NEG -0.5", "OUTP ON"),
    ]


def test_a_channel_list_follows_a_comma_or_a_blank(stand):
    source = stand("scpi-source", described.CURRENT_PRIORITY, number=2)
    source.connect().start(2, CHARGE)

    assert source.wire.requests[-2:] == [b"OUTP ON,(@2)\n", b"OUTP? (@2)\n"]
