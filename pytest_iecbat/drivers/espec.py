"""Espec chambers with the P300 or SCP-220 controller."""

from typing import Annotated

from pydantic import Field

from pytest_iecbat.config.files import Model
from pytest_iecbat.drivers.base import Air, Driver, Identity, confirm
from pytest_iecbat.drivers.links import TextLink
from pytest_iecbat.drivers.scpi import number_in, unexpected
from pytest_iecbat.errors import InstrumentError


class EspecSettings(Model):
    rs485_address: Annotated[int, Field(ge=1, le=32)] | None = None


class Espec(Driver):
    protocol = "text"
    ports = 1
    link_defaults = {"termination": "\r\n", "pause_s": 0.5}
    emulator = "pytest_iecbat.simulation.emulators.text_chambers:EspecEmulator"
    settings_model = EspecSettings
    link: TextLink
    settings: EspecSettings

    def identify(self) -> Identity:
        self._setpoint_c()
        return Identity(f"Espec {self._ask('ROM?')}")

    def read_air(self, number: int) -> Air:
        # The humidity between them may be empty or missing.
        fields = (reply := self._ask("MON?")).split(",")
        celsius, alarms = number_in(fields[0]), number_in(fields[-1])
        if celsius is None or alarms is None or len(fields) < 3 or not fields[-2].strip().isupper():
            raise unexpected(self.link, "MON?", reply)
        codes = self._ask("ALARM?").partition(",")[2] if alarms else ""
        return Air(celsius, f"alarm {codes}".strip() if alarms else "")

    def set_temperature(self, number: int, temperature_c: float) -> None:
        wanted = round(temperature_c, 1)
        if self._setpoint_c() != wanted:
            self._order(f"TEMP, S{wanted:.1f}")
            confirm("the temperature", wanted, self._setpoint_c())
        if (mode := self._ask("MODE?")) == "RUN":
            raise InstrumentError("it is running a program. End that at the controller")
        if mode != "CONSTANT":
            self._order("MODE,CONSTANT")
            if (mode := self._ask("MODE?")) != "CONSTANT":
                raise InstrumentError(f"it was started but is in mode {mode}")

    def _setpoint_c(self) -> float:
        fields = (reply := self._ask("TEMP?")).split(",")
        if len(fields) != 4 or (value := number_in(fields[1])) is None:
            raise unexpected(self.link, "TEMP?", reply)
        return value

    def _order(self, command: str) -> None:
        if not (reply := self._ask(command)).startswith("OK:"):
            raise unexpected(self.link, command, reply)

    def _ask(self, command: str) -> str:
        address = self.settings.rs485_address
        reply = self.link.query(f"{address},{command}" if address else command).strip()
        if reply.startswith("NA:"):
            raise InstrumentError(f"it refused '{command}': {reply[3:].strip()}")
        return reply
