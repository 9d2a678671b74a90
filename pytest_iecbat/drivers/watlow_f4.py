"""The Watlow F4 chamber controller, and an F4T on data map 2."""

from typing import Annotated

from pydantic import Field

from pytest_iecbat.config.files import Model
from pytest_iecbat.drivers.base import Air, Driver, Identity, from_celsius, to_celsius
from pytest_iecbat.drivers.links import ModbusLink
from pytest_iecbat.drivers.registers import Register
from pytest_iecbat.errors import InstrumentError, SensorError

TEMPERATURE, INPUT_ERROR, MODE, SETPOINT, DECIMALS, UNITS = 100, 101, 200, 300, 606, 901
EVENT, EVENT_STRIDE = 2000, 10
IN_PROFILE = (2, 3)


class F4Settings(Model):
    power_event: Annotated[int, Field(ge=1, le=8)] | None = None
    """The event output that makes this builder's chamber run."""


class WatlowF4(Driver):
    protocol = "modbus"
    ports = 1
    emulator = "pytest_iecbat.simulation.emulators.modbus_chambers:F4Emulator"
    settings_model = F4Settings
    link: ModbusLink
    settings: F4Settings

    def identify(self) -> Identity:
        self.units()
        return Identity(f"Watlow F4 {self.link.device_identification()}".strip())

    def units(self) -> str:
        return f"°{'F' if self._fahrenheit() else 'C'} in steps of {self._scaled(SETPOINT).scale:g}"

    def read_air(self, number: int) -> Air:
        if self._word(INPUT_ERROR):
            raise SensorError("the controller reports an error at its temperature input")
        return Air(to_celsius(self._scaled(TEMPERATURE).read(self.link), self._fahrenheit()))

    def set_temperature(self, number: int, temperature_c: float) -> None:
        if self._word(MODE) in IN_PROFILE:
            raise InstrumentError("it is running a profile. End that at the controller")
        wanted = from_celsius(temperature_c, self._fahrenheit())
        self._scaled(SETPOINT).ensure(self.link, "the temperature", wanted)
        if event := self.settings.power_event:
            switch = Register(address=EVENT + EVENT_STRIDE * (event - 1))
            switch.ensure(self.link, "the power event", 1)

    def _scaled(self, address: int) -> Register:
        if (decimals := self._word(DECIMALS)) > 3:
            raise InstrumentError(f"it claims {decimals} decimal places, so it is no F4")
        return Register(address=address, type="int16", scale=10.0**-decimals)

    def _fahrenheit(self) -> bool:
        if (unit := self._word(UNITS)) > 1:
            raise InstrumentError(f"its units register reads {unit}, which is neither °C nor °F")
        return unit == 0

    def _word(self, address: int) -> int:
        return self.link.read_registers(address, 1)[0]
