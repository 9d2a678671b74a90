"""What the bench asks of an instrument. Drivers block; the bench gives each a thread."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, runtime_checkable

from pytest_iecbat.config.files import Model
from pytest_iecbat.errors import InstrumentError

EMULATED = "EMULATED"
"""Every emulator has this in its identity, and it marks the evidence as simulated."""


@dataclass(frozen=True)
class Identity:
    model: str
    serial_number: str = ""

    @property
    def emulated(self) -> bool:
        return EMULATED in self.model + self.serial_number


@dataclass(frozen=True)
class Setpoint:
    current_a: float
    """Positive charges."""
    voltage_v: float
    """The source drives the current until the sample is at this voltage, then holds it."""
    max_voltage_v: float
    min_voltage_v: float
    max_current_a: float
    max_temperature_c: float
    """Trip levels, for an instrument that has them."""
    watchdog_s: float
    """The silence after which an instrument that can should switch off."""


class Reading(NamedTuple):
    voltage_v: float
    current_a: float
    on: bool
    """Whether the output is on as `start` left it."""
    surface_c: float | None = None
    alarm: str = ""


class Air(NamedTuple):
    temperature_c: float
    alarm: str = ""


@runtime_checkable
class Source(Protocol):
    """An instrument with cycler channels, numbered from 1. Every write is read back."""

    def read(self, number: int) -> Reading: ...

    def start(self, number: int, setpoint: Setpoint) -> None: ...

    def set_current(self, number: int, current_a: float) -> None:
        """Change the current of a running output, in the same direction, with no break."""

    def stop(self, number: int) -> None:
        """Switch off, and raise unless the instrument then says that it is off."""


@runtime_checkable
class Climate(Protocol):
    """A chamber, or a room with a thermometer."""

    def read_air(self, number: int) -> Air: ...

    def set_temperature(self, number: int, temperature_c: float) -> None:
        """Set it and make the chamber run. Asking for what is already so changes nothing."""


@runtime_checkable
class Meter(Protocol):
    def measure(self, number: int, quantity: str) -> float:
        """A reading in the quantity's unit. A fault or an over-range raises `SensorError`."""


class Driver:
    """The base of every driver. A subclass adds the methods of `Source`, `Climate` or `Meter`."""

    protocol: ClassVar[Literal["modbus", "text"]]
    link_defaults: ClassVar[dict[str, Any]] = {}
    """Keyword arguments of its link, such as `unit` or `termination`."""
    emulator: ClassVar[str] = ""
    """Its emulator, as `module:Class`."""
    settings_model: ClassVar[type[Model]] = Model
    """The keys that it takes under `settings` in the station file."""

    def __init__(self, link: Any, settings: Any):
        self.link = link
        self.settings = settings

    def identify(self) -> Identity:
        """Say what is there and check that it is usable. It changes no output."""
        raise NotImplementedError

    def watchdog(self) -> str:
        """How the instrument switches off when its host dies; empty if it does not."""
        return ""

    def close(self) -> None:
        self.link.close()


def confirm(what: str, wanted: float, got: float, resolution: float = 0.0) -> None:
    """Raise unless a value that was written reads back."""
    if not abs(got - wanted) <= resolution + 1e-6 * abs(wanted):
        raise InstrumentError(f"{what} was set to {wanted:g} but reads back as {got:g}")
