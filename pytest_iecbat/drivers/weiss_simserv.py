"""Weiss and Vötsch chambers, by the SimServ protocol."""

from pytest_iecbat.drivers.base import Air, Driver, Identity, confirm
from pytest_iecbat.drivers.links import TextLink
from pytest_iecbat.drivers.scpi import number_in, unexpected
from pytest_iecbat.errors import InstrumentError

SEPARATOR = "\xb6"
STATUS, SET, SETPOINT, TEMPERATURE, MANUAL, TYPE = 10012, 11001, 11002, 11004, 14001, 99997
RUNNING, ALARM = 2, 8
REFUSALS = {"-5": "unknown command", "-6": "bad parameters", "-8": "unreadable"}


class WeissSimServ(Driver):
    protocol = "text"
    ports = 1
    link_defaults = {"termination": "\r\n", "write_termination": "\r"}
    emulator = "pytest_iecbat.simulation.emulators.text_chambers:WeissEmulator"
    link: TextLink

    def identify(self) -> Identity:
        return Identity(f"Weiss {self._ask(TYPE, 1)}")

    def read_air(self, number: int) -> Air:
        alarm = "an alarm" if int(self._number(STATUS)) & ALARM else ""
        return Air(self._number(TEMPERATURE, 1), alarm)

    def set_temperature(self, number: int, temperature_c: float) -> None:
        wanted = round(temperature_c, 1)
        if not abs(self._number(SETPOINT, 1) - wanted) <= 0.01:
            self._ask(SET, 1, f"{wanted:.1f}")
            confirm("the temperature", wanted, self._number(SETPOINT, 1), 0.01)
        if not int(self._number(STATUS)) & RUNNING:
            self._ask(MANUAL, 1, 1)
            confirm("the running bit", RUNNING, int(self._number(STATUS)) & RUNNING)

    def _number(self, command: int, *arguments: object) -> float:
        if (value := number_in(reply := self._ask(command, *arguments))) is None:
            raise unexpected(self.link, str(command), reply)
        return value

    def _ask(self, command: int, *arguments: object) -> str:
        request = SEPARATOR.join(map(str, (command, 1, *arguments)))
        status, _, values = self.link.query(request).strip().partition(SEPARATOR)
        if status != "1":
            raise InstrumentError(f"it refused command {command}: {REFUSALS.get(status, status)}")
        return values
