"""Binder chambers with the MB2 controller."""

from pytest_iecbat.drivers.base import Air, Driver, Identity, confirm
from pytest_iecbat.drivers.links import ModbusLink, float_words, words_float

TEMPERATURE, ACTIVE_SETPOINT, SETPOINT = 0x1004, 0x10B2, 0x114C
MODE, SET_MODE, IDLE = 0x1292, 0x1158, 0b10


class BinderMB2(Driver):
    protocol = "modbus"
    ports = 1
    emulator = "pytest_iecbat.simulation.emulators.modbus_chambers:BinderEmulator"
    link: ModbusLink

    def identify(self) -> Identity:
        self.read_air(1)
        return Identity(f"Binder MB2 {self.link.device_identification()}".strip())

    def read_air(self, number: int) -> Air:
        return Air(self._float(TEMPERATURE))

    def set_temperature(self, number: int, temperature_c: float) -> None:
        if not abs(self._float(ACTIVE_SETPOINT) - temperature_c) <= 0.05:
            self.link.write_registers(SETPOINT, float_words(temperature_c, "low-first"))
            confirm("the temperature", temperature_c, self._float(ACTIVE_SETPOINT), 0.05)
        if (mode := self._mode()) & IDLE:
            self.link.write_registers(SET_MODE, [mode & ~IDLE])
            confirm("the idle bit", 0, self._mode() & IDLE)

    def _mode(self) -> int:
        return self.link.read_registers(MODE, 1)[0]

    def _float(self, address: int) -> float:
        return words_float(self.link.read_registers(address, 2), "low-first")
