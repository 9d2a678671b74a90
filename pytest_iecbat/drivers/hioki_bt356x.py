"""Hioki BT356x and 3561 battery testers: resistance at 1 kHz, and voltage."""

from pytest_iecbat.drivers.base import Driver, Identity
from pytest_iecbat.drivers.scpi import Scpi
from pytest_iecbat.errors import InstrumentError, SensorError

SET_UP = (":SYST:HEAD OFF", ":FUNC RV", ":TRIG:SOUR IMM", ":INIT:CONT OFF", ":AUT 1")
FIELDS = ("ac_resistance_ohm", "voltage_v")
OVER_RANGE, FAULT = 1e9, 1e10
_ERROR_BITS = 0b111100


class HiokiBT356x(Driver):
    protocol = "text"
    ports = 1
    quantities = FIELDS
    link_defaults = {"termination": "\r\n"}
    emulator = "pytest_iecbat.simulation.emulators.hioki_bt356x:HiokiEmulator"

    def identify(self) -> Identity:
        return Scpi(self.link).identity("356")

    def measure(self, number: int, quantity: str) -> float:
        if quantity not in FIELDS:
            raise InstrumentError(f"it measures {' and '.join(FIELDS)}, not {quantity}")
        scpi = Scpi(self.link)
        for command in ("*CLS", *SET_UP):
            self.link.write(command)
        if status := int(scpi.number("*ESR?")) & _ERROR_BITS:
            raise InstrumentError(f"it refused its set-up, with event status {status}")
        value = scpi.numbers(":READ?", 2)[FIELDS.index(quantity)]
        if value >= FAULT:
            raise SensorError("the tester reports a measurement fault. Check all four probes")
        if abs(value) >= OVER_RANGE:
            raise SensorError(f"{quantity} is over the tester's range")
        return value
