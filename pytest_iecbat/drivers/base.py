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
        """Switch off, and raise unless the instrument then says that it is off.

        It must work as the first call on a new link: the guardian calls it from another process.
        """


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


@runtime_checkable
class Relay(Protocol):
    """`start` closes it and `stop` opens it. Each raises unless it then says so."""

    def closed(self, number: int) -> bool: ...

    def start(self, number: int, setpoint: Setpoint | None = None) -> None: ...

    def stop(self, number: int) -> None: ...


class Driver:
    """The base of every driver. A subclass adds the methods of `Source`, `Climate` or `Meter`."""

    protocol: ClassVar[Literal["modbus", "text"]]
    link_defaults: ClassVar[dict[str, Any]] = {}
    """Keyword arguments of its link, such as `unit` or `termination`."""
    emulator: ClassVar[str] = ""
    """Its emulator, as `module:Class`."""
    settings_model: ClassVar[type[Model]] = Model
    """The keys that it takes under `settings` in the station file."""
    ports: ClassVar[int | None] = None
    """How many it has, so that no station file can give one output two numbers. None is any."""
    quantities: ClassVar[tuple[str, ...] | None] = None
    """What a meter measures. None leaves it to `measure` to refuse."""
    parts: ClassVar[tuple[str, ...]] = ()
    """If it is several text instruments, their names, in the order of their addresses."""

    def __init__(self, link: Any, settings: Any):
        self.link = link
        self.settings = settings

    @classmethod
    def port_count(cls, settings: Any) -> int | None:
        return cls.ports

    def identify(self) -> Identity:
        """Say what is there and check that it is usable. It changes no output."""
        raise NotImplementedError

    def units(self) -> str:
        """What it uses on the wire, if a setting or the model decides that."""
        return ""

    def watchdog(self) -> str:
        """How the instrument switches off when its host dies; empty if it does not."""
        return ""

    def close(self) -> None:
        self.link.close()


def to_celsius(value: float, fahrenheit: bool) -> float:
    return (value - 32) / 1.8 if fahrenheit else value


def from_celsius(celsius: float, fahrenheit: bool) -> float:
    return celsius * 1.8 + 32 if fahrenheit else celsius


def check_direction(setpoint: Setpoint, rest_v: float) -> None:
    """A voltage source drives current towards its voltage, whichever way was meant."""
    # A sample that has just been charged may rest a little above the charge voltage.
    charging = setpoint.current_a > 0
    if rest_v > 1.005 * setpoint.voltage_v if charging else rest_v < setpoint.voltage_v:
        raise InstrumentError(
            f"the sample rests at {rest_v:.4g} V, so {setpoint.voltage_v:g} V would "
            + ("discharge it" if charging else "charge it")
        )


def confirm(what: str, wanted: float, got: float, resolution: float = 0.0) -> None:
    """Raise unless a value that was written reads back."""
    if not abs(got - wanted) <= resolution + 1e-6 * abs(wanted):
        raise InstrumentError(f"{what} was set to {wanted:g} but reads back as {got:g}")
