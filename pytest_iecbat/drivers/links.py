"""The two kinds of link, and how values sit in Modbus registers."""

import struct
from collections.abc import Mapping, Sequence
from typing import Literal, Protocol

from pytest_iecbat.errors import InstrumentError

WordOrder = Literal["high-first", "low-first"]


class ModbusRefusal(InstrumentError):
    """The instrument answered with a Modbus exception."""

    def __init__(self, code: int, address: int):
        super().__init__(f"Modbus exception {code:#04x} at address {address}")
        self.code = code


class ModbusLink(Protocol):
    """Addresses are zero-based. No call is ever sent twice."""

    def read_registers(self, address: int, count: int) -> Sequence[int]: ...

    def write_register(self, address: int, value: int) -> None: ...

    def write_registers(self, address: int, values: Sequence[int]) -> None: ...

    def read_coil(self, address: int) -> bool: ...

    def write_coil(self, address: int, on: bool) -> None: ...

    def device_identification(self) -> str:
        """Vendor, product and revision by function 43; empty if the instrument lacks it."""

    def close(self) -> None: ...


class TextLink(Protocol):
    def write(self, command: str) -> None: ...

    def query(self, command: str) -> str: ...

    def close(self) -> None: ...


class InputLink(Protocol):
    def read_inputs(self, address: int, count: int) -> Sequence[int]:
        """Input registers, by function 4."""


class Part:
    """One instrument on a link to several: its name goes before each command."""

    def __init__(self, link: TextLink, name: str):
        self._link = link
        self._name = name

    def write(self, command: str) -> None:
        self._link.write(f"{self._name} {command}")

    def query(self, command: str) -> str:
        return self._link.query(f"{self._name} {command}")

    def close(self) -> None:
        self._link.close()


class Junction:
    """Takes the name off a `Part`'s command, and hands the rest to that instrument's link."""

    def __init__(self, links: Mapping[str, TextLink]):
        self._links = links

    def write(self, command: str) -> None:
        name, _, rest = command.partition(" ")
        self._links[name].write(rest)

    def query(self, command: str) -> str:
        name, _, rest = command.partition(" ")
        return self._links[name].query(rest)

    def close(self) -> None:
        for link in self._links.values():
            link.close()


def float_words(value: float, order: WordOrder) -> tuple[int, int]:
    high, low = struct.unpack(">HH", struct.pack(">f", value))
    return (high, low) if order == "high-first" else (low, high)


def words_float(words: Sequence[int], order: WordOrder) -> float:
    high, low = words if order == "high-first" else reversed(words)
    return float(struct.unpack(">f", struct.pack(">HH", high, low))[0])
