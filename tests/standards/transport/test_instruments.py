"""The four drivers against their makers' strings and frames."""

import asyncio
import socket
import threading
from contextlib import closing

import pytest

from pytest_iecbat.drivers.keysight_34970a import Keysight34970A, ScannerSettings
from pytest_iecbat.drivers.modbus_link import PymodbusLink
from pytest_iecbat.drivers.modbus_relay import ModbusRelay
from pytest_iecbat.drivers.mt_sics import MtSicsBalance
from pytest_iecbat.drivers.pfeiffer_tpg import PfeifferTpg
from pytest_iecbat.drivers.visa_link import VisaLink
from pytest_iecbat.errors import InstrumentError, SensorError

ACK, NAK = "\x06", "\x15"
NO_ERROR = '+0,"No error"'


class Transcript:
    def __init__(self, *replies):
        self.replies, self.sent = list(replies), []

    def write(self, command):
        self.sent.append(command)

    def query(self, command):
        self.write(command)
        return self.replies.pop(0)

    def close(self):
        self.sent.append("close")


def scanner(*replies):
    return Keysight34970A(Transcript(*replies), ScannerSettings())


def test_the_scanner_sets_up_a_thermocouple_in_the_order_that_keeps_its_settings():
    driver = scanner(NO_ERROR, "+2.47150000E+01")
    assert driver.measure(104, "temperature_c") == 24.715
    assert driver.link.sent[1:6] == [
        "CONF:TEMP TC,K,(@104)",
        "UNIT:TEMP C,(@104)",
        "TEMP:TRAN:TC:RJUN:TYPE INT,(@104)",
        "TEMP:TRAN:TC:CHEC ON,(@104)",
        "ROUT:SCAN (@104)",
    ]
    assert driver.link.sent[-1] == "READ?"


@pytest.mark.parametrize(
    ("replies", "error"),
    [
        ((NO_ERROR, "+9.90000000E+37"), SensorError),
        ((NO_ERROR, "-9.90000000E+37"), SensorError),
        ((NO_ERROR, "+2.47150000E+01,+2.50000000E+01"), InstrumentError),
        (('+112,"Channel list: channel number out of range"',), InstrumentError),
    ],
)
def test_the_scanner_gives_no_number_for_a_fault(replies, error):
    with pytest.raises(error):
        scanner(*replies).measure(101, "temperature_c")


def test_the_scanner_knows_its_models():
    assert scanner("HEWLETT-PACKARD,34970A,0,13-2-2").identify().model == "HEWLETT-PACKARD 34970A"
    with pytest.raises(InstrumentError, match="not a 34970A"):
        scanner("HIOKI,BT3562,0,V1.00").identify()


@pytest.mark.parametrize(
    ("reply", "grams"),
    [("S S     100.00 g", 100), ("S S      1.250 kg", 1250), ("S S     -  2.5 mg", -0.0025)],
)
def test_the_balance_reads_the_unit(reply, grams):
    driver = MtSicsBalance(Transcript(reply), None)
    assert driver.measure(1, "mass_g") == pytest.approx(grams)
    assert driver.link.sent == ["S"]


@pytest.mark.parametrize(
    "reply", ["S I", "S +", "S -", "ES", "ET", "EL", "S D     100.00 g", "S S  12 PCS", 'I4 A "1"']
)
def test_the_balance_gives_only_a_stable_mass(reply):
    with pytest.raises(InstrumentError):
        MtSicsBalance(Transcript(reply), None).measure(1, "mass_g")


@pytest.mark.parametrize(
    ("profile", "load", "grams"), [("mt-xs204", 45.1234, 45.1234), ("ohaus-ranger7000", 5.2, 5200)]
)
def test_the_balance_against_an_independent_emulator(profile, load, grams):
    tcp = pytest.importorskip("mtsics.transport.tcp")
    from mtsics import profiles
    from mtsics.core.simulator import WeightSimulator
    from mtsics.core.state import ScaleState
    from mtsics.protocol.engine import MTSICSEngine

    def use(port):
        link = VisaLink(f"TCPIP::127.0.0.1::{port}::SOCKET", 30, **MtSicsBalance.link_defaults)
        with closing(MtSicsBalance(link, None)) as driver:
            return driver.identify(), driver.measure(1, "mass_g")

    async def serve():
        state = ScaleState(config=profiles.load(profile))
        WeightSimulator(state).snap_to(load)
        server = tcp.TCPTransport(MTSICSEngine(state), cfg=tcp.TCPConfig(host="127.0.0.1", port=0))
        _, port = await server.start()
        try:
            return await asyncio.to_thread(use, port)
        finally:
            await server.close()

    identity, mass_g = asyncio.run(serve())
    assert identity.model
    assert identity.serial_number
    assert mass_g == pytest.approx(grams)


@pytest.mark.parametrize(
    ("unit", "value"),
    [
        ("0", "1.1600E+02"),
        ("1", "8.7007E+01"),
        ("2", "1.1600E+04"),
        ("3", "8.7007E+04"),
        ("4", "1.1600E+02"),
    ],
)
def test_the_gauge_in_each_unit(unit, value):
    driver = PfeifferTpg(Transcript(ACK, unit, ACK, f"0,{value}"), None)
    assert driver.measure(2, "pressure_kpa") == pytest.approx(11.6, rel=1e-5)
    assert driver.link.sent == ["UNI\r", "\x05", "PR2\r", "\x05"]


@pytest.mark.parametrize(
    "replies",
    [*((ACK, "0", ACK, f"{status},2.0000E-02") for status in range(1, 8)), (ACK, "5"), (NAK,)],
)
def test_the_gauge_gives_no_number_with_a_bad_status(replies):
    with pytest.raises(InstrumentError):
        PfeifferTpg(Transcript(*replies), None).measure(1, "pressure_kpa")


def test_the_gauge_is_stopped_from_streaming():
    link = Transcript("0,9.8000E+02,5,2.0000E-02", ACK, "0", ACK, "0,9.8000E+02")
    assert PfeifferTpg(link, None).measure(1, "pressure_kpa") == pytest.approx(98)
    assert link.sent[:4] == ["UNI\r", "close", "\x03", "UNI\r"]


ON, OFF, READ = "01 05 00 00 FF 00 8C 3A", "01 05 00 00 00 00 CD CA", "01 01 00 00 00 01 FD CA"
IS_ON, IS_OFF = "01 01 01 01 90 48", "01 01 01 00 51 88"


@pytest.mark.parametrize(
    ("method", "frame", "state", "error"),
    [
        ("start", ON, IS_ON, None),
        ("stop", OFF, IS_OFF, None),
        ("start", ON, IS_OFF, "stays open"),
        ("stop", OFF, IS_ON, "stays closed"),
    ],
)
def test_the_relay_s_frames(method, frame, state, error):
    heard = []

    def board(server):
        connection, _ = server.accept()
        with connection, connection.makefile("rb") as requests:
            for reply in (frame, state):
                heard.append(requests.read(8).hex(" ").upper())
                connection.sendall(bytes.fromhex(reply))
            requests.read()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=board, args=(server,), daemon=True).start()
        link = PymodbusLink(f"rtu+tcp://127.0.0.1:{server.getsockname()[1]}", 30)
        with closing(ModbusRelay(link, None)) as driver:
            if error:
                with pytest.raises(InstrumentError, match=error):
                    getattr(driver, method)(1)
            else:
                getattr(driver, method)(1)
    assert heard == [frame, READ]
