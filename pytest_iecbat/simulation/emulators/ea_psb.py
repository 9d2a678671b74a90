"""An EA PSB 9060-120 with its factory settings: unit 0, two bytes for a coil, no watchdog."""

import struct
from collections.abc import Sequence

from pytest_iecbat.drivers.base import EMULATED
from pytest_iecbat.drivers.links import ModbusRefusal, float_words
from pytest_iecbat.errors import LinkError
from pytest_iecbat.simulation.emulators.base import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ModbusEmulator
from pytest_iecbat.simulation.emulators.scpi import hold_voltage

_FULL = 52428
_DENIED, _LOCKED = 0x07, 0x17
_NOBODY, _LOCAL, _ETHERNET, _TIMED_OUT = 0, 1, 6, 0x1C
_SET_VALUES, _THRESHOLDS = (498, 499, 500, 501, 502), (550, 553, 569)


class EaEmulator(ModbusEmulator):
    fault_kinds = ("local",)
    carries_text = True
    volts, amps = 60.0, 120.0

    def power_on(self) -> None:
        super().power_on()
        self.control, self.alarms = _NOBODY, 0
        self.words = dict.fromkeys(_SET_VALUES, 0) | dict.fromkeys(_THRESHOLDS, 0xE147)
        self.coils = {407: False, 425: True}
        self.monitoring = {"SYST:COMM:MON:TIM": "5", "SYST:COMM:MON:ACT": "OFF"}
        self._heard_s = self.world.clock.now()

    def tick(self) -> None:
        output, monitoring = self.output(), self.monitoring
        silent_s = self.world.clock.now() - self._heard_s
        armed = monitoring["SYST:COMM:MON:ACT"] == "ON" and self.control == _ETHERNET
        if armed and silent_s > int(monitoring["SYST:COMM:MON:TIM"]):
            self._release(_TIMED_OUT)
        if output.on:
            volts, amps, _ = output.measure()
            over_v = volts / self.volts * _FULL > self.words[550]
            over_a = abs(amps) / self.amps * _FULL > self.words[553 if amps > 0 else 569]
            if over_v or over_a:
                self.alarms |= 1 << 15 | over_v << 16 | over_a << 17
                output.switch_off()

    def read_registers(self, address: int, count: int) -> Sequence[int]:
        self._hear()
        words: Sequence[int] = ()
        if address in self.words:
            words = [self.words[address]]
        elif address == 505:
            on, sinking = self.output().on, self.output().measure()[1] < 0
            words = divmod(self.control | on << 7 | sinking << 12 | self.alarms, 1 << 16)
        elif address == 507:
            volts, amps, _ = self.output().measure()
            shares = (max(volts, 0) / self.volts, abs(amps) / self.amps, abs(volts * amps) / 2500)
            words = [min(round(_FULL * share), 0xFFFF) for share in shares]
        elif address in (121, 123):
            words = float_words(self.volts if address == 121 else self.amps, "high-first")
        elif address in (1, 151):
            text = "PSB 9060-120" if address == 1 else EMULATED
            words = struct.unpack(">20H", text.encode().ljust(40, b"\0"))
        if count > len(words):
            raise ModbusRefusal(ILLEGAL_ADDRESS, address)
        return words[:count]

    def write_register(self, address: int, value: int) -> None:
        self._admit(address)
        if address not in self.words:
            raise ModbusRefusal(ILLEGAL_ADDRESS, address)
        if value > (0xD0E5 if address in _SET_VALUES else 0xE147):
            raise ModbusRefusal(ILLEGAL_VALUE, address)
        self.words[address] = value
        if self.output().on:
            self._drive()

    def read_coil(self, address: int) -> bool:
        self._hear()
        coils = {402: self.control == _ETHERNET, 405: self.output().on, **self.coils}
        if address not in coils:
            raise ModbusRefusal(ILLEGAL_ADDRESS, address)
        return coils[address]

    def write_coil(self, address: int, on: bool) -> None:
        self._admit(address)
        if address == 402 and on:
            self.control = _ETHERNET
        elif address == 402:
            self._release(_NOBODY)
        elif address == 405 and on:
            self._drive()
        elif address == 405:
            self.output().switch_off()
        elif address == 411:
            self.alarms = 0
        elif address in self.coils:
            self.coils[address] = on
        else:
            raise ModbusRefusal(ILLEGAL_ADDRESS, address)

    def coil_bytes(self, on: bool) -> bytes:
        return b"\xff\0" if on else b"\0\0"

    def answer(self, command: str) -> str | None:
        """Of SCPI it knows only the watchdog."""
        self._hear()
        header, _, value = command.partition(" ")
        if header in self.monitoring and self.control == _ETHERNET:
            self.monitoring[header] = value
        return self.monitoring.get(header[:-1]) if header.endswith("?") else None

    def write(self, command: str) -> None:
        self.answer(command)

    def query(self, command: str) -> str:
        if (reply := self.answer(command)) is None:
            raise LinkError(f"no reply to '{command}'")
        return reply

    def _hear(self) -> None:
        self.tick()
        self._heard_s = self.world.clock.now()
        if self.world.fault((self.name, 1), "local"):
            self.control = _LOCAL
        elif self.control == _LOCAL:
            self.control = _NOBODY

    def _admit(self, address: int) -> None:
        self._hear()
        if self.control == _LOCAL:
            raise ModbusRefusal(_LOCKED, address)
        free = address == 402 and self.control in (_NOBODY, _TIMED_OUT)
        if self.control != _ETHERNET and not free:
            raise ModbusRefusal(_DENIED, address)

    def _release(self, control: int) -> None:
        self.control = control
        if not self.coils[425]:
            self.output().switch_off()

    def _drive(self) -> None:
        sink_w, sink_a, volts, source_a, source_w = (self.words[a] / _FULL for a in _SET_VALUES)
        limits_a = (source_a * self.amps * bool(source_w), sink_a * self.amps * bool(sink_w))
        hold_voltage(self.output(), volts * self.volts, *limits_a)
