"""One emulated instrument with a cell on it, behind a wire that can be tapped and can fail."""

import copy
import socket
import socketserver
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, BinaryIO

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.config.campaign import load_campaign
from pytest_iecbat.config.files import BUNDLED, validate
from pytest_iecbat.config.station import Fault, Station, StationFile
from pytest_iecbat.drivers.base import Climate, Driver
from pytest_iecbat.drivers.registry import connect, driver_of
from pytest_iecbat.simulation.emulators.base import Emulator, TextEmulator
from pytest_iecbat.simulation.frames import Framing, read_request, reply_to
from pytest_iecbat.simulation.laboratory import Laboratory

NAME = "instrument"


class Wire:
    """Serves an emulator on a loopback socket, or on any pair of streams."""

    def __init__(self, emulator: Emulator, framing: Framing):
        self.emulator = emulator
        self.framing: Framing = "text" if isinstance(emulator, TextEmulator) else framing
        self.requests: list[bytes] = []
        """All that came, less the header of Modbus TCP."""
        self.connections: list[socket.socket] = []
        self.late: Callable[[], bool] = lambda: False
        """Asked after each request is carried out. If true, its reply waits for the next request."""
        self.deaf: Callable[[bytes], bool] = lambda request: False
        """Whether to acknowledge a write and not carry it out."""
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), self._accept)
        self._server.daemon_threads = True
        threading.Thread(target=self._server.serve_forever, args=(0.005,), daemon=True).start()

    @property
    def address(self) -> str:
        forms = {"text": "TCPIP::{}::{}::SOCKET", "tcp": "tcp://{}:{}", "rtu": "rtu+tcp://{}:{}"}
        return forms[self.framing].format(*self._server.server_address)

    def serve(self, stream: BinaryIO, send: Callable[[bytes], object]) -> None:
        def read(count: int) -> bytes:
            if len(data := stream.read(count)) < count:
                raise EOFError
            return data

        held = b""
        with suppress(EOFError, OSError):
            while request := read_request(self.emulator, self.framing, read):
                with self.emulator.world.lock:
                    self.requests.append(request[6:] if self.framing == "tcp" else request)
                    emulator = self._double() if self.deaf(self.requests[-1]) else self.emulator
                    reply = reply_to(emulator, self.framing, request)
                    due, held = (held, reply) if reply and self.late() else (held + reply, b"")
                send(due)

    def _double(self) -> Emulator:
        """A copy in a copy of the world, which answers alike and changes nothing."""
        world = self.emulator.world
        return copy.deepcopy(
            self.emulator, {id(each): each for each in (world.lock, world.station)}
        )

    def hang_up(self) -> None:
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._server.shutdown()
        self.hang_up()
        self._server.server_close()

    def _accept(self, connection: socket.socket, *_: object) -> Any:
        def send(data: bytes) -> None:
            connection.sendall(data)
            if hasattr(socket, "TCP_QUICKACK"):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

        self.connections.append(connection)
        with connection.makefile("rb") as stream:
            self.serve(stream, send)


class Stand:
    """The cell is that of the portable example: 5 Ah, and about 3.6 V as it comes.

    The instrument controls the world's one chamber, or else is attached to it.
    """

    def __init__(
        self,
        driver: str,
        settings: Mapping[str, Any] | None = None,
        framing: Framing = "tcp",
        number: int = 1,
    ):
        self._tables: dict[str, Any] = {
            "station": {"name": "stand"},
            "simulation": {},
            "instruments": {NAME: {"driver": driver, "settings": dict(settings or {})}},
        }
        port = {"instrument": NAME, "number": number}
        chamber: dict[str, Any] = {"min_c": -70, "max_c": 150, "ramp_c_per_min": 5, **port}
        if not issubclass(driver_of(self._file(), NAME)[0], Climate):
            self._tables["instruments"]["other"] = {"driver": "watlow-f4t"}
            chamber |= {"instrument": "other", "attached": {"probe": port}}
        self._tables["chambers"] = {"chamber": chamber}
        self.clock = VirtualClock(0.0)
        laboratory = Laboratory(self._file(), self.clock)
        self.world = laboratory.world
        campaign = load_campaign(BUNDLED / "portable-cell.toml", ["iec61960"]).campaign
        self.world.add_sample("cell", campaign.product, campaign.simulation)
        self.world.wire("cell", (NAME, number))
        self.emulator: Any = laboratory.emulator(NAME)
        self.wire = Wire(self.emulator, framing)
        self._drivers: list[Driver] = []

    def connect(self, timeout_s: float = 10.0, address: str | None = None) -> Any:
        """A new driver on a new link."""
        self._tables["instruments"][NAME]["timeout_s"] = timeout_s
        self._drivers.append(connect(self._file(), NAME, address or self.wire.address))
        return self._drivers[-1]

    def terminals(self) -> tuple[float, float]:
        """The cell's true voltage and current."""
        with self.world.lock:
            return self.world.cell("cell").terminals()

    def wait(self, seconds: float) -> None:
        """Let virtual time pass, with nothing sent."""
        with self.world.lock:
            self.clock.elapsed_s += seconds
            self.emulator.tick()

    def fault(self, kind: str, size: float = 0.0) -> None:
        self.world.faults.append(Fault(instrument=NAME, kind=kind, size=size))

    def close(self) -> None:
        for driver in self._drivers:
            driver.close()
        self.wire.close()

    def _file(self) -> StationFile:
        return StationFile("stand", "", validate(Station, self._tables, "stand"))
