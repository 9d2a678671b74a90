"""Keithley 2450, 2460 and 2461 SourceMeters, as a voltage source with a current limit.

It never sends *RST, which would restore an off state that drains the sample.
"""

from pytest_iecbat.config.files import Model, Positive
from pytest_iecbat.drivers.base import Driver, Identity, Reading, Setpoint, check_direction
from pytest_iecbat.drivers.links import TextLink
from pytest_iecbat.drivers.scpi import Scpi, number_in
from pytest_iecbat.errors import InstrumentError

READ = ':READ? "defbuffer1", SOUR, READ'
OFF_STATES = (":OUTP:VOLT:SMOD", ":OUTP:CURR:SMOD")


class KeithleySettings(Model):
    four_wire: bool = True
    max_voltage_v: Positive = 20.0
    """Above any sample that is ever connected: the limit while a rest voltage is read."""


class Keithley2450(Driver):
    protocol = "text"
    ports = 1
    emulator = "pytest_iecbat.simulation.emulators.keithley_2450:KeithleyEmulator"
    settings_model = KeithleySettings
    settings: KeithleySettings

    def __init__(self, link: TextLink, settings: KeithleySettings):
        super().__init__(link, settings)
        self._scpi = Scpi(link)

    def identify(self) -> Identity:
        identity = self._scpi.identity("2450", "2460", "2461")
        if (language := self._scpi.word("*LANG?")) != "SCPI":
            raise InstrumentError(f"its command set is {language}. Set it to SCPI at the panel")
        self._check_protection()
        return identity

    def read(self, number: int) -> Reading:
        if not self._scpi.is_on(":OUTP?"):
            return Reading(self._rest_voltage_v(), 0.0, False)
        sourced, measured = self._scpi.numbers(READ, 2)
        if self._scpi.word(":SOUR:FUNC?").startswith("VOLT"):
            return Reading(sourced, measured, True)
        return Reading(measured, sourced, False)

    def start(self, number: int, setpoint: Setpoint) -> None:
        if setpoint.max_voltage_v > self.settings.max_voltage_v:
            raise InstrumentError(
                f"the sample may reach {setpoint.max_voltage_v:g} V. Raise settings.max_voltage_v"
            )
        check_direction(setpoint, self._rest_voltage_v())
        self._select("VOLT", "CURR")
        self._scpi.set(":SOUR:VOLT", setpoint.voltage_v)
        self.set_current(number, setpoint.current_a)
        self._scpi.set(":OUTP", "ON")

    def set_current(self, number: int, current_a: float) -> None:
        self._scpi.set(":SOUR:VOLT:ILIM", abs(current_a), 1e-4 * abs(current_a))

    def stop(self, number: int) -> None:
        try:
            self._scpi.switch_off(":OUTP")
        finally:
            for header in OFF_STATES:
                self._scpi.set(header, "HIMP")

    def _rest_voltage_v(self) -> float:
        """With the output off its relay is open, so it is switched on for a moment at 0 A."""
        self.stop(1)
        self._check_protection()
        self._select("CURR", "VOLT")
        self._scpi.set(":SOUR:CURR", 0.0)
        self._scpi.set(":SOUR:CURR:VLIM", self.settings.max_voltage_v)
        try:
            self._scpi.set(":OUTP", "ON")
            return self._scpi.numbers(READ, 2)[1]
        finally:
            self._scpi.switch_off(":OUTP")

    def _select(self, source: str, sense: str) -> None:
        self._scpi.set(":SOUR:FUNC", source)
        self._scpi.set(":SENS:FUNC", f'"{sense}"')
        self._scpi.set(f":SOUR:{source}:RANG:AUTO", "ON")
        self._scpi.set(f":SOUR:{source}:READ:BACK", "ON")
        self._scpi.set(f":SENS:{sense}:RANG:AUTO", "ON")
        self._scpi.set(f":SENS:{sense}:RSEN", "ON" if self.settings.four_wire else "OFF")

    def _check_protection(self) -> None:
        """A limit below the sample's voltage would draw all the current that it can."""
        level_v = number_in(self._scpi.word(":SOUR:VOLT:PROT?").removeprefix("PROT"))
        if level_v is not None and level_v < self.settings.max_voltage_v:
            raise InstrumentError(
                f"its overvoltage protection of {level_v:g} V is below settings.max_voltage_v. "
                "Raise the one or lower the other"
            )
