"""The Pfeiffer TPG 26x and 36x gauge controllers. A port's number is that of its gauge."""

from pytest_iecbat.drivers.base import Driver, Identity
from pytest_iecbat.drivers.links import TextLink
from pytest_iecbat.errors import InstrumentError, SensorError

ETX, ENQ, ACK, NAK = "\x03", "\x05", "\x06", "\x15"
_KILOPASCALS = {"0": 0.1, "1": 101.325 / 760, "2": 0.001, "3": 101.325 / 760e3, "4": 0.1}
"""By the code for mbar, Torr, Pa, micron and hPa."""
_STATUS = {
    "1": "is below its range",
    "2": "is above its range",
    "3": "has a sensor error",
    "4": "is switched off",
    "5": "has no sensor",
    "6": "cannot be identified",
}


class PfeifferTpg(Driver):
    protocol = "text"
    link_defaults = {"termination": "\r\n", "write_termination": ""}
    emulator = "pytest_iecbat.simulation.emulators.pfeiffer_tpg:GaugeEmulator"
    link: TextLink

    def identify(self) -> Identity:
        self._kilopascals()
        return Identity(f"Pfeiffer TPG, firmware {self._ask('PNR')}, gauges {self._ask('TID')}")

    def measure(self, number: int, quantity: str) -> float:
        if quantity != "pressure_kpa":
            raise InstrumentError(f"a gauge measures pressure, not {quantity}")
        factor = self._kilopascals()
        status, _, value = (reply := self._ask(f"PR{number}")).partition(",")
        # A number comes with every status, and means nothing unless the status is 0.
        if status in _STATUS:
            raise SensorError(f"gauge {number} {_STATUS[status]}")
        try:
            return round({"0": factor}[status] * float(value), 12)
        except (KeyError, ValueError):
            raise InstrumentError(f"gauge {number} reads '{reply}', which is no pressure") from None

    def _kilopascals(self) -> float:
        """Read each time: the unit can be changed at the panel in the middle of a test."""
        if (unit := self._ask("UNI")) not in _KILOPASCALS:
            raise InstrumentError(f"its unit has the code '{unit}'. Set it to mbar, Torr or Pa")
        return _KILOPASCALS[unit]

    def _ask(self, mnemonic: str) -> str:
        reply = self.link.query(f"{mnemonic}\r")
        if reply not in (ACK, NAK):
            # It streams readings from power-up until it is spoken to. Drop those, and ask again.
            self.link.close()
            self.link.write(ETX)
            reply = self.link.query(f"{mnemonic}\r")
        if reply != ACK:
            raise InstrumentError(f"the gauge controller does not accept '{mnemonic}'")
        return self.link.query(ENQ).strip()
