"""A multi-channel cycler whose register map is given in the station file."""

from contextlib import suppress
from typing import Annotated, Self

from pydantic import Field, model_validator

from pytest_iecbat.config.files import Count, Model
from pytest_iecbat.drivers.base import Driver, Identity, Reading, Setpoint, confirm
from pytest_iecbat.drivers.links import ModbusLink
from pytest_iecbat.drivers.registers import Register
from pytest_iecbat.errors import InstrumentError, LinkError

_MOST_PER_READ = 125


class RegisterMap(Model):
    """Addresses count from the start of a channel's block."""

    voltage_v: Register
    current_a: Register
    output: Register
    """1 is on, 0 is off; written and read."""
    set_current_a: Register
    """Signed."""
    set_voltage_v: Register
    """The voltage at which the channel goes over to constant voltage."""
    surface_c: Register | None = None
    alarm: Register | None = None
    """0 is none."""
    max_voltage_v: Register | None = None
    min_voltage_v: Register | None = None
    max_current_a: Register | None = None
    max_temperature_c: Register | None = None
    watchdog_s: Register | None = None

    def polled(self) -> list[Register | None]:
        return [self.voltage_v, self.current_a, self.output, self.surface_c, self.alarm]

    def polled_span(self) -> range:
        present = [register for register in self.polled() if register]
        return range(min(r.address for r in present), max(r.address + r.size for r in present))

    @model_validator(mode="after")
    def _one_read(self) -> Self:
        if len(self.polled_span()) > _MOST_PER_READ:
            raise ValueError(f"the polled registers must lie within {_MOST_PER_READ} addresses.")
        return self


class CyclerSettings(Model):
    base: Annotated[int, Field(ge=0)] = 0
    """Where the block of channel 1 starts."""
    stride: Count
    """From one channel's block to the next."""
    registers: RegisterMap

    def block(self, number: int) -> int:
        return self.base + (number - 1) * self.stride


TRIP_LEVELS = ("max_voltage_v", "min_voltage_v", "max_current_a", "max_temperature_c", "watchdog_s")


class ModbusCycler(Driver):
    protocol = "modbus"
    emulator = "pytest_iecbat.simulation.emulators.modbus_cycler:CyclerEmulator"
    settings_model = CyclerSettings

    def __init__(self, link: ModbusLink, settings: CyclerSettings):
        self.link: ModbusLink = link
        self.settings: CyclerSettings = settings
        self._map = settings.registers
        self._span = self._map.polled_span()
        first = self._span.start
        self._polled = [
            (r.decode, slice(r.address - first, r.address - first + r.size)) if r else None
            for r in self._map.polled()
        ]

    def identify(self) -> Identity:
        try:
            self.read(1)
        except LinkError:
            raise
        except InstrumentError as error:
            # One dead channel must not keep the others from being used.
            try:
                self.read(2)
            except InstrumentError:
                raise error from None
        return Identity(self.link.device_identification() or "Modbus cycler")

    def watchdog(self) -> str:
        return "its watchdog register, armed with each step" if self._map.watchdog_s else ""

    def read(self, number: int) -> Reading:
        start = self.settings.block(number) + self._span.start
        words = self.link.read_registers(start, len(self._span))
        volts, amps, on, surface_c, alarm = [p and p[0](words[p[1]]) for p in self._polled]
        assert volts is not None and amps is not None
        return Reading(volts, amps, on == 1, surface_c, f"alarm code {alarm:g}" if alarm else "")

    def start(self, number: int, setpoint: Setpoint) -> None:
        block = self.settings.block(number)
        for name in TRIP_LEVELS:
            if register := getattr(self._map, name):
                register.write(self.link, name, getattr(setpoint, name), block)
        self._map.set_voltage_v.write(self.link, "the voltage", setpoint.voltage_v, block)
        self.set_current(number, setpoint.current_a)
        self._map.output.write(self.link, "the output", 1, block)

    def set_current(self, number: int, current_a: float) -> None:
        block = self.settings.block(number)
        self._map.set_current_a.write(self.link, "the current", current_a, block)

    def stop(self, number: int) -> None:
        block = self.settings.block(number)
        with suppress(LinkError):
            self._map.output.write(self.link, "the output", 0, block)
            return
        confirm("the output", 0, self._map.output.read(self.link, block))
