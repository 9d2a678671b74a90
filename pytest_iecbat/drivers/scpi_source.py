"""A source and sink whose SCPI commands are given in the station file."""

import re
from dataclasses import fields
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from pytest_iecbat.config.files import Model, Name, NonNegative, suggest
from pytest_iecbat.drivers.base import Driver, Identity, Reading, Setpoint, check_direction
from pytest_iecbat.drivers.links import TextLink
from pytest_iecbat.drivers.scpi import Scpi, number_in
from pytest_iecbat.errors import InstrumentError

CURRENTS = ("current_a", "amps")
"""Signed, and its size."""
VARIABLES = ("amps", *(field.name for field in fields(Setpoint)))


def variable_in(value: str) -> str | None:
    found = re.fullmatch(r"-?\{(\w+)\}", value)
    return found[1] if found else None


def _known(value: str) -> str:
    if re.search("[{}]", value) and (name := variable_in(value) or value) not in VARIABLES:
        raise ValueError(f"unknown variable '{name}'. {suggest(name, VARIABLES)}")
    return value


Program = dict[Name, Annotated[Name, AfterValidator(_known)]]
"""Headers with their values, in the order in which they are set and read back."""


class ScpiSourceSettings(Model):
    measure_voltage: Name = "MEAS:VOLT?"
    measure_current: Name = "MEAS:CURR?"
    positive_current: Literal["charges", "discharges"] = "charges"
    output: Name = "OUTP"
    alarm: Name | None = None
    """A query that gives 0 while all is well."""
    remote: tuple[Name, ...] = ()
    """Commands that take control of it, sent before each start and stop."""
    channel_list: bool = False
    """Whether every command ends with the channel's number, as in (@1)."""
    resolution: NonNegative = 0.001
    """How far a number may read back from what was written."""
    common: Program = {}
    charge: Program
    discharge: Program

    def program(self, charging: bool) -> list[tuple[str, str]]:
        return [*self.common.items(), *(self.charge if charging else self.discharge).items()]

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        for name in ("charge", "discharge"):
            program = self.program(name == "charge")
            used = {variable_in(value) for _, value in program}
            if "voltage_v" not in used or not used & set(CURRENTS):
                raise ValueError(
                    f"{name} must set {{voltage_v}}, and {{amps}} or {{current_a}}. Add them."
                )
            if any(_bare(header) == _bare(self.output) for header, _ in program):
                raise ValueError(f"{name} sets {self.output}, which the driver does. Remove it.")
        return self


def _bare(header: str) -> str:
    return header.upper().lstrip(":")


class ScpiSource(Driver):
    protocol = "text"
    emulator = "pytest_iecbat.simulation.emulators.scpi_source:ScpiSourceEmulator"
    settings_model = ScpiSourceSettings
    settings: ScpiSourceSettings

    def __init__(self, link: TextLink, settings: ScpiSourceSettings):
        super().__init__(link, settings)
        self._scpi = Scpi(link)

    @classmethod
    def port_count(cls, settings: ScpiSourceSettings) -> int | None:
        return None if settings.channel_list else 1

    def identify(self) -> Identity:
        return self._scpi.identity()

    def watchdog(self) -> str:
        armed = all(
            "{watchdog_s}" in dict(self.settings.program(c)).values() for c in (True, False)
        )
        return "as the station file programs it, armed with each step" if armed else ""

    def read(self, number: int) -> Reading:
        settings, scpi = self.settings, self._scpi
        on = scpi.is_on(self._query(f"{settings.output}?", number))
        volts = scpi.number(self._query(settings.measure_voltage, number))
        amps = scpi.number(self._query(settings.measure_current, number))
        code = scpi.number(self._query(settings.alarm, number)) if settings.alarm else 0
        sign = 1 if settings.positive_current == "charges" else -1
        return Reading(volts, sign * amps, on, alarm=f"status {code:g}" if code else "")

    def start(self, number: int, setpoint: Setpoint) -> None:
        self.stop(number)
        check_direction(setpoint, self.read(number).voltage_v)
        values = {**vars(setpoint), "amps": abs(setpoint.current_a)}
        for header, value in self.settings.program(setpoint.current_a > 0):
            self._set(number, header, value, values)
        self._set(number, self.settings.output, "ON", values)

    def set_current(self, number: int, current_a: float) -> None:
        for header, value in self.settings.program(current_a > 0):
            if variable_in(value) in CURRENTS:
                self._set(number, header, value, {"current_a": current_a, "amps": abs(current_a)})

    def stop(self, number: int) -> None:
        try:
            for command in self.settings.remote:
                self.link.write(command)
        except InstrumentError:
            self.link.close()
        self._scpi.switch_off(self.settings.output, self._channel(number))

    def _set(self, number: int, header: str, text: str, values: dict[str, float]) -> None:
        value = number_in(text)
        if name := variable_in(text):
            value = -values[name] if text.startswith("-") else values[name]
        resolution, channel = self.settings.resolution, self._channel(number)
        self._scpi.set(header, text if value is None else value, resolution, channel)

    def _channel(self, number: int) -> str:
        return f"(@{number})" if self.settings.channel_list else ""

    def _query(self, query: str, number: int) -> str:
        return f"{query} {self._channel(number)}".strip()
