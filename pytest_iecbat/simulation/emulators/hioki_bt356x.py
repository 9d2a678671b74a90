"""A Hioki BT3562, with its blank-padded numbers."""

from collections.abc import Callable

from pytest_iecbat.simulation.emulators.scpi import ScpiEmulator, Value

_OVER_RANGE, _FAULT = " 1000.00E+6", " 1000.00E+7"
_EXECUTION_ERROR = 16


class HiokiEmulator(ScpiEmulator):
    identity = "HIOKI,BT3562"
    request_end = reply_end = "\r\n"
    fault_kinds = ("over_range",)

    def defaults(self) -> dict[str, Value]:
        return {
            "SYST:HEAD": False,
            "FUNC": "RV",
            "TRIG:SOUR": "IMM",
            "INIT:CONT": True,
            "AUT": True,
        }

    def actions(self) -> dict[str, Callable[[str], str | None]]:
        return {"READ?": self._read, "*ESR?": self._status}

    def _status(self, _: str) -> str:
        failed, self.errors[:] = bool(self.errors), []
        return str(_EXECUTION_ERROR * failed)

    def _read(self, _: str) -> str | None:
        if self.values["INIT:CONT"]:
            self.errors.append("continuous measurement is on")
            return None
        if not (cell := self.world.cell_at((self.name, 1))):
            return f"{_FAULT},{_FAULT}"
        over = cell.ac_ohm > 3100 or self.world.fault((self.name, 1), "over_range")
        ohms = _OVER_RANGE if over else f"{_padded(1000 * cell.ac_ohm)}E-3"
        return f"{ohms},{_padded(cell.terminals()[0])}E+0"


def _padded(value: float) -> str:
    return f"{'-' if value < 0 else ' '}{abs(value):8.4f}"
