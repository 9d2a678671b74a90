"""What emulators share. In memory, an emulator is itself the driver's link."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from pytest_iecbat.config.station import Fault
from pytest_iecbat.drivers.base import EMULATED, Air
from pytest_iecbat.drivers.links import ModbusRefusal
from pytest_iecbat.errors import LinkError
from pytest_iecbat.simulation.world import ROOM_C, World

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_OVER_RANGE = 9.9e37


class Output:
    """The power stage of one emulated channel, and its meters."""

    def __init__(self, world: World, instrument: str, number: int):
        self._world = world
        self._port = (instrument, number)
        self._frozen: tuple[float, float, float] | None = None
        self.on = False

    def drive(self, current_a: float, bound_v: float) -> None:
        self.on = True
        if fault := self._world.fault(self._port, "current_error"):
            current_a *= 1 + fault.size
        if cell := self._world.cell_at(self._port):
            cell.drive(current_a, bound_v)

    def switch_off(self) -> None:
        self.on = False
        if self._has("welded"):
            self._world.host_tried(*self._port)
        elif cell := self._world.cell_at(self._port):
            cell.drive(0.0)

    def measure(self) -> tuple[float, float, float]:
        """Voltage, current and the sample's surface temperature."""
        cell = self._world.read_cell(self._port)
        if not cell:
            return 0.0, 0.0, ROOM_C
        measured = (*cell.terminals(), cell.state.temperature_c)
        return self._falsified(*measured) if self._world.faults else measured

    def _falsified(self, volts: float, amps: float, surface_c: float) -> tuple[float, float, float]:
        if self._has("empty_holder"):
            volts, amps = 0.0, 0.0
        if self._has("reversed"):
            volts = -volts
        if self._has("over_range"):
            volts = _OVER_RANGE
        if hot := self._has("hot"):
            surface_c += hot.size
        if self._has("open_thermocouple"):
            surface_c = math.nan
        measured = volts, amps, surface_c
        self._frozen = (self._frozen or measured) if self._has("frozen") else None
        return self._frozen or measured

    def _has(self, kind: str) -> Fault | None:
        return self._world.fault(self._port, kind)


class Emulator:
    fault_kinds: ClassVar[tuple[str, ...]] = ()
    """Faults of its own, which it looks up with `world.fault`."""

    def __init__(self, world: World, name: str, settings: Any):
        self.world = world
        self.name = name
        self.settings = settings
        self.outputs: dict[int, Output] = {}
        self.power_on()

    def power_on(self) -> None:
        """Take the state that the instrument has after a reboot."""
        for output in self.outputs.values():
            output.switch_off()

    def tick(self) -> None:
        """Do what the instrument does unasked, such as letting a watchdog expire."""

    def reboot_if_due(self) -> None:
        if self.world.reboots(self.name):
            self.power_on()
            for chamber, spec in self.world.station.chambers.items():
                if spec.instrument == self.name:
                    self.world.set_air(chamber, ROOM_C)

    def link_fault(self) -> str | None:
        """What goes wrong with the request that has just come, if anything."""
        self.reboot_if_due()
        if kind := self.world.link_fault(self.name):
            self.world.host_tried(self.name)
        return kind

    def snapshot(self) -> dict[str, Any]:
        """What the instrument keeps while its host is down, as JSON."""
        return {"on": [number for number, output in self.outputs.items() if output.on]}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for number in saved["on"]:
            self.output(number).on = True

    def output(self, number: int = 1) -> Output:
        if number not in self.outputs:
            self.outputs[number] = Output(self.world, self.name, number)
        return self.outputs[number]

    def air(self, number: int = 1) -> Air:
        """What a chamber's controller senses."""
        port, world = (self.name, number), self.world
        chamber = world.chamber_at(port)
        if not chamber or world.fault(port, "open_thermocouple"):
            return Air(math.nan)
        return Air(world.read_air_c(chamber), "alarm" if world.fault(port, "alarm") else "")

    def set_air(self, temperature_c: float, number: int = 1) -> None:
        if chamber := self.world.chamber_at((self.name, number)):
            self.world.set_air(chamber, temperature_c)

    def close(self) -> None:
        """In memory there is no link to close."""


class ModbusEmulator(Emulator):
    """Refuses everything that a subclass does not implement."""

    def read_registers(self, address: int, count: int) -> Sequence[int]:
        raise ModbusRefusal(ILLEGAL_FUNCTION, address)

    def write_register(self, address: int, value: int) -> None:
        self.write_registers(address, [value])

    def write_registers(self, address: int, values: Sequence[int]) -> None:
        raise ModbusRefusal(ILLEGAL_FUNCTION, address)

    def read_coil(self, address: int) -> bool:
        raise ModbusRefusal(ILLEGAL_FUNCTION, address)

    def write_coil(self, address: int, on: bool) -> None:
        raise ModbusRefusal(ILLEGAL_FUNCTION, address)

    def coil_bytes(self, on: bool) -> bytes:
        """A coil's state in a reply frame."""
        return bytes([on])

    def device_identification(self) -> str:
        return f"{EMULATED} Modbus instrument"


class TextEmulator(Emulator):
    request_end: ClassVar[str] = "\n"
    reply_end: ClassVar[str] = "\n"

    def answer(self, command: str) -> str | None:
        """Carry out one line, and return the reply if it has one."""
        raise NotImplementedError

    def write(self, command: str) -> None:
        self.answer(command)

    def query(self, command: str) -> str:
        if (reply := self.answer(command)) is None:
            raise LinkError(f"no reply to '{command}'")
        return reply
