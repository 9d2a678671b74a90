"""The station file: which instruments there are, and how they are wired."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pytest_iecbat.config.files import (
    BUNDLED,
    Count,
    Model,
    Name,
    NonNegative,
    Number,
    Positive,
    parse_toml,
    read_text,
    suggest,
    validate,
)
from pytest_iecbat.config.passwords import hide_password, secrets_in
from pytest_iecbat.diagnostics import keep_secret
from pytest_iecbat.errors import ConfigError

Quantity = Literal[
    "voltage_v",
    "current_a",
    "temperature_c",
    "ac_resistance_ohm",
    "mass_g",
    "pressure_kpa",
    "length_mm",
]
QUANTITIES = {
    "V": "voltage_v",
    "A": "current_a",
    "°C": "temperature_c",
    "Ω": "ac_resistance_ohm",
    "g": "mass_g",
    "kPa": "pressure_kpa",
    "mm": "length_mm",
}
"""By unit."""
CLOCK_PPM = 100.0
"""The error limit of a PC's quartz clock that nothing corrects."""
MOST_CHANNELS = 10_000
MOVING_POLL_S = 30.0
_SLACK_S = 5.0
_MOST_SLACK_S = 3 * 3600.0


class Accuracy(Model):
    """One range of an instrument, with the error limits of its data sheet or calibration."""

    quantity: Quantity
    range: Positive
    percent_of_reading: NonNegative = 0.0
    percent_of_range: NonNegative = 0.0
    offset: NonNegative = 0.0
    """In the quantity's unit."""

    @model_validator(mode="after")
    def _not_perfect(self) -> Self:
        if not self.error_at(self.range):
            raise ValueError("give percent_of_reading, percent_of_range or offset.")
        return self

    def error_at(self, value: float) -> float:
        percent = abs(value) * self.percent_of_reading + self.range * self.percent_of_range
        return percent / 100 + self.offset


class Gauge(Model):
    """What any instrument declares of its accuracy and calibration."""

    serial_number: Name | None = None
    calibrated: date | None = None
    calibration_due: date | None = None
    certificate: Name | None = None
    accuracy: tuple[Accuracy, ...] = ()

    @model_validator(mode="after")
    def _dated(self) -> Self:
        if self.calibrated and self.calibration_due and self.calibration_due < self.calibrated:
            raise ValueError("calibration_due is before calibrated. Correct one of them.")
        return self

    def full_scale(self, quantity: str) -> float:
        return max((a.range for a in self.accuracy if a.quantity == quantity), default=0.0)

    def error_at(self, quantity: str, value: float) -> float | None:
        """The error limit in the best range that reaches `value`; None if none does."""
        ranges = [a for a in self.accuracy if a.quantity == quantity and abs(value) <= a.range]
        return min((a.error_at(value) for a in ranges), default=None)


class InstrumentSpec(Gauge):
    driver: Name
    address: str = ""
    """tcp://host:502, rtu+tcp://host:10001, serial:///dev/ttyUSB0?baud=9600 or a VISA resource."""
    timeout_s: Positive = 2.0
    settings: dict[str, Any] = {}
    """The driver's own keys."""


class OutsideInstrument(Gauge):
    """One that the station does not talk to: a person reads it, or it wrote a recorded log."""

    model: Name


class Port(Model):
    """One input or output of an instrument."""

    instrument: Name
    number: Count = 1

    def __hash__(self) -> int:
        return hash((self.instrument, self.number))


class ChannelSpec(Port):
    count: Annotated[Count, Field(le=MOST_CHANNELS)] = 1
    """More than 1 describes a row of channels from `number` on. Each adds its number to the name."""
    chambers: Annotated[tuple[Name, ...], Field(min_length=1)]
    """The chambers that its leads reach."""
    attached: dict[Name, Port] = {}
    """Further instruments at its holder, by role, such as `thermometer`."""

    @property
    def outputs(self) -> list[Port]:
        """All that can drive its sample: the source, and the relay that shorts it."""
        return [self, *([self.attached["short"]] if "short" in self.attached else [])]


class ChamberSpec(Port):
    min_c: Number
    max_c: Number
    """The setpoints it can hold. For a room, the temperatures it stays between."""
    ramp_c_per_min: Positive = 1.0
    still_air: bool = False
    shelf: Annotated[int, Field(ge=0)] = 0
    """How many samples it can store with no channel."""
    fit_for: tuple[Name, ...] = ()
    """Special work that may be done in it, such as `abuse`."""
    attached: dict[Name, Port] = {}

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_c > self.max_c:
            raise ValueError("min_c is above max_c. Swap them.")
        return self


class Fault(Model):
    """Something wrong with an emulated instrument."""

    instrument: Name
    kind: Name
    size: Number = 0.0
    after_s: NonNegative = 0.0
    for_s: Positive | None = None
    number: Count | None = None
    """The one port affected. Left out: all."""


class Emulation(Model):
    link: Literal["memory", "loopback", "external"] = "memory"
    """`external` is for emulators that `iecbat simulate` runs, in real time."""
    speed: Positive = 1.0
    """How much faster than real time an external simulation runs."""
    downtime_s: NonNegative = 0.0
    """The virtual time that passes between a stopped run and the next."""
    scripted_operator: bool = True
    operator_delay_s: NonNegative = 0.0
    """How long the scripted operator leaves each prompt open."""
    faults: tuple[Fault, ...] = ()


class StationHeading(Model):
    name: Name
    poll_s: Positive = 1.0
    max_poll_s: Positive | None = None
    """Readings on a plateau may be this far apart. Limits are checked only at readings."""
    clock_ppm: Positive = CLOCK_PPM
    """The error limit of this PC's clock."""
    wait_for_instruments_s: NonNegative = 900.0
    """How long a run that resumes a campaign waits for an instrument that does not answer yet."""
    moves: bool = False
    """Whether an operator can move a sample in the middle of a test."""
    reservations: str | None = Field(default=None, repr=False)
    """A SQLite file or a postgresql:// URL. Left out: one file for every run on this PC."""
    webhook: str | None = None
    """An http(s) URL that is told of prompts, trips and the end. The journal keeps a copy of this
    file, so give a URL that holds a secret as "env:NAME"."""


class Station(Model):
    station: StationHeading
    instruments: dict[Name, InstrumentSpec] = {}
    hand_instruments: dict[Name, OutsideInstrument] = {}
    """Those that the operator reads, and names in the answer by serial number or by name."""
    chambers: dict[Name, ChamberSpec] = {}
    channels: dict[Name, ChannelSpec] = {}
    meters: dict[Quantity, Port] = {}
    """Instruments that the operator takes from sample to sample."""
    simulation: Emulation | None = None
    """Its presence makes the station, and all evidence from it, simulated."""

    @property
    def max_poll_s(self) -> float:
        return max(self.station.max_poll_s or 0.0, self.station.poll_s)

    @property
    def in_process(self) -> bool:
        """Whether it is a simulation that lives inside the run, on a virtual clock."""
        return self.simulation is not None and self.simulation.link != "external"

    @property
    def gap_s(self) -> float:
        """Readings further apart than this leave a gap in the record."""
        external = (
            self.simulation if self.simulation and self.simulation.link == "external" else None
        )
        # A computer's hesitations grow with the speed of an external simulation.
        slack_s = min(_SLACK_S * (external.speed if external else 1.0), _MOST_SLACK_S)
        return 1.5 * self.max_poll_s + slack_s

    @property
    def moving_poll_s(self) -> float:
        """How often to read while a temperature is changing."""
        return max(self.station.poll_s, min(self.max_poll_s, MOVING_POLL_S))

    def channel(self, name: str) -> ChannelSpec | None:
        """The row that a channel is in. Its instruments are those of every channel in the row."""
        for stem, row in self.channels.items():
            numbers = range(row.number, row.number + row.count)
            if name in ([f"{stem}{n}" for n in numbers] if row.count > 1 else [stem]):
                return row
        return None

    def single_channels(self) -> dict[str, ChannelSpec]:
        """The channels, with every row written out."""
        singles = {}
        for name, row in self.channels.items():
            for step in range(row.count):
                moved = {
                    role: port.model_copy(update={"number": port.number + step})
                    for role, port in row.attached.items()
                }
                update = {"number": row.number + step, "count": 1, "attached": moved}
                label = f"{name}{row.number + step}" if row.count > 1 else name
                if label in singles:
                    raise ValueError(f"channels: two are called '{label}'. Rename one.")
                singles[label] = row.model_copy(update=update)
        return singles

    @model_validator(mode="after")
    def _wired(self) -> Self:
        channels = self.single_channels()
        holders: dict[str, ChannelSpec | ChamberSpec] = {
            **{f"channels.{name}": spec for name, spec in channels.items()},
            **{f"chambers.{name}": spec for name, spec in self.chambers.items()},
        }
        ports: dict[str, Port | Fault] = {f"meters.{q}": port for q, port in self.meters.items()}
        for key, holder in holders.items():
            ports[key] = holder
            ports |= {f"{key}.attached.{role}": port for role, port in holder.attached.items()}
        for number, fault in enumerate(self.simulation.faults if self.simulation else (), 1):
            ports[f"simulation.faults[{number}]"] = fault
        for key, port in ports.items():
            if port.instrument not in self.instruments:
                remedy = suggest(port.instrument, self.instruments)
                raise ValueError(f"{key}.instrument: no instrument '{port.instrument}'. {remedy}")
        taken: dict[tuple[str, int], str] = {}
        for key, holder in holders.items():
            if (other := taken.setdefault((holder.instrument, holder.number), key)) != key:
                raise ValueError(f"{key}: is the same port as {other}. Correct its number.")
        for name, channel in channels.items():
            for chamber in set(channel.chambers) - set(self.chambers):
                remedy = suggest(chamber, self.chambers)
                raise ValueError(f"channels.{name}.chambers: no chamber '{chamber}'. {remedy}")
        return self


@dataclass(frozen=True)
class StationFile:
    source: str
    text: str
    station: Station


def load_station(file_or_name: str, base: Path = Path()) -> StationFile:
    """A station file, or one of the built-in stations `sim` and `sim-wire`."""
    if file_or_name in ("sim", "sim-wire"):
        text = read_text(BUNDLED / "sim.toml")
        if file_or_name == "sim-wire":
            text = text.replace('name = "sim"', 'name = "sim-wire"')
            text = text.replace('link = "memory"', 'link = "loopback"')
            text += read_text(BUNDLED / "sim-wire.toml")
        return parse_station(text, file_or_name)
    path = base / file_or_name
    if not path.exists():
        raise ConfigError(f"{path}: no such station file. Give a file, 'sim' or 'sim-wire'.")
    return parse_station(read_text(path), str(path))


def parse_station(text: str, source: str) -> StationFile:
    station = validate(Station, parse_toml(text, source), source)
    url = station.station.reservations or ""
    for secret in secrets_in(url, *(each.settings for each in station.instruments.values())):
        keep_secret(secret)
    # The text goes into the evidence.
    if (hidden := hide_password(url)) != url:
        if url not in text:
            raise ConfigError(
                f"{source}: station.reservations: write it on one line, with no backslash."
            )
        text = text.replace(url, hidden)
    return StationFile(source, text, station)
