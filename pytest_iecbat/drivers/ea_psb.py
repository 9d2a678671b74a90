"""EA PSB 9000 and PSB 10000 bidirectional supplies."""

import math
import struct
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, cast

from pytest_iecbat.drivers.base import Driver, Identity, Reading, Setpoint, confirm
from pytest_iecbat.drivers.links import ModbusLink, ModbusRefusal, TextLink, words_float
from pytest_iecbat.drivers.scpi import Scpi
from pytest_iecbat.errors import InstrumentError

MODEL, SERIAL_NUMBER, NOMINAL_V, NOMINAL_A = 1, 151, 121, 123
REMOTE, TERMINAL, ON_AFTER_MAINS, ON_AFTER_REMOTE = 402, 405, 407, 425
SINK_POWER, SINK_CURRENT, VOLTAGE, SOURCE_CURRENT, SOURCE_POWER = 498, 499, 500, 501, 502
STATE, ACTUAL = 505, 507
OVP, SOURCE_OCP, SINK_OCP = 550, 553, 569
FULL, MOST_SET, MOST_THRESHOLD = 0xCCCC, 0xD0E5, 0xE147
IS_ON, SINKING, ALARM = 1 << 7, 1 << 12, 1 << 15
ALARMS = {16: "OVP", 17: "OCP", 18: "OPP", 19: "overtemperature", 21: "mains failure"}
REFUSALS = {7: "another interface has control of it", 0x17: "it is locked to local control"}
_LONGEST_WATCHDOG_S = 36000


class Nominal(NamedTuple):
    volts: float
    amps: float


class EaPsb(Driver):
    protocol = "modbus"
    ports = 1
    # It closes a socket that has been idle for 5 s.
    link_defaults = {"unit": 0, "pause_s": 0.015, "idle_s": 4.0}
    emulator = "pytest_iecbat.simulation.emulators.ea_psb:EaEmulator"
    link: ModbusLink

    def identify(self) -> Identity:
        model = self._text(MODEL)
        if "PSB" not in model:
            raise InstrumentError(f"it is a '{model}', not a PSB")
        return Identity(f"EA {model}", self._text(SERIAL_NUMBER))

    def units(self) -> str:
        return f"shares of {self._nominal.volts:g} V and {self._nominal.amps:g} A"

    def watchdog(self) -> str:
        return "interface monitoring, armed with each step" if self._scpi else ""

    def read(self, number: int) -> Reading:
        nominal, state = self._nominal, self._state()
        volts, amps, _ = self.link.read_registers(ACTUAL, 3)
        raised = ", ".join(name for bit, name in ALARMS.items() if state >> bit & 1)
        return Reading(
            volts * nominal.volts / FULL,
            (-amps if state & SINKING else amps) * nominal.amps / FULL,
            bool(state & IS_ON),
            alarm=raised or ("an alarm" if state & ALARM else ""),
        )

    def start(self, number: int, setpoint: Setpoint) -> None:
        nominal = self._nominal
        self._take_control()
        self._keep_off(ON_AFTER_REMOTE)
        with suppress(ModbusRefusal):  # The PSB 9000 may lack it.
            self._keep_off(ON_AFTER_MAINS)
        if scpi := self._scpi:
            scpi.set("SYST:COMM:MON:TIM", min(math.ceil(setpoint.watchdog_s), _LONGEST_WATCHDOG_S))
            scpi.set("SYST:COMM:MON:ACT", "ON")
        for address, share in (
            (OVP, setpoint.max_voltage_v / nominal.volts),
            (SOURCE_OCP, setpoint.max_current_a / nominal.amps),
            (SINK_OCP, setpoint.max_current_a / nominal.amps),
        ):
            self._write("a trip level", address, min(round(FULL * share), MOST_THRESHOLD))
        # The voltage decides the direction. With no current for the other one, it cannot turn.
        self._write(
            "the idle current", SINK_CURRENT if setpoint.current_a > 0 else SOURCE_CURRENT, 0
        )
        self._write("the voltage", VOLTAGE, _counts(setpoint.voltage_v, nominal.volts, "V"))
        self._write("the source power", SOURCE_POWER, FULL)
        self._write("the sink power", SINK_POWER, FULL)
        self.set_current(number, setpoint.current_a)
        self.link.write_coil(TERMINAL, True)
        confirm("the DC terminal", 1, self.link.read_coil(TERMINAL))

    def set_current(self, number: int, current_a: float) -> None:
        counts = _counts(abs(current_a), self._nominal.amps, "A")
        self._write("the current", SOURCE_CURRENT if current_a > 0 else SINK_CURRENT, counts)

    def stop(self, number: int) -> None:
        why = ""
        try:
            self._take_control()
            self.link.write_coil(TERMINAL, False)
        except InstrumentError as error:
            why = f": {error}"
        if self._state() & IS_ON:
            raise InstrumentError(f"its DC terminal is still on{why}")

    @cached_property
    def _nominal(self) -> Nominal:
        words = (self.link.read_registers(address, 2) for address in (NOMINAL_V, NOMINAL_A))
        nominal = Nominal(*(words_float(each, "high-first") for each in words))
        if not all(0 < value < math.inf for value in nominal):
            raise InstrumentError(f"its ratings read {nominal.volts:g} V and {nominal.amps:g} A")
        return nominal

    @property
    def _scpi(self) -> Scpi | None:
        """The watchdog is documented for SCPI alone, which port 502 does not carry."""
        mixed = getattr(self.link, "carries_text", False)
        return Scpi(cast(TextLink, self.link)) if mixed else None

    def _take_control(self) -> None:
        try:
            self.link.write_coil(REMOTE, True)
        except ModbusRefusal as refusal:
            raise InstrumentError(REFUSALS.get(refusal.code, str(refusal))) from None

    def _keep_off(self, coil: int) -> None:
        if self.link.read_coil(coil):
            self.link.write_coil(coil, False)
            confirm(f"coil {coil}", 0, self.link.read_coil(coil))

    def _write(self, what: str, address: int, counts: int) -> None:
        self.link.write_register(address, counts)
        confirm(f"{what} (register {address})", counts, self.link.read_registers(address, 1)[0])

    def _state(self) -> int:
        high, low = self.link.read_registers(STATE, 2)
        return high << 16 | low

    def _text(self, address: int) -> str:
        raw = struct.pack(">20H", *self.link.read_registers(address, 20))
        return raw.partition(b"\0")[0].decode("latin-1").strip()


def _counts(value: float, nominal: float, unit: str) -> int:
    if not 0 <= (counts := round(FULL * value / nominal)) <= MOST_SET:
        raise InstrumentError(f"{value:g} {unit} is outside its rating of {nominal:g} {unit}")
    return counts
