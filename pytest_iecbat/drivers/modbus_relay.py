"""A Modbus relay board, such as Waveshare's, on which relay n is coil n - 1."""

from contextlib import suppress

from pytest_iecbat.drivers.base import Driver, Identity, Setpoint
from pytest_iecbat.drivers.links import ModbusLink
from pytest_iecbat.errors import InstrumentError, LinkError


class ModbusRelay(Driver):
    """`start` and `stop` are named as a source's, so whatever switches outputs off opens it too."""

    protocol = "modbus"
    emulator = "pytest_iecbat.simulation.emulators.modbus_relay:RelayEmulator"
    link: ModbusLink

    def identify(self) -> Identity:
        self.closed(1)
        return Identity(self.link.device_identification() or "Modbus relay board")

    def closed(self, number: int) -> bool:
        return self.link.read_coil(number - 1)

    def start(self, number: int, setpoint: Setpoint | None = None) -> None:
        self._switch(number, True)

    def stop(self, number: int) -> None:
        self._switch(number, False)

    def _switch(self, number: int, closed: bool) -> None:
        # The echo proves nothing: a relay that is linked to an input echoes and does not move.
        with suppress(LinkError):
            self.link.write_coil(number - 1, closed)
        if self.closed(number) != closed:
            state = "open" if closed else "closed"
            raise InstrumentError(f"relay {number} stays {state}. Check that it is in normal mode")
