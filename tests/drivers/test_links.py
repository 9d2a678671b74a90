"""Serial lines, late replies, and clients that other people wrote."""

import os
import threading
import time
from contextlib import contextmanager

import pytest

from pytest_iecbat.drivers.modbus_link import PymodbusLink
from pytest_iecbat.drivers.visa_link import VisaLink
from pytest_iecbat.errors import LinkError
from pytest_iecbat.simulation import stand as stands
from pytest_iecbat.simulation.conformance import CHARGE
from pytest_iecbat.simulation.frames import crc

needs_terminal = pytest.mark.skipif(os.name == "nt", reason="Windows has no pseudo-terminal")


@contextmanager
def serial_port(wire, before_reply=lambda: None):
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)

    def send(reply):
        before_reply()
        os.write(ours, reply)

    with os.fdopen(ours, "rb") as stream:
        thread = threading.Thread(target=wire.serve, args=(stream, send), daemon=True)
        thread.start()
        try:
            yield os.ttyname(theirs)
        finally:
            os.close(theirs)
            thread.join(10)


@needs_terminal
def test_modbus_and_text_share_a_serial_line(stand):
    psb = stand("ea-psb", framing="rtu")
    with serial_port(psb.wire) as port:
        driver = psb.connect(address=f"serial://{port}?baud=115200")
        driver.start(1, CHARGE)
        reading = driver.read(1)
        driver.close()

    assert reading.current_a == pytest.approx(0.8, abs=0.003)
    assert psb.emulator.monitoring == {"SYST:COMM:MON:TIM": "20", "SYST:COMM:MON:ACT": "ON"}


@needs_terminal
@pytest.mark.parametrize("driver", ["watlow-f4", "espec"])
def test_a_reply_still_on_its_way_down_a_serial_line_is_dropped(stand, driver):
    chamber, timed_out = stand(driver, framing="rtu"), threading.Event()
    delays_s = [0.1]

    def dawdle():
        timed_out.wait(10)
        time.sleep(delays_s.pop() if delays_s else 0)

    with serial_port(chamber.wire, dawdle) as port:
        if driver == "espec":
            link = VisaLink(f"ASRL{port}::INSTR?baud=19200", 0.6, "\r\n")
            ask, first, second, wanted = link.query, ["ROM?"], ["MODE?"], "STANDBY"
        else:
            link = PymodbusLink(f"serial://{port}", 0.6)
            ask, first, second, wanted = link.read_registers, [300, 1], [606, 1], [1]
        with pytest.raises(LinkError):
            ask(*first)
        timed_out.set()
        answer = ask(*second)
        link.close()

    assert answer == wanted


def test_a_short_reply_is_an_error(stand, monkeypatch):
    binder, frame = stand("binder-mb2", framing="rtu"), bytes.fromhex("01 03 02 41C8")
    monkeypatch.setattr(stands, "reply_to", lambda *_: frame + crc(frame))
    with pytest.raises(LinkError, match="1 registers came, not 2"):
        binder.connect().read_air(1)


def test_messages_keep_their_distance(stand):
    link = PymodbusLink(stand("ea-psb").wire.address, 10, unit=0, pause_s=0.02)
    began_s = time.monotonic()
    for _ in range(4):
        link.read_registers(505, 2)
    link.close()
    assert time.monotonic() - began_s >= 0.059


def test_pymeasure_drives_the_keithley_emulator(stand):
    keithley = pytest.importorskip("pymeasure.instruments.keithley")
    smu = stand("keithley-2450")
    ends = {"read_termination": "\n", "write_termination": "\n"}
    client = keithley.Keithley2450(smu.wire.address, visa_library="@py", timeout=10000, **ends)

    client.voltage_output_off_state = "HIMP"
    client.apply_voltage(compliance_current=0.5)
    client.source_voltage = 4.2
    client.measure_current()
    client.enable_source()
    assert client.current == pytest.approx(0.5)
    client.source_voltage = 3.0
    assert client.current == pytest.approx(-0.5)
    client.disable_source()
    assert not client.source_enabled
    client.adapter.close()

    assert smu.terminals()[1] == 0
    assert not smu.emulator.errors


@needs_terminal
def test_watlow_f4_drives_the_f4_emulator(stand):
    watlow_f4 = pytest.importorskip("watlow_f4")
    f4 = stand("watlow-f4", framing="rtu")
    with serial_port(f4.wire) as port:
        client = watlow_f4.WatlowF4(port)
        client.instrument.serial.timeout = 10
        client.temperature_setpoint = -20.5
        f4.wait(7200)
        temperature_c = client.temperature
        client.instrument.serial.close()

    assert temperature_c == -20.5
    assert f4.world.air_c("chamber") == pytest.approx(-20.5, abs=0.05)


def test_espec_pr3j_drives_the_espec_emulator(stand):
    espec_pr3j = pytest.importorskip("espec_pr3j")
    import pyvisa

    espec = stand("espec")
    espec.emulator.lowest_c = 0.0  # The client cannot read a minus sign.
    manager = pyvisa.ResourceManager("@py")
    client = espec_pr3j.EspecPr3j(resource_path=espec.wire.address, resource_manager=manager)

    client.set_target_temperature(40.0)
    client.set_mode(espec_pr3j.OperationMode.CONSTANT)
    espec.wait(7200)
    status = client.get_temperature_status()
    client.close()

    assert (status.current_temperature, status.target_temperature) == (40.0, 40.0)
