"""The Watlow F4T chamber controller, data map 1."""

from typing import Annotated, Literal

from pydantic import Field

from pytest_iecbat.config.files import Model
from pytest_iecbat.drivers.base import Air, Driver, Identity, confirm, from_celsius, to_celsius
from pytest_iecbat.drivers.links import ModbusLink, WordOrder, float_words, words_float
from pytest_iecbat.errors import InstrumentError

HARDWARE_ID, F4T = 0, 124
PART_NUMBER = 16
UNITS = {"ethernet": 6730, "serial": 14080}
CELSIUS, FAHRENHEIT = 15, 30
SETPOINT, TEMPERATURE = 2782, 27586
CASCADE_SETPOINT, CASCADE_AIR = 4042, 4182
PROFILE, IN_PROFILE = 16568, (146, 149)
LIMIT_STATE, LIMIT_STATUS, LIMIT_ERROR, LIMIT_STRIDE = 11250, 11264, 11288, 60
EVENTS = (16594, 16596, 16598, 16600, 16822, 16824, 16826, 16828)
OFF, ON = 62, 63
ALARM_STATE, ALARM_STRIDE, NO_ALARM = 1356, 100, (61, 88, 12)


class F4TSettings(Model):
    interface: Literal["ethernet", "serial"] = "ethernet"
    """Each interface has its own setting for °C or °F."""
    word_order: WordOrder = "low-first"
    power_event: Annotated[int, Field(ge=1, le=8)] | None = None
    """The event output that makes this builder's chamber run."""
    alarms: tuple[Annotated[int, Field(ge=1, le=14)], ...] = (1,)
    """The alarms to watch."""
    limit_slot: Annotated[int, Field(ge=1, le=6)] | None = None
    """The slot of a limit module to watch."""
    cascade: bool = False


class WatlowF4T(Driver):
    protocol = "modbus"
    ports = 1
    emulator = "pytest_iecbat.simulation.emulators.watlow_f4t:F4TEmulator"
    settings_model = F4TSettings
    link: ModbusLink
    settings: F4TSettings

    def identify(self) -> Identity:
        low_first = self.settings.word_order == "low-first"
        words = tuple(self.link.read_registers(HARDWARE_ID, 2))
        if words != ((F4T, 0) if low_first else (0, F4T)):
            raise InstrumentError(
                f"its hardware id reads {list(words)}, not that of an F4T with the "
                f"{self.settings.word_order} word order. Check settings.word_order and data map 1"
            )
        self._fahrenheit()
        part = "".join(chr(word) for word in self.link.read_registers(PART_NUMBER, 15) if word)
        return Identity(f"Watlow F4T {part}".strip())

    def units(self) -> str:
        return f"°{'F' if self._fahrenheit() else 'C'} on its {self.settings.interface} interface"

    def read_air(self, number: int) -> Air:
        temperature = self._read_float(CASCADE_AIR if self.settings.cascade else TEMPERATURE)
        raised = [
            f"alarm {alarm}"
            for alarm in self.settings.alarms
            if self._read_word(ALARM_STATE + ALARM_STRIDE * (alarm - 1)) not in NO_ALARM
        ]
        if self._limit_tripped():
            raised.append("a tripped limit module")
        return Air(to_celsius(temperature, self._fahrenheit()), ", ".join(raised))

    def set_temperature(self, number: int, temperature_c: float) -> None:
        if self._read_word(PROFILE) in IN_PROFILE:
            raise InstrumentError("it is running a profile. End that at the controller")
        wanted = from_celsius(temperature_c, self._fahrenheit())
        address = CASCADE_SETPOINT if self.settings.cascade else SETPOINT
        if not abs(self._read_float(address) - wanted) <= 0.01:
            self.link.write_registers(address, float_words(wanted, self.settings.word_order))
            confirm("the temperature", wanted, self._read_float(address), 0.01)
        if self.settings.power_event:
            event = EVENTS[self.settings.power_event - 1]
            if self._read_word(event) != ON:
                self.link.write_register(event, ON)
                confirm("the power event", ON, self._read_word(event))

    def _limit_tripped(self) -> bool:
        if not self.settings.limit_slot:
            return False
        offset = LIMIT_STRIDE * (self.settings.limit_slot - 1)
        state, status, error = (
            self._read_word(offset + each) for each in (LIMIT_STATE, LIMIT_STATUS, LIMIT_ERROR)
        )
        return state == 28 or status == 32 or error != 61

    def _fahrenheit(self) -> bool:
        """Read each time: the unit can be changed at the controller in the middle of a test."""
        unit = self._read_word(UNITS[self.settings.interface])
        if unit not in (CELSIUS, FAHRENHEIT):
            raise InstrumentError(f"its units register reads {unit}, which is neither °C nor °F")
        return unit == FAHRENHEIT

    def _read_word(self, address: int) -> int:
        return self.link.read_registers(address, 1)[0]

    def _read_float(self, address: int) -> float:
        return words_float(self.link.read_registers(address, 2), self.settings.word_order)
