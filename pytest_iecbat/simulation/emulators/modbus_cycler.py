"""A multi-channel cycler with the register map of the station file."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from pytest_iecbat.drivers.base import EMULATED
from pytest_iecbat.drivers.links import ModbusRefusal
from pytest_iecbat.drivers.modbus_cycler import CyclerSettings
from pytest_iecbat.drivers.registers import Register
from pytest_iecbat.simulation.emulators.base import ILLEGAL_ADDRESS, ModbusEmulator

_MEASURED = ("voltage_v", "current_a", "surface_c", "alarm")
_LIMIT_ALARM = 1


class CyclerEmulator(ModbusEmulator):
    settings: CyclerSettings

    def power_on(self) -> None:
        super().power_on()
        self._map: dict[str, Register] = {n: r for n, r in self.settings.registers if r}
        self._names = {register.address: name for name, register in self._map.items()}
        self._span = max(r.address + r.size for r in self._map.values())
        self._values: dict[int, dict[str, float]] = defaultdict(dict)
        self._heard_s: dict[int, float] = {}
        self._layouts: dict[tuple[int, int], list[tuple[str, Register, slice]]] = {}

    def snapshot(self) -> dict[str, Any]:
        saved = super().snapshot()
        saved["channels"] = [
            [number, self._heard_s[number], {k: v for k, v in held.items() if k not in _MEASURED}]
            for number, held in self._values.items()
            if number in saved["on"]
        ]
        return saved

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        for number, heard_s, held in saved.get("channels", ()):
            self._heard_s[number], self._values[number] = heard_s, dict(held)

    def device_identification(self) -> str:
        return f"{EMULATED} multi-channel cycler"

    def tick(self) -> None:
        for number, output in self.outputs.items():
            if output.on:
                self._supervise(number)

    def read_registers(self, address: int, count: int) -> Sequence[int]:
        number, offset = self._locate(address, count)
        if (offset, count) not in self._layouts:
            self._layouts[offset, count] = [
                (name, r, slice(r.address - offset, r.address - offset + r.size))
                for name, r in self._map.items()
                if offset <= r.address <= offset + count - r.size
            ]
        layout = self._layouts[offset, count]
        if len(layout) != 1 or layout[0][0] in (*_MEASURED, "output"):
            self._supervise(number)
        self._heard_s[number] = self.world.clock.now()
        values, words = self._values[number], [0] * count
        for name, register, place in layout:
            if value := values.get(name):
                open_input = math.isnan(value) and register.type != "float32"
                words[place] = [0x7FFF] * register.size if open_input else register.encode(value)
        return words

    def write_registers(self, address: int, values: Sequence[int]) -> None:
        number, offset = self._locate(address, len(values))
        name = self._names.get(offset)
        if name is None or name in _MEASURED or self._map[name].size != len(values):
            raise ModbusRefusal(ILLEGAL_ADDRESS, address)
        self._heard_s[number] = self.world.clock.now()
        held = self._values[number]
        held[name] = self._map[name].decode(values)
        if held.get("output"):
            held["alarm"] = 0
            self.output(number).drive(held.get("set_current_a", 0), held.get("set_voltage_v", 0))
        elif name == "output":
            held["alarm"] = 0
            self.output(number).switch_off()

    def _locate(self, address: int, count: int) -> tuple[int, int]:
        index, offset = divmod(address - self.settings.base, self.settings.stride)
        if index < 0 or offset + count > self._span:
            raise ModbusRefusal(ILLEGAL_ADDRESS, address)
        return index + 1, offset

    def _supervise(self, number: int) -> None:
        held, output = self._values[number], self.output(number)
        volts, amps, surface_c = output.measure()
        if output.on:
            silent_s = self.world.clock.now() - self._heard_s.get(number, -math.inf)
            tripped = (
                not held.get("min_voltage_v", -math.inf) <= volts
                or volts > held.get("max_voltage_v", math.inf)
                or abs(amps) > held.get("max_current_a", math.inf)
                or surface_c > held.get("max_temperature_c", math.inf)
            )
            if tripped or silent_s > (held.get("watchdog_s") or math.inf):
                output.switch_off()
                held.update(output=0, alarm=_LIMIT_ALARM if tripped else 0)
                volts, amps, surface_c = output.measure()
        held["voltage_v"], held["current_a"], held["surface_c"] = volts, amps, surface_c
