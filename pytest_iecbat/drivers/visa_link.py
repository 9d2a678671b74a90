"""Text commands to any VISA resource, through PyVISA. It never searches for resources."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import pyvisa
from pyvisa.resources import MessageBasedResource

from pytest_iecbat.diagnostics import log
from pytest_iecbat.drivers.pace import Pace
from pytest_iecbat.errors import LinkError

T = TypeVar("T")
_SERIAL_ONLY = ("baud_rate", "data_bits", "parity", "stop_bits", "flow_control")


class VisaLink:
    def __init__(
        self,
        address: str,
        timeout_s: float,
        termination: str = "\n",
        write_termination: str | None = None,
        pause_s: float = 0.0,
        **attributes: Any,
    ):
        address, _, baud = address.partition("?baud=")
        if baud:
            if not (baud.isdecimal() and address.upper().startswith("ASRL")):
                raise ValueError("?baud= takes a whole number, after a resource like ASRL3::INSTR.")
            attributes["baud_rate"] = int(baud)
        try:
            parsed = pyvisa.rname.parse_resource_name(address)
        except pyvisa.rname.InvalidResourceName:
            raise ValueError(
                f"'{address}' is no VISA resource. Write one like TCPIP::host::5025::SOCKET."
            ) from None
        self._address = address
        self._failed = False
        serial = parsed.interface_type == "ASRL"
        self._pace = Pace(pause_s, timeout_s if serial else 0.0)
        if not serial:
            attributes = {k: v for k, v in attributes.items() if k not in _SERIAL_ONLY}
        self._resource: MessageBasedResource | None = None
        self._attributes = {
            "timeout": timeout_s * 1000,
            "open_timeout": int(timeout_s * 1000),
            "read_termination": termination,
            "write_termination": termination if write_termination is None else write_termination,
            "encoding": "latin-1",
            **attributes,
        }

    def write(self, command: str) -> None:
        """A write to a dead socket can seem to succeed: confirm with a query."""
        self._use(lambda resource: resource.write(command))

    def query(self, command: str) -> str:
        return self._use(lambda resource: resource.query(command))

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource:
            with suppress(pyvisa.Error, OSError):
                resource.close()

    def _use(self, action: Callable[[MessageBasedResource], T]) -> T:
        self._pace.wait()
        try:
            if not self._resource:
                manager = pyvisa.ResourceManager(os.environ.get("PYVISA_LIBRARY", "@py"))
                opened = manager.open_resource(self._address, **self._attributes)
                self._resource = cast(MessageBasedResource, opened)
            result = action(self._resource)
        except Exception as error:  # PyVISA-py raises a bare Exception when it cannot connect.
            # On an open link, a late reply would leave every later answer one behind.
            self.close()
            self._pace.failed()
            self._failed = True
            raise LinkError(f"no usable reply from {self._address}: {error}") from None
        if self._failed:
            self._failed = False
            log.info("Reconnected to %s.", self._address)
        self._pace.done()
        return result
