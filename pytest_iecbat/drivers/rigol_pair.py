"""A Rigol DP800 supply and a DL3000 load on the same sample, as one channel. Never both are on."""

from typing import Annotated

from pydantic import Field

from pytest_iecbat.config.files import Model, Positive
from pytest_iecbat.drivers.base import Driver, Identity, Reading, Setpoint, confirm
from pytest_iecbat.drivers.links import Part, TextLink
from pytest_iecbat.drivers.scpi import Scpi
from pytest_iecbat.errors import InstrumentError

_STEP = 0.001
"""Both take millivolts and milliamperes."""


class RigolSettings(Model):
    supply_output: Annotated[int, Field(ge=1, le=3)] = 1
    four_wire: bool = True
    """Whether the load's sense leads are on the sample. The supply has none."""
    low_range_a: Positive = 4.0
    """The load's lower current range: 4 A for a DL3021, 6 A for a DL3031."""


class RigolPair(Driver):
    protocol = "text"
    ports = 1
    parts = ("supply", "load")
    emulator = "pytest_iecbat.simulation.emulators.rigol_pair:RigolEmulator"
    settings_model = RigolSettings
    settings: RigolSettings

    def __init__(self, link: TextLink, settings: RigolSettings):
        super().__init__(link, settings)
        self._supply, self._load = (Scpi(Part(link, name)) for name in self.parts)

    def identify(self) -> Identity:
        supply, load = self._supply.identity("DP8"), self._load.identity("DL30")
        serial_numbers = f"{supply.serial_number} + {load.serial_number}"
        return Identity(f"{supply.model} + {load.model}", serial_numbers)

    def read(self, number: int) -> Reading:
        charging, sinking = self._selected().is_on(":OUTP?"), self._load.is_on(":INP?")
        if charging and sinking:
            self.stop(number)
            return self.read(number)._replace(alarm="that supply and load were both on")
        amps = self._supply.number(":MEAS:CURR?") if charging else 0.0
        amps -= self._load.number(":MEAS:CURR:DC?") if sinking else 0.0
        return Reading(self._load.number(":MEAS:VOLT:DC?"), amps, charging or sinking)

    def start(self, number: int, setpoint: Setpoint) -> None:
        self.stop(number)
        self._load.set(":SENS", "ON" if self.settings.four_wire else "OFF")
        if setpoint.current_a > 0:
            self._supply.set(":VOLT:PROT:LEV", setpoint.max_voltage_v, _STEP)
            self._supply.set(":VOLT:PROT:STAT", "ON")
            self._supply.set(":VOLT", setpoint.voltage_v, _STEP)
            self.set_current(number, setpoint.current_a)
            self._supply.set(":OUTP", "ON")
            return
        self._load.link.write(":FUNC CURR")
        if (mode := self._load.word(":FUNC?")) not in ("CC", "CURR"):
            raise InstrumentError(f"the load was set to constant current but is in mode {mode}")
        self._load.set(":CURR:VON", setpoint.voltage_v, _STEP)
        self._set_range(-setpoint.current_a)
        self.set_current(number, setpoint.current_a)
        self._load.set(":INP", "ON")

    def set_current(self, number: int, current_a: float) -> None:
        if current_a > 0:
            self._selected().set(":CURR", current_a, _STEP)
            return
        if -current_a > self._load.number(":CURR:RANG?"):
            self._set_range(-current_a)
        self._load.set(":CURR:LEV", -current_a, _STEP)

    def stop(self, number: int) -> None:
        try:
            self._load.switch_off(":INP")
        finally:
            self._selected().switch_off(":OUTP")

    def _selected(self) -> Scpi:
        """Each time, because a key on the panel selects another output."""
        self._supply.set(":INST:NSEL", self.settings.supply_output)
        return self._supply

    def _set_range(self, amps: float) -> None:
        low = amps <= self.settings.low_range_a
        self._load.link.write(f":CURR:RANG {'MIN' if low else 'MAX'}")
        if low:
            confirm("the range", self.settings.low_range_a, self._load.number(":CURR:RANG?"))
