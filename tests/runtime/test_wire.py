"""`iecbat simulate`, and the faults of a link as the real links meet them on a socket."""

import socket
from contextlib import closing
from functools import partial

import pytest
from emulated import Emulated
from support import ROOT, bundled

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.config.product import Product
from pytest_iecbat.config.simulation import Simulation
from pytest_iecbat.config.station import Fault, load_station
from pytest_iecbat.drivers.links import ModbusRefusal
from pytest_iecbat.drivers.modbus_link import PymodbusLink
from pytest_iecbat.drivers.visa_link import VisaLink
from pytest_iecbat.errors import LinkError, Pending
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.answers import Field
from pytest_iecbat.simulation.emulators.base import ModbusEmulator, TextEmulator
from pytest_iecbat.simulation.remote_operator import RemoteOperator, operate
from pytest_iecbat.simulation.server import EmulatorServer, endpoint
from pytest_iecbat.simulation.world import World

TIMEOUT_S = 0.3
KINDS = ["late", "short", "garbled", "dropped"]


class Registers(ModbusEmulator):
    def read_registers(self, address, count):
        return [address] * count


class Echo(TextEmulator):
    def answer(self, command):
        return command


@pytest.fixture
def world(lab):
    lab.station(instruments={"cycler": {"timeout_s": TIMEOUT_S}})
    return World(load_station("station.toml").station, VirtualClock(0))


def eventually(request):
    """On a loaded machine a sound reply can be late too."""
    for _ in range(20):
        try:
            return request()
        except LinkError:
            continue
    return request()


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
def test_a_faulty_modbus_reply_is_an_error_and_spoils_no_later_one(world, framing):
    with (
        closing(EmulatorServer(Registers(world, "cycler", None), framing)) as server,
        closing(PymodbusLink(server.address, TIMEOUT_S)) as link,
    ):
        for kind in KINDS:
            world.faults = [Fault(instrument="cycler", kind=kind)]
            with pytest.raises(LinkError):
                link.read_registers(1, 2)
            world.faults = []
            assert list(eventually(lambda: link.read_registers(7, 2))) == [7, 7]
        world.faults = [Fault(instrument="cycler", kind="exception")]
        with pytest.raises(ModbusRefusal, match="0x04"):
            eventually(lambda: link.read_registers(1, 2))


def test_a_faulty_text_reply_is_no_number_and_spoils_no_later_one(world):
    with (
        closing(EmulatorServer(Echo(world, "cycler", None))) as server,
        closing(VisaLink(server.address, TIMEOUT_S)) as link,
    ):
        for kind in KINDS:
            world.faults = [Fault(instrument="cycler", kind=kind)]
            with pytest.raises((LinkError, ValueError)):
                float(link.query("3.1415"))
            world.faults = []
            assert eventually(lambda: link.query("2.5")) == "2.5"


@pytest.mark.parametrize(
    "address",
    [
        "",
        "tcp://192.0.2.1:502",
        "tcp://0.0.0.0:502",
        "tcp://127.0.0.1:x",
        "serial://COM3",
        "GPIB::5",
    ],
)
def test_only_loopback_addresses_are_served(address):
    assert endpoint(address) is None


def test_simulate_says_what_is_wrong_with_a_station(lab):
    assert 'Write link = "external"' in lab.iecbat("simulate", "sim").output
    lab.station(simulation={"link": "external"})
    assert "listens only on this computer" in lab.iecbat("simulate", "station.toml").output
    station = Emulated(lab, {})
    with socket.create_server(("127.0.0.1", station.cycler_port)):
        taken = lab.iecbat("simulate", "station.toml")
    assert taken.status == 2 and "Choose another port" in taken.output


def test_the_shipped_station_has_loopback_addresses():
    station = load_station(str(ROOT / "stations" / "emulated.toml")).station
    assert all(endpoint(each.address) for each in station.instruments.values())


def test_the_operator_in_another_process_answers_as_the_one_in_memory(world):
    product = Product.model_validate(bundled("portable-cell")["product"])
    truth = Simulation(samples={"A1": {"observed": {"dented": True}, "capacity_ah": 3.0}})
    fields = (
        Field("leaks", "Leaks", about=False),
        Field("dented", "Dented", about=False),
        Field("ohm", "Resistance", float, about=0.0512345678),
        Field("trace", "Trace", "file", about=lambda: b"\xff1,2"),
        Field("photo", "Photo", "file", optional=True),
    )
    prompt = Prompt("observe", "A1", "Look.", fields)
    server = EmulatorServer(Echo(world, "cycler", None), hands=partial(operate, world))
    with closing(server):
        operator = RemoteOperator(server.server_address[1], "owner", {"A1": product}, truth)
        answer = operator(prompt)
    assert [answer[each.name] for each in fields[:3]] == [False, True, 0.0512345678]
    assert answer["trace"].read() == b"\xff1,2" and answer["photo"] is None
    assert world.cells["owner/A1"].truth.capacity_ah == 3.0
    with pytest.raises(Pending, match="iecbat simulate"):
        operator(prompt)
