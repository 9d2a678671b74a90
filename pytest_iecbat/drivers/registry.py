"""Finds a driver by the name in a station file, and connects it."""

from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any, NamedTuple

from pytest_iecbat.config.files import Model, suggest, validate
from pytest_iecbat.config.station import Port, Station, StationFile
from pytest_iecbat.drivers.base import Climate, Driver, Meter, Relay, Source
from pytest_iecbat.drivers.links import Junction
from pytest_iecbat.drivers.traffic import with_traffic_log
from pytest_iecbat.errors import ConfigError

BUILT_IN = {
    "binder-mb2": "binder_mb2:BinderMB2",
    "ea-psb": "ea_psb:EaPsb",
    "espec": "espec:Espec",
    "hioki-bt356x": "hioki_bt356x:HiokiBT356x",
    "keithley-2450": "keithley_2450:Keithley2450",
    "keysight-34970a": "keysight_34970a:Keysight34970A",
    "modbus-chamber": "modbus_chamber:ModbusChamber",
    "modbus-cycler": "modbus_cycler:ModbusCycler",
    "modbus-relay": "modbus_relay:ModbusRelay",
    "mt-sics": "mt_sics:MtSicsBalance",
    "pfeiffer-tpg": "pfeiffer_tpg:PfeifferTpg",
    "rigol-dp800-dl3000": "rigol_pair:RigolPair",
    "scpi-source": "scpi_source:ScpiSource",
    "watlow-f4": "watlow_f4:WatlowF4",
    "watlow-f4t": "watlow_f4t:WatlowF4T",
    "weiss-simserv": "weiss_simserv:WeissSimServ",
}
ENTRY_POINTS = "pytest_iecbat.drivers"
_ROLES: dict[str, tuple[type, str]] = {
    "thermometer": (Meter, "temperature_c"),
    "gauge": (Meter, "pressure_kpa"),
    "short": (Relay, ""),
}


def driver_of(file: StationFile, instrument: str) -> tuple[type[Driver], Model]:
    """An instrument's driver class and its checked settings."""
    spec = file.station.instruments[instrument]
    driver: type[Driver]
    if spec.driver in BUILT_IN:
        driver = resolve_name(f"{__package__}.{BUILT_IN[spec.driver]}")
    elif spec.driver in (others := entry_points(group=ENTRY_POINTS)).names:
        try:
            driver = others[spec.driver].load()
        except (ImportError, AttributeError) as error:
            raise ConfigError(
                f"{file.source}: instruments.{instrument}.driver: '{spec.driver}' cannot be "
                f"loaded: {error}. Reinstall the package that it comes with."
            ) from None
    else:
        raise ConfigError(
            f"{file.source}: instruments.{instrument}.driver: unknown driver '{spec.driver}'. "
            + suggest(spec.driver, [*BUILT_IN, *others.names])
        )
    under = f"instruments.{instrument}.settings"
    return driver, validate(driver.settings_model, spec.settings, file.source, under)


def connect(file: StationFile, instrument: str, address: str | None = None) -> Driver:
    """The instrument's driver on its link. Nothing is sent until the driver is used."""
    driver, settings = driver_of(file, instrument)
    spec = file.station.instruments[instrument]
    # Imported here because a run in memory needs neither pymodbus nor PyVISA.
    link: Any = resolve_name(
        f"{__package__}.modbus_link:PymodbusLink"
        if driver.protocol == "modbus"
        else f"{__package__}.visa_link:VisaLink"
    )
    options = dict(driver.link_defaults)
    if simulated := file.station.simulation is not None:
        options.pop("pause_s", None)
    address = address or spec.address
    addresses = [each.strip() for each in address.split(",")]
    try:
        # One emulator answers for all the parts.
        if not driver.parts or (simulated and len(addresses) == 1):
            opened = link(address, spec.timeout_s, **options)
        elif len(set(addresses)) == len(addresses) == len(driver.parts):
            links = (link(each, spec.timeout_s, **options) for each in addresses)
            opened = Junction(dict(zip(driver.parts, links, strict=True)))
        else:
            raise ValueError(
                f"give one for each of {', '.join(driver.parts)}, with commas between."
            )
    except ValueError as error:
        raise ConfigError(f"{file.source}: instruments.{instrument}.address: {error}") from None
    return driver(with_traffic_log(opened, instrument), settings)


class Use(NamedTuple):
    """What the station file wires a port, or a row of them, for."""

    key: str
    port: Port
    role: type
    quantity: str = ""
    ports: int = 1


def uses(station: Station) -> Iterator[Use]:
    for name, channel in station.channels.items():
        yield Use(f"channels.{name}", channel, Source, ports=channel.count)
        yield from _attached(f"channels.{name}", channel.attached, channel.count)
    for name, chamber in station.chambers.items():
        yield Use(f"chambers.{name}", chamber, Climate)
        yield from _attached(f"chambers.{name}", chamber.attached, 1)
    for quantity, port in station.meters.items():
        yield Use(f"meters.{quantity}", port, Meter, quantity)


def _attached(key: str, attached: Mapping[str, Port], count: int) -> Iterator[Use]:
    for role, port in attached.items():
        yield Use(f"{key}.attached.{role}", port, *_ROLES.get(role, (Driver, "")), count)


def check_drivers(file: StationFile) -> None:
    """Raise unless every instrument's driver can do what the station file wires it for."""
    station = file.station
    drivers = {name: driver_of(file, name) for name in station.instruments}
    for key, port, role, quantity, count in uses(station):
        driver, settings = drivers[port.instrument]
        last = port.number + count - 1
        if last > (most := driver.port_count(settings) or last):
            raise ConfigError(
                f"{file.source}: {key}: '{port.instrument}' has no port {last}, only {most}. "
                "Correct number or count, or describe each instrument by itself."
            )
        if quantity and driver.quantities and quantity not in driver.quantities:
            raise ConfigError(
                f"{file.source}: {key}.instrument: '{port.instrument}' does not measure "
                f"{quantity}. Name another instrument."
            )
        if role is Relay and key.startswith("chambers."):
            raise ConfigError(f"{file.source}: {key}: belongs to one sample. Move it to a channel.")
        if not issubclass(driver, role):
            raise ConfigError(
                f"{file.source}: {key}.instrument: '{port.instrument}' has the driver "
                f"{station.instruments[port.instrument].driver}, which is no "
                f"{role.__name__.lower()} driver. Name another instrument."
            )
