"""A Keysight 34970A with three 34901A multiplexers, and their unhelpful defaults."""

import math
import re

from pytest_iecbat.drivers.base import EMULATED
from pytest_iecbat.simulation.emulators.base import TextEmulator

_FOR_CHANNEL = re.compile(r"(\S+) (.*?),?\(@(\d+)\)")
_SETTINGS = ("UNIT:TEMP", "TEMP:TRAN:TC:RJUN:TYPE", "TEMP:TRAN:TC:CHEC")
_TERMINAL_BLOCK_C = 23.0
_FLOATING_C = 21.7


class ScannerEmulator(TextEmulator):
    def power_on(self) -> None:
        super().power_on()
        self._channels: dict[int, dict[str, str]] = {}
        self._scanned = 101
        self._errors: list[str] = []

    def answer(self, command: str) -> str | None:
        if command == "*IDN?":
            return f"HEWLETT-PACKARD,34970A,{EMULATED},13-2-2"
        if command == "SYST:ERR?":
            return self._errors.pop(0) if self._errors else '+0,"No error"'
        if command == "READ?":
            return f"{self._read(self._scanned):+.8E}"
        if command == "*CLS":
            self._errors.clear()
        elif found := _FOR_CHANNEL.fullmatch(command):
            self._configure(found[1], found[2], int(found[3]))
        elif not command.startswith("FORM:READ:"):
            self._errors.append('-113,"Undefined header"')
        return None

    def _configure(self, header: str, value: str, number: int) -> None:
        if not (1 <= number // 100 <= 3 and 1 <= number % 100 <= 20):
            self._errors.append('+112,"Channel list: channel number out of range"')
        elif header in ("CONF:TEMP", "CONF:VOLT:DC"):
            self._channels[number], self._scanned = {header: value}, number
        elif header == "ROUT:SCAN":
            self._scanned = number
        elif header in _SETTINGS:
            self._channels.setdefault(number, {})[header] = value
        else:
            self._errors.append('-113,"Undefined header"')

    def _read(self, number: int) -> float:
        port, set_up = (self.name, number), self._channels.get(number, {})
        cell = self.world.cell_at(port)
        if "CONF:TEMP" not in set_up:
            return round(cell.terminals()[0], 5) if cell else 0.0
        celsius = cell.state.temperature_c if cell else self.air(number).temperature_c
        if math.isnan(celsius) or self.world.fault(port, "open_thermocouple"):
            return 9.9e37 if set_up.get("TEMP:TRAN:TC:CHEC") == "ON" else _FLOATING_C
        compensated = set_up.get("TEMP:TRAN:TC:RJUN:TYPE") == "INT"
        return round(celsius - (0.0 if compensated else _TERMINAL_BLOCK_C), 3)
