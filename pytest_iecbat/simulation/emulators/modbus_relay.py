"""A relay board. Each relay short-circuits the sample in the holder that it is attached to."""

from collections.abc import Mapping
from typing import Any

from pytest_iecbat.drivers.base import EMULATED
from pytest_iecbat.simulation.emulators.base import ModbusEmulator

CIRCUIT_OHM = 0.08


class RelayEmulator(ModbusEmulator):
    fault_kinds = ("stuck", "welded")

    def power_on(self) -> None:
        super().power_on()
        for address in getattr(self, "_closed", ()):
            self._connect(address, None)
        self._closed: set[int] = set()

    def snapshot(self) -> dict[str, Any]:
        return {"on": [address + 1 for address in sorted(self._closed)]}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._closed = {number - 1 for number in saved["on"]}

    def device_identification(self) -> str:
        return f"{EMULATED} relay board"

    def read_coil(self, address: int) -> bool:
        return address in self._closed

    def write_coil(self, address: int, on: bool) -> None:
        port = (self.name, address + 1)
        if self.world.fault(port, "stuck") or (not on and self.world.fault(port, "welded")):
            self.world.host_tried(*port)
        else:
            (self._closed.add if on else self._closed.discard)(address)
            self._connect(address, CIRCUIT_OHM if on else None)

    def _connect(self, address: int, ohm: float | None) -> None:
        if cell := self.world.cell_at((self.name, address + 1)):
            cell.short(ohm)
