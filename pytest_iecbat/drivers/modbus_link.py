"""Modbus TCP, RTU over TCP and serial RTU, through pymodbus."""

import logging
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from pytest_iecbat.drivers.links import ModbusRefusal
from pytest_iecbat.errors import InstrumentError, LinkError

# Its messages repeat what we raise, and would land in the report of an unrelated test.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_FORMS = (
    "Write tcp://host:502, rtu+tcp://host:10001 or serial:///dev/ttyUSB0?baud=9600 "
    "(serial://COM3 on Windows), with ?unit=N for another unit id."
)


class PymodbusLink:
    def __init__(self, address: str, timeout_s: float, unit: int = 1):
        url = urlsplit(address)
        query = dict(parse_qsl(url.query))
        if unknown := set(query) - {"unit", "baud", "parity"}:
            raise ValueError(f"unknown option '{min(unknown)}' in '{address}'. {_FORMS}")
        self._address = address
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
        words: list[int] = self._ask(
            self._client.read_holding_registers, address, count=count
        ).registers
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

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _ask(self, request: Callable[..., Any], address: int, **arguments: Any) -> Any:
        try:
            reply = request(address, device_id=self._unit, **arguments)
        except (ModbusException, OSError) as error:
            raise self._broken(str(error)) from None
        if reply.isError():
            raise ModbusRefusal(reply.exception_code, address)
        return reply

    def _broken(self, why: str) -> LinkError:
        # On an open link, a late RTU reply would pass for the answer to the next request.
        self.close()
        return LinkError(f"no usable reply from {self._address}: {why}")
