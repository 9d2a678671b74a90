"""A source and sink that knows just the commands of the station file.

So it rehearses the file's logic, and cannot show that the real instrument has these commands.
"""

import math
import re
from collections.abc import Callable

from pytest_iecbat.drivers.scpi import number_in
from pytest_iecbat.drivers.scpi_source import ScpiSourceSettings, variable_in
from pytest_iecbat.simulation.emulators.base import Output, TextEmulator
from pytest_iecbat.simulation.emulators.scpi import ScpiEmulator, Value, hold_voltage, short


class ScpiSourceEmulator(TextEmulator):
    def power_on(self) -> None:
        super().power_on()
        self.channels: dict[int, _Channel] = {}

    def tick(self) -> None:
        for channel in self.channels.values():
            channel.tick()

    def answer(self, command: str) -> str | None:
        listed = re.search(r"[ ,]\(@(\d+)\)$", command)
        number = int(listed[1]) if listed else 1
        if number not in self.channels:
            self.channels[number] = _Channel(self, self.output(number))
        reply = self.channels[number].answer(command[: listed.start()] if listed else command)
        self.channels[number].heard_s = self.world.clock.now()
        return reply


class _Channel(ScpiEmulator):
    identity = "SCPI,source"
    settings: ScpiSourceSettings

    def __init__(self, whole: ScpiSourceEmulator, stage: Output):
        self._stage = stage
        self.heard_s = math.inf
        super().__init__(whole.world, whole.name, whole.settings)

    def defaults(self) -> dict[str, Value]:
        values: dict[str, Value] = {short(self.settings.output): False}
        for header, text in (*self.settings.program(True), *self.settings.program(False)):
            numeric = variable_in(text) or number_in(text) is not None
            values[short(header)] = 0.0 if numeric else False if text in ("ON", "OFF") else "NONE"
        return values

    def actions(self) -> dict[str, Callable[[str], str | None]]:
        settings, measure = self.settings, self._stage.measure
        sign = 1 if settings.positive_current == "charges" else -1
        return {
            **{short(command.split()[0]): lambda _: None for command in settings.remote},
            _asked(settings.alarm or "*STB?"): lambda _: "0",
            _asked(settings.measure_voltage): lambda _: f"{measure()[0]:.6E}",
            _asked(settings.measure_current): lambda _: f"{sign * measure()[1]:.6E}",
        }

    def tick(self) -> None:
        if self.world.clock.now() - self.heard_s > (self._held("watchdog_s", True) or math.inf):
            self.values[short(self.settings.output)] = False
            self.apply()

    def apply(self) -> None:
        if not self.values[short(self.settings.output)]:
            self._stage.switch_off()
            return
        charging = self._is_set_to(True) or not self._is_set_to(False)
        if signed_a := self._held("current_a", charging):
            self._stage.drive(signed_a, self._held("voltage_v", signed_a > 0))
        else:
            limits_a = self._held("amps", True), self._held("amps", False)
            hold_voltage(self._stage, self._held("voltage_v", charging), *limits_a)

    def _is_set_to(self, charging: bool) -> bool:
        """Whether the keywords that select this direction, such as a mode, are in place."""
        return all(
            self.values[short(header)] == text.upper()
            for header, text in self.settings.program(charging)
            if isinstance(self.values[short(header)], str)
        )

    def _held(self, variable: str, charging: bool) -> float:
        for header, text in self.settings.program(charging):
            if variable_in(text) == variable:
                return self.number(short(header)) * (-1 if text.startswith("-") else 1)
        return 0.0


def _asked(query: str) -> str:
    return f"{short(query.split()[0])}?"
