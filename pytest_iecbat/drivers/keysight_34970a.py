"""The Keysight 34970A and 34972A scanners. A port's number is its channel, such as 101."""

from typing import Literal

from pytest_iecbat.config.files import Model
from pytest_iecbat.drivers.base import Air, Driver, Identity
from pytest_iecbat.drivers.links import TextLink
from pytest_iecbat.drivers.scpi import OVERFLOW
from pytest_iecbat.errors import InstrumentError, SensorError

_PLAIN_READINGS = tuple(f"FORM:READ:{field} OFF" for field in ("UNIT", "TIME", "CHAN", "ALAR"))


class ScannerSettings(Model):
    thermocouple: Literal["B", "E", "J", "K", "N", "R", "S", "T"] = "K"


class Keysight34970A(Driver):
    protocol = "text"
    emulator = "pytest_iecbat.simulation.emulators.keysight_34970a:ScannerEmulator"
    settings_model = ScannerSettings
    link: TextLink
    settings: ScannerSettings

    def identify(self) -> Identity:
        reply = self.link.query("*IDN?").strip()
        parts = reply.split(",")
        if len(parts) != 4 or parts[1] not in ("34970A", "34972A"):
            raise InstrumentError(f"it says that it is '{reply}', not a 34970A or 34972A")
        return Identity(f"{parts[0]} {parts[1]}", "" if parts[2] == "0" else parts[2])

    def measure(self, number: int, quantity: str) -> float:
        """Configured each time: after a power cut the scanner would give volts for degrees."""
        channel = f"(@{number})"
        set_up = self._set_up(quantity, channel)
        for command in ("*CLS", *set_up, f"ROUT:SCAN {channel}", *_PLAIN_READINGS):
            self.link.write(command)
        if not (error := self.link.query("SYST:ERR?").strip()).startswith(("+0,", "0,")):
            raise InstrumentError(f"channel {number} was refused: {error}. Give one such as 101")
        reply = self.link.query("READ?")
        try:
            value = float(reply)
        except ValueError:
            raise InstrumentError(f"channel {number} reads '{reply}', not one number") from None
        if not abs(value) < OVERFLOW:
            raise SensorError(f"scanner channel {number} is open or over its range")
        return value

    def read_air(self, number: int) -> Air:
        return Air(self.measure(number, "temperature_c"))

    def set_temperature(self, number: int, temperature_c: float) -> None:
        """A monitored room has no setpoint."""

    def _set_up(self, quantity: str, channel: str) -> tuple[str, ...]:
        if quantity == "voltage_v":
            return (f"CONF:VOLT:DC AUTO,{channel}",)
        if quantity != "temperature_c":
            raise InstrumentError(f"the scanner measures voltage and temperature, not {quantity}")
        # By default the cold junction is taken as 0 °C, and an open thermocouple gives a number.
        return (
            f"CONF:TEMP TC,{self.settings.thermocouple},{channel}",
            f"UNIT:TEMP C,{channel}",
            f"TEMP:TRAN:TC:RJUN:TYPE INT,{channel}",
            f"TEMP:TRAN:TC:CHEC ON,{channel}",
        )
