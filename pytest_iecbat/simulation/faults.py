"""What `[[simulation.faults]]` can ask for, and the faults of a link in memory."""

from collections.abc import Callable, Collection
from typing import Any

from pytest_iecbat.config.files import suggest
from pytest_iecbat.config.station import Fault, Station
from pytest_iecbat.drivers.links import ModbusRefusal
from pytest_iecbat.errors import LinkError
from pytest_iecbat.simulation.emulators.base import Emulator, ModbusEmulator
from pytest_iecbat.simulation.world import LINK_FAULTS

DEVICE_FAILURE = 4
_OF_A_CHAMBER = ("drift", "stuck", "alarm")
_OF_A_CHANNEL = (
    "current_error",
    "frozen",
    "over_range",
    "hot",
    "empty_holder",
    "reversed",
    "welded",
)
_KINDS = (*LINK_FAULTS, "reboot", "open_thermocouple", *_OF_A_CHAMBER, *_OF_A_CHANNEL)


def objection(fault: Fault, station: Station, emulator: Emulator) -> str | None:
    """Why a fault would do nothing, which would make a rehearsal look better than it is."""
    kind, name = fault.kind, fault.instrument
    known: Collection[str] = (*_KINDS, *emulator.fault_kinds)
    if kind not in known:
        return f"kind: unknown kind '{kind}'. {suggest(kind, known)}"
    if kind == "exception" and not isinstance(emulator, ModbusEmulator):
        return f"kind: '{name}' does not speak Modbus. Use 'garbled' or 'dropped'."
    if kind == "driver_error" and station.simulation and station.simulation.link != "memory":
        return "kind: no socket can carry a 'driver_error'. Write link = \"memory\"."
    if kind in (*LINK_FAULTS, "reboot") and fault.number:
        return f"number: '{kind}' strikes a whole instrument. Remove the number."
    if kind in LINK_FAULTS and not 0 <= fault.size <= 1:
        return "size: give the share of requests that fail, from 0 to 1."
    if kind in ("drift", "current_error", "hot") and not fault.size:
        return f"size: '{kind}' needs a size. Add one."
    for kinds, what, ports in (
        (_OF_A_CHAMBER, "chamber", station.chambers),
        (_OF_A_CHANNEL, "channel", station.single_channels()),
    ):
        numbers = [port.number for port in ports.values() if port.instrument == name]
        if kind in kinds and kind not in emulator.fault_kinds:
            if not numbers:
                return f"instrument: '{kind}' is a fault of a {what}, and '{name}' has none."
            if fault.number not in (None, *numbers):
                return f"number: '{name}' has no {what} {fault.number}. Correct it."
    return None


def garble(text: str) -> str:
    """As noise on a serial line would: every third character has a bit flipped."""
    return "".join(c if i % 3 else chr(ord(c) ^ 0x80) for i, c in enumerate(text))


class FaultyLink:
    """Stands between a driver and its emulator, and fails as the real links do on the wire."""

    def __init__(self, emulator: Emulator):
        self._emulator = emulator

    def close(self) -> None:
        """In memory there is no link to close."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        emulator, request = self._emulator, getattr(self._emulator, name)

        def send(*args: Any, **keywords: Any) -> Any:
            kind = emulator.link_fault()
            if kind == "dropped":
                raise LinkError(f"no usable reply from {emulator.name}: the link is down")
            if kind == "driver_error":
                raise ValueError("a simulated bug in the driver")
            if kind == "exception":
                raise ModbusRefusal(DEVICE_FAILURE, args[0] if args else 0)
            reply = request(*args, **keywords)
            if kind is None or name == "write":
                return reply
            if kind == "garbled" and name == "query":
                return garble(reply)
            raise LinkError(f"no usable reply from {emulator.name}: it was {kind}")

        setattr(self, name, send)
        return send
