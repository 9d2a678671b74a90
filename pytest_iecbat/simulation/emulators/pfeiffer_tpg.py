"""A Pfeiffer TPG 262 set to mbar. Each gauge is on the chamber that it is attached to."""

from pytest_iecbat.drivers.base import EMULATED
from pytest_iecbat.simulation.emulators.base import TextEmulator

_FIXED = {"UNI": "0", "PNR": EMULATED, "TID": "CMR,CMR"}


class GaugeEmulator(TextEmulator):
    request_end = "\r"
    reply_end = "\r\n"
    fault_kinds = ("leak", "alarm")
    lone_bytes = (b"\x03", b"\x05")

    def power_on(self) -> None:
        super().power_on()
        self._streaming = True
        self._mnemonic = ""

    def answer(self, command: str) -> str | None:
        command = command.strip("\r\n")
        streaming, self._streaming = self._streaming, False
        if command == "\x03":
            return None
        if streaming:
            return f"{self._pressure(1)},{self._pressure(2)}"
        if command == "\x05":
            if self._mnemonic.startswith("PR"):
                return self._pressure(int(self._mnemonic[2]))
            return _FIXED.get(self._mnemonic, "0001")
        self._mnemonic = command if command in (*_FIXED, "PR1", "PR2") else ""
        return "\x06" if self._mnemonic else "\x15"

    def _pressure(self, number: int) -> str:
        port, world = (self.name, number), self.world
        for name, chamber in world.station.chambers.items():
            if port in ((each.instrument, each.number) for each in chamber.attached.values()):
                leak = world.fault(port, "leak")
                kpa = world.airs[name].pressure_kpa + (leak.size if leak else 0.0)
                return f"{3 if world.fault(port, 'alarm') else 0},{10 * kpa:.4E}"
        return "5,2.0000E-02"
