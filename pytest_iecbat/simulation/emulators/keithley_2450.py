"""A Keithley 2460 on its SCPI command set. After a reset its off state drains the sample."""

from collections.abc import Callable

from pytest_iecbat.simulation.emulators.scpi import ScpiEmulator, Value, hold_voltage

_MOST_A, _MOST_V = 7.35, 105.0
_OFF_STATE_A = 1e-5
"""A tenth of the current range after a reset."""


class KeithleyEmulator(ScpiEmulator):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2460"

    def defaults(self) -> dict[str, Value]:
        values: dict[str, Value] = {
            "*LANG": "SCPI",
            "OUTP": False,
            "SOUR:FUNC": "VOLT",
            "SENS:FUNC": "CURR",
            "SOUR:VOLT:ILIM": 1.05e-4,
            "SOUR:CURR:VLIM": 7.35,
            "SOUR:VOLT:PROT": "NONE",
        }
        for function in ("VOLT", "CURR"):
            values |= {
                f"SOUR:{function}": 0.0,
                f"SOUR:{function}:RANG:AUTO": True,
                f"SOUR:{function}:READ:BACK": True,
                f"SENS:{function}:RANG:AUTO": True,
                f"SENS:{function}:NPLC": 1.0,
                f"SENS:{function}:RSEN": False,
                f"OUTP:{function}:SMOD": "NORM",
            }
        return values

    def actions(self) -> dict[str, Callable[[str], str | None]]:
        return {
            "READ?": self._read,
            "SENS:FUNC?": lambda _: f'"{self.values["SENS:FUNC"]}:DC"',
        }

    def power_on(self) -> None:
        super().power_on()
        self.apply()

    def allows(self, header: str, value: Value) -> bool:
        most = _MOST_A if header in ("SOUR:CURR", "SOUR:VOLT:ILIM") else _MOST_V
        return not isinstance(value, float) or abs(value) <= most

    def apply(self) -> None:
        output, function = self.output(), self.values["SOUR:FUNC"]
        if not self.values["OUTP"]:
            if self.values[f"OUTP:{function}:SMOD"] == "HIMP":
                output.switch_off()
            else:
                output.drive(-_OFF_STATE_A, 0.0)
                output.on = False
        elif function == "VOLT":
            limit_a = self.number("SOUR:VOLT:ILIM")
            hold_voltage(output, self.number("SOUR:VOLT"), limit_a, limit_a)
        else:
            amps, limit_v = self.number("SOUR:CURR"), self.number("SOUR:CURR:VLIM")
            output.drive(amps, limit_v if amps >= 0 else -limit_v)
            if output.measure()[0] > limit_v:
                output.drive(-_MOST_A, limit_v)

    def _read(self, arguments: str) -> str:
        volts, amps, _ = self.output().measure() if self.values["OUTP"] else (0.0, 0.0, 0.0)
        measured = {"VOLT": volts, "CURR": amps}
        source = str(self.values["SOUR:FUNC"])
        read_back = self.values[f"SOUR:{source}:READ:BACK"]
        elements = {
            "SOUR": measured[source] if read_back else self.number(f"SOUR:{source}"),
            "READ": measured[str(self.values["SENS:FUNC"])],
        }
        asked = arguments.split(",")[1:] or ["READ"]
        return ",".join(f"{elements[name.strip().upper()[:4]]:.6E}" for name in asked)
