"""The Watlow F4, the Binder MB2, and a chamber with the registers of the station file."""

import math
from collections.abc import Sequence

from pytest_iecbat.drivers.links import ModbusRefusal
from pytest_iecbat.drivers.modbus_chamber import ChamberSettings
from pytest_iecbat.drivers.registers import Register, Sensor
from pytest_iecbat.drivers.watlow_f4 import F4Settings
from pytest_iecbat.simulation.emulators.base import ILLEGAL_ADDRESS, ModbusEmulator
from pytest_iecbat.simulation.world import ROOM_C

Words = dict[int, int]


def _words(register: Register, value: float) -> Words:
    """An open input reads as the largest number that fits."""
    unknown = math.isnan(value) and register.type != "float32"
    encoded = [0x7FFF] * register.size if unknown else register.encode(value)
    return dict(enumerate(encoded, register.address))


def _pick(words: Words, address: int, count: int) -> list[int]:
    try:
        return [words[each] for each in range(address, address + count)]
    except KeyError:
        raise ModbusRefusal(ILLEGAL_ADDRESS, address) from None


class _Controller(ModbusEmulator):
    """It starts switched off, at room temperature."""

    def defaults(self) -> Words:
        """The registers that can be written."""
        raise NotImplementedError

    def readings(self) -> Words:
        raise NotImplementedError

    def target_c(self) -> float | None:
        """None while it does not run."""
        raise NotImplementedError

    def power_on(self) -> None:
        super().power_on()
        self.words = self.defaults()

    def read_registers(self, address: int, count: int) -> Sequence[int]:
        return _pick(self.words | self.readings(), address, count)

    def write_registers(self, address: int, values: Sequence[int]) -> None:
        _pick(self.words, address, len(values))
        self.words.update(enumerate(values, address))
        if (target_c := self.target_c()) is not None:
            self.set_air(target_c)

    def held(self, register: Register) -> float:
        return register.decode(_pick(self.words, register.address, register.size))


class F4Emulator(_Controller):
    settings: F4Settings

    def defaults(self) -> Words:
        events = dict.fromkeys(range(2000, 2080, 10), 0)
        return {200: 0, 300: round(10 * ROOM_C), 606: 1, 901: 1, **events}

    def readings(self) -> Words:
        celsius = self.air().temperature_c
        shown = celsius if self.words[901] else celsius * 9 / 5 + 32
        return {101: int(math.isnan(celsius)), **_words(self._scaled(100), shown)}

    def target_c(self) -> float | None:
        if (event := self.settings.power_event) and not self.words[1990 + 10 * event]:
            return None
        value = self.held(self._scaled(300))
        return value if self.words[901] else (value - 32) * 5 / 9

    def _scaled(self, address: int) -> Register:
        return Register(address=address, type="int16", scale=1 / 10 ** self.words[606])


def _binder(address: int) -> Register:
    return Register(address=address, type="float32", word_order="low-first")


class BinderEmulator(_Controller):
    def defaults(self) -> Words:
        return {0x1158: 0b110, **_words(_binder(0x114C), ROOM_C)}

    def readings(self) -> Words:
        return {
            0x1292: self.words[0x1158],
            **_words(_binder(0x1004), self.air().temperature_c),
            **_words(_binder(0x10B2), self.held(_binder(0x114C))),
        }

    def target_c(self) -> float | None:
        return None if self.words[0x1158] & 0b10 else self.held(_binder(0x114C))


class ChamberEmulator(_Controller):
    settings: ChamberSettings

    def defaults(self) -> Words:
        setpoint, run = self.settings.setpoint, self.settings.run
        words = _words(setpoint, self._shown(ROOM_C)) if setpoint else {}
        return words | (_words(run, int(not run.on)) if run else {})

    def readings(self, table: str = "holding") -> Words:
        air = self.air()
        words: Words = {}
        sensors: list[tuple[Sensor | None, float]] = [
            (self.settings.temperature, self._shown(air.temperature_c)),
            (self.settings.alarm, bool(air.alarm)),
        ]
        for sensor, value in sensors:
            words |= _words(sensor, value) if sensor and sensor.table == table else {}
        return words

    def read_inputs(self, address: int, count: int) -> Sequence[int]:
        return _pick(self.readings("input"), address, count)

    def target_c(self) -> float | None:
        setpoint, run = self.settings.setpoint, self.settings.run
        if not setpoint or (run and self.held(run) != run.on):
            return None
        value = self.held(setpoint)
        return value if self.settings.unit == "C" else (value - 32) * 5 / 9

    def _shown(self, celsius: float) -> float:
        return celsius if self.settings.unit == "C" else celsius * 9 / 5 + 32
