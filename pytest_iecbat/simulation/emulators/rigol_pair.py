"""A Rigol DP832 and a DL3021, with their leads on one sample."""

from collections.abc import Callable

from pytest_iecbat.drivers.rigol_pair import RigolSettings
from pytest_iecbat.simulation.emulators.base import TextEmulator
from pytest_iecbat.simulation.emulators.scpi import ScpiEmulator, Value


class RigolEmulator(TextEmulator):
    settings: RigolSettings

    def power_on(self) -> None:
        super().power_on()
        self.supply = _Supply(self)
        self.load = _Load(self)
        self.were_both_on = False

    def answer(self, command: str) -> str | None:
        name, _, rest = command.partition(" ")
        return (self.supply if name == "supply" else self.load).answer(rest)

    def apply(self) -> None:
        supply, load = self.supply, self.load
        self.were_both_on |= bool(supply.values["OUTP"] and load.values["INP"])
        if load.values["INP"]:
            self.output().drive(-load.number("CURR"), load.number("CURR:VON"))
        elif supply.values["OUTP"]:
            self.output().drive(supply.number("CURR"), supply.number("VOLT"))
        else:
            self.output().switch_off()

    def meter(self, index: int, sign: int = 1) -> Callable[[str], str]:
        return lambda _: f"{max(0.0, sign * self.output().measure()[index]):.6f}"


class _Part(ScpiEmulator):
    settings: RigolSettings

    def __init__(self, pair: RigolEmulator):
        self.pair = pair
        super().__init__(pair.world, pair.name, pair.settings)

    def apply(self) -> None:
        self.pair.apply()


class _Supply(_Part):
    identity = "RIGOL TECHNOLOGIES,DP832"

    def defaults(self) -> dict[str, Value]:
        protection: dict[str, Value] = {"VOLT:PROT": 33.0, "VOLT:PROT:STAT": False}
        return {"INST:NSEL": 1.0, "OUTP": False, "VOLT": 0.0, "CURR": 3.0, **protection}

    def actions(self) -> dict[str, Callable[[str], str | None]]:
        return {
            "MEAS:VOLT?": self.pair.meter(0),
            "MEAS:CURR?": self.pair.meter(1),
            "OUTP?": lambda _: "ON" if self.values["OUTP"] else "OFF",
        }

    def allows(self, header: str, value: Value) -> bool:
        wired = self.values["INST:NSEL"] == self.settings.supply_output
        most = {"VOLT": 32.0, "CURR": 3.2}.get(header)
        return header == "INST:NSEL" or (wired and (not most or 0 <= float(value) <= most))


class _Load(_Part):
    identity = "RIGOL TECHNOLOGIES,DL3021"

    def defaults(self) -> dict[str, Value]:
        current: dict[str, Value] = {"CURR": 0.0, "CURR:RANG": "MAX", "CURR:VON": 0.0}
        return {"INP": False, "SENS": False, "FUNC": "RES", **current}

    def actions(self) -> dict[str, Callable[[str], str | None]]:
        return {
            "MEAS:VOLT:DC?": self.pair.meter(0),
            "MEAS:CURR:DC?": self.pair.meter(1, -1),
            "FUNC?": lambda _: f"C{str(self.values['FUNC'])[0]}",
            "CURR:RANG?": lambda _: f"{self._range_a():g}",
        }

    def allows(self, header: str, value: Value) -> bool:
        return header != "CURR" or 0 <= float(value) <= self._range_a()

    def _range_a(self) -> float:
        low_a = self.settings.low_range_a
        return low_a if self.values["CURR:RANG"] == "MIN" else 10 * low_a
