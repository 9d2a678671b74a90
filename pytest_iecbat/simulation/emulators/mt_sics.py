"""An MT-SICS balance that reads to 0.1 mg, up to the range that the station file gives it."""

import math

from pytest_iecbat.drivers.base import EMULATED
from pytest_iecbat.simulation.emulators.base import TextEmulator


class BalanceEmulator(TextEmulator):
    fault_kinds = ("stuck",)
    request_end = reply_end = "\r\n"

    def answer(self, command: str) -> str:
        if command in ("S", "SI"):
            return self._weigh()
        return {"I2": f'I2 A "{EMULATED} balance"', "I4": 'I4 A "0000000001"'}.get(command, "ES")

    def _weigh(self) -> str:
        port, world = (self.name, 1), self.world
        cell = world.cell_at(port)
        mass_g = cell.mass_g if cell else 0.0
        if world.fault(port, "stuck"):
            return "S I"
        if mass_g > (world.station.instruments[self.name].full_scale("mass_g") or math.inf):
            return "S +"
        return f"S S {mass_g:10.4f} g"
