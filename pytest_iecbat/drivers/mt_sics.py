"""A balance that speaks Mettler Toledo's MT-SICS."""

import re

from pytest_iecbat.drivers.base import Driver, Identity
from pytest_iecbat.drivers.links import TextLink
from pytest_iecbat.errors import InstrumentError, SensorError

_STABLE = re.compile(r"S S +(-?) *(\d+(?:\.\d*)?) +(\S+)")
_GRAMS = {"g": 1.0, "kg": 1000.0, "mg": 0.001, "ct": 0.2, "lb": 453.59237, "oz": 28.349523125}
_NO_WEIGHT = {"S I": "is busy or does not settle", "S +": "is overloaded", "S -": "is underloaded"}


class MtSicsBalance(Driver):
    protocol = "text"
    link_defaults = {"termination": "\r\n"}
    emulator = "pytest_iecbat.simulation.emulators.mt_sics:BalanceEmulator"
    link: TextLink

    def identify(self) -> Identity:
        return Identity(self._text("I2"), self._text("I4"))

    def measure(self, number: int, quantity: str) -> float:
        if quantity != "mass_g":
            raise InstrumentError(f"a balance measures mass, not {quantity}")
        reply = self.link.query("S").strip()
        if reply in _NO_WEIGHT:
            raise SensorError(f"the balance {_NO_WEIGHT[reply]}")
        if not (found := _STABLE.fullmatch(reply)):
            raise self._out_of_step("S", reply)
        sign, digits, unit = found.groups()
        if unit not in _GRAMS:
            raise InstrumentError(f"the balance weighs in '{unit}'. Set it to grams")
        return float(sign + digits) * _GRAMS[unit]

    def _text(self, command: str) -> str:
        reply = self.link.query(command).strip()
        if not reply.startswith(f"{command} A "):
            raise self._out_of_step(command, reply)
        return " ".join(reply[4:].replace('"', " ").split())

    def _out_of_step(self, command: str, reply: str) -> InstrumentError:
        # A balance also speaks unasked, as when it is switched on. The reply may still be to come.
        self.link.close()
        return InstrumentError(f"the balance answers '{command}' with '{reply}'")
