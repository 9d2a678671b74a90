"""A Watlow F4T on data map 1. Its interfaces are set to °F, as a new panel is."""

from collections.abc import Sequence

from pytest_iecbat.drivers.base import EMULATED
from pytest_iecbat.drivers.links import ModbusRefusal, float_words, words_float
from pytest_iecbat.drivers.watlow_f4t import F4TSettings
from pytest_iecbat.simulation.emulators.base import ILLEGAL_ADDRESS, ModbusEmulator

_EVENTS = (16594, 16596, 16598, 16600, 16822, 16824, 16826, 16828)


class F4TEmulator(ModbusEmulator):
    settings: F4TSettings

    def power_on(self) -> None:
        super().power_on()
        chamber = self.world.chamber_at((self.name, 1))
        self._setpoint_c = self.world.airs[chamber].setpoint_c if chamber else 20.0
        self._words = {6730: 30, 14080: 30, 16568: 62, **dict.fromkeys(_EVENTS, 62)}
        if slot := self.settings.limit_slot:
            sound = {11250: 61, 11264: 1667, 11288: 61}
            self._words |= {address + 60 * (slot - 1): word for address, word in sound.items()}
        self._set_at, self._air_at = (4042, 4182) if self.settings.cascade else (2782, 27586)

    def read_registers(self, address: int, count: int) -> Sequence[int]:
        words: Sequence[int]
        if address in self._words:
            words = [self._words[address]]
        elif address == self._air_at:
            words = self._encode(self.air().temperature_c)
        elif address == self._set_at:
            words = self._encode(self._setpoint_c)
        elif address in range(1356, 2756, 100):
            words = [37 if address == 1356 and self.air().alarm else 61]
        elif address == 0:
            words = [124, 0] if self.settings.word_order == "low-first" else [0, 124]
        elif address == 16:
            words = [ord(letter) for letter in EMULATED.ljust(15, "\0")]
        else:
            words = []
        if count > len(words):
            raise ModbusRefusal(ILLEGAL_ADDRESS, address)
        return words[:count]

    def write_registers(self, address: int, values: Sequence[int]) -> None:
        if address == self._set_at and len(values) == 2:
            value = words_float(values, self.settings.word_order)
            self._setpoint_c = (value - 32) * 5 / 9 if self._fahrenheit() else value
        elif address in self._words and len(values) == 1:
            self._words[address] = values[0]
        else:
            raise ModbusRefusal(ILLEGAL_ADDRESS, address)
        event = self.settings.power_event
        if not event or self._words[_EVENTS[event - 1]] == 63:
            self.set_air(self._setpoint_c)

    def _fahrenheit(self) -> bool:
        return self._words[6730 if self.settings.interface == "ethernet" else 14080] == 30

    def _encode(self, celsius: float) -> Sequence[int]:
        value = celsius * 9 / 5 + 32 if self._fahrenheit() else celsius
        return float_words(value, self.settings.word_order)
