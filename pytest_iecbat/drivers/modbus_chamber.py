"""A chamber, or a room with a thermometer, whose registers are given in the station file."""

from typing import Literal, Self

from pydantic import model_validator

from pytest_iecbat.config.files import Model
from pytest_iecbat.drivers.base import Air, Driver, Identity, from_celsius, to_celsius
from pytest_iecbat.drivers.links import ModbusLink
from pytest_iecbat.drivers.registers import Register, Sensor


class Switch(Register):
    on: int = 1
    """The value that makes the chamber run. It must not toggle."""


class ChamberSettings(Model):
    temperature: Sensor
    setpoint: Register | None = None
    """Left out for a room."""
    run: Switch | None = None
    alarm: Sensor | None = None
    """0 is none."""
    unit: Literal["C", "F"] = "C"

    @model_validator(mode="after")
    def _controlled(self) -> Self:
        if self.run and not self.setpoint:
            raise ValueError("run needs a setpoint. Add one, or for a room remove run.")
        return self


class ModbusChamber(Driver):
    protocol = "modbus"
    ports = 1
    emulator = "pytest_iecbat.simulation.emulators.modbus_chambers:ChamberEmulator"
    settings_model = ChamberSettings
    link: ModbusLink
    settings: ChamberSettings

    def identify(self) -> Identity:
        self.read_air(1)
        kind = "chamber" if self.settings.setpoint else "thermometer"
        return Identity(self.link.device_identification() or f"Modbus {kind}")

    def units(self) -> str:
        return f"°{self.settings.unit}, as the station file says"

    def read_air(self, number: int) -> Air:
        settings = self.settings
        code = settings.alarm.read(self.link) if settings.alarm else 0
        celsius = to_celsius(settings.temperature.read(self.link), settings.unit == "F")
        return Air(celsius, f"alarm code {code:g}" if code else "")

    def set_temperature(self, number: int, temperature_c: float) -> None:
        settings = self.settings
        if settings.setpoint:
            wanted = from_celsius(temperature_c, settings.unit == "F")
            settings.setpoint.ensure(self.link, "the temperature", wanted)
        if settings.run:
            settings.run.ensure(self.link, "the run switch", settings.run.on)
