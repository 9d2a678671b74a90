"""What SCPI emulators share: a table of settings, long and short keywords, an error queue."""

from collections.abc import Callable
from functools import cached_property, lru_cache

from pytest_iecbat.drivers.base import EMULATED
from pytest_iecbat.drivers.scpi import number_in
from pytest_iecbat.simulation.emulators.base import Output, TextEmulator

Value = bool | float | str
_SWITCH = {"ON": True, "1": True, "OFF": False, "0": False}


@lru_cache(maxsize=1024)
def short(header: str) -> str:
    """For example, :SOURce:VOLTage:LEVel? becomes SOUR:VOLT."""
    words = header.upper().strip(":?").split(":")
    cut = (w if len(w) <= 4 or w[0] == "*" else w[: 3 if w[3] in "AEIOU" else 4] for w in words)
    return ":".join(cut).removesuffix(":LEV")


def hold_voltage(output: Output, volts: float, source_a: float, sink_a: float) -> None:
    """Be a voltage source, which charges or discharges as the sample's voltage decides."""
    output.drive(0.0, 0.0)
    output.drive(source_a if volts >= output.measure()[0] else -sink_a, volts)


class ScpiEmulator(TextEmulator):
    identity = ""
    """Maker and model."""

    def defaults(self) -> dict[str, Value]:
        """Every setting by its short header. The type of each says what it takes."""
        return {}

    def actions(self) -> dict[str, Callable[[str], str | None]]:
        """Everything else, by short header and "?". Each gets the arguments."""
        return {}

    def allows(self, header: str, value: Value) -> bool:
        return True

    def apply(self) -> None:
        """Act on the settings, after one has changed."""

    def power_on(self) -> None:
        super().power_on()
        self.values = self.defaults()
        self.errors: list[str] = []

    @cached_property
    def _actions(self) -> dict[str, Callable[[str], str | None]]:
        return {
            "*IDN?": lambda _: f"{self.identity},{EMULATED},1.0",
            "*RST": lambda _: self.power_on(),
            "*CLS": lambda _: self.errors.clear(),
            "SYST:ERR?": lambda _: self.errors.pop(0) if self.errors else '0,"No error;0,0,0"',
            **self.actions(),
        }

    def __getstate__(self) -> dict[str, object]:
        """A copy must not keep actions that act on the original."""
        return {name: value for name, value in vars(self).items() if name != "_actions"}

    def answer(self, command: str) -> str | None:
        self.tick()
        replies = []
        for each in filter(None, map(str.strip, command.split(";"))):
            header, _, arguments = each.partition(" ")
            if (reply := self.carry_out(short(header), header[-1] == "?", arguments)) is not None:
                replies.append(reply)
        return ";".join(replies) if replies else None

    def carry_out(self, header: str, asks: bool, arguments: str) -> str | None:
        if action := self._actions.get(f"{header}?" if asks else header):
            return action(arguments)
        held = self.values.get(header)
        if held is None:
            self.errors.append('-113,"Undefined header"')
        elif asks:
            return (
                f"{held:.6E}"
                if isinstance(held, float)
                else str(int(held) if held in (0, 1) else held)
            )
        elif (value := _parse(arguments, held)) is None or not self.allows(header, value):
            self.errors.append('-222,"Data out of range"')
        elif value != held:
            self.values[header] = value
            self.apply()
        return None

    def number(self, header: str) -> float:
        return float(self.values[header])


def _parse(text: str, like: Value) -> Value | None:
    word = text.strip().strip("\"'").upper()
    if isinstance(like, bool):
        return _SWITCH.get(word)
    return number_in(word) if isinstance(like, float) else word
