"""Modbus TCP, RTU over TCP and serial RTU, through pymodbus."""

import logging
import math
import re
import socket
import struct
from collections.abc import Callable, Sequence
from typing import Any, TypeVar
from urllib.parse import parse_qsl, urlsplit

import serial  # type: ignore[import-untyped]
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from pytest_iecbat.diagnostics import log
from pytest_iecbat.drivers.links import ModbusRefusal
from pytest_iecbat.drivers.pace import Pace
from pytest_iecbat.errors import InstrumentError, LinkError

# Its messages repeat what we raise, and would land in the report of an unrelated test.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

T = TypeVar("T")
_LONGEST_LINE = 256
_OPTIONS = {"unit": r"\d\d?|1\d\d|2[0-4]\d|25[0-5]", "baud": r"[1-9]\d*", "parity": "[NEO]"}
_FORMS = (
    "Write tcp://host:502, rtu+tcp://host:10001 or serial:///dev/ttyUSB0?baud=9600 "
    "(serial://COM3 on Windows), with ?unit=N for another unit id and ?parity=E or O."
)


class PymodbusLink:
    def __init__(
        self,
        address: str,
        timeout_s: float,
        unit: int = 1,
        pause_s: float = 0.0,
        idle_s: float = math.inf,
    ):
        """`idle_s` is the silence after which the instrument may have closed its socket."""
        url = urlsplit(address)
        query = dict(parse_qsl(url.query, keep_blank_values=True))
        for key, value in query.items():
            if key not in _OPTIONS or not re.fullmatch(_OPTIONS[key], value):
                raise ValueError(f"'{key}={value}' in '{address}' is not understood. {_FORMS}")
        self.carries_text = url.scheme != "tcp"
        """Some instruments take lines of text between RTU frames."""
        self._idle_s = math.inf if url.scheme == "serial" else idle_s
        # RTU replies carry no number, and a gateway hands a late one to whoever is connected.
        self._pace = Pace(pause_s, 0.0 if url.scheme == "tcp" else timeout_s)
        self._address = address
        self._failed = False
        self._unit = int(query.get("unit", unit))
        self._client: ModbusTcpClient | ModbusSerialClient
        # By default pymodbus sends an unanswered write four times.
        if url.scheme in ("tcp", "rtu+tcp") and url.hostname:
            framer = FramerType.SOCKET if url.scheme == "tcp" else FramerType.RTU
            self._client = ModbusTcpClient(
                url.hostname, port=url.port or 502, framer=framer, timeout=timeout_s, retries=0
            )
        elif url.scheme == "serial" and url.netloc + url.path:
            self._client = ModbusSerialClient(
                url.netloc + url.path,
                baudrate=int(query.get("baud", 9600)),
                parity=query.get("parity", "N"),
                timeout=timeout_s,
                retries=0,
            )
        else:
            raise ValueError(f"'{address}' is no Modbus address. {_FORMS}")

    def read_registers(self, address: int, count: int) -> Sequence[int]:
        return self._words(self._client.read_holding_registers, address, count)

    def read_inputs(self, address: int, count: int) -> Sequence[int]:
        return self._words(self._client.read_input_registers, address, count)

    def _words(self, request: Callable[..., Any], address: int, count: int) -> Sequence[int]:
        words: list[int] = self._ask(request, address, count=count).registers
        if len(words) != count:
            raise self._broken(f"{len(words)} registers came, not {count}")
        return words

    def write_register(self, address: int, value: int) -> None:
        self._ask(self._client.write_register, address, value=value)

    def write_registers(self, address: int, values: Sequence[int]) -> None:
        self._ask(self._client.write_registers, address, values=list(values))

    def read_coil(self, address: int) -> bool:
        bits = self._ask(self._client.read_coils, address, count=1).bits
        if not bits:
            raise self._broken("a coil's reply was empty")
        return bool(bits[0])

    def write_coil(self, address: int, on: bool) -> None:
        self._ask(self._client.write_coil, address, value=on)

    def device_identification(self) -> str:
        def ask(_: int, device_id: int) -> Any:
            return self._client.read_device_information(device_id=device_id)

        try:
            objects = self._ask(ask, 0).information
        except InstrumentError:
            return ""
        return " ".join(bytes(text).decode("latin-1") for text in objects.values())

    def write(self, command: str) -> None:
        self._use(lambda: self._send_line(command))

    def query(self, command: str) -> str:
        def exchange() -> str:
            self._send_line(command)
            line = b""
            while not line.endswith(b"\n"):
                if len(line) > _LONGEST_LINE or not (byte := self._client.recv(1)):
                    raise TimeoutError(f"'{command}' was not answered")
                line += byte
            return line.decode("latin-1").strip()

        return self._use(exchange)

    def _send_line(self, command: str) -> None:
        self._client.send(f"{command}\n".encode("latin-1"))

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _ask(self, request: Callable[..., Any], address: int, **arguments: Any) -> Any:
        reply = self._use(lambda: request(address, device_id=self._unit, **arguments))
        if reply.isError():
            raise ModbusRefusal(reply.exception_code, address)
        return reply

    def _use(self, action: Callable[[], T]) -> T:
        self._pace.wait()
        if self._pace.idle_s > self._idle_s:
            self.close()
        try:
            self._connect()
            result = action()
        except (ModbusException, OSError, ValueError, struct.error) as error:
            raise self._broken(str(error)) from None
        if self._failed:
            self._failed = False
            log.info("Reconnected to %s.", self._address)
        self._pace.done()
        return result

    def _connect(self) -> None:
        """Raises `OSError` with the system's reason, which pymodbus keeps to itself."""
        client, settings = self._client, self._client.comm_params
        if client.connected:
            return
        if isinstance(client, ModbusTcpClient):
            address = (settings.host, settings.port)
            client.socket = socket.create_connection(address, settings.timeout_connect)
        elif not client.connect():
            serial.serial_for_url(settings.host, exclusive=True).close()
            raise ConnectionError("the port does not take its settings")

    def _broken(self, why: str) -> LinkError:
        # On an open link, a late RTU reply would pass for the answer to the next request.
        self.close()
        self._pace.failed()
        self._failed = True
        return LinkError(f"no usable reply from {self._address}: {why}")
