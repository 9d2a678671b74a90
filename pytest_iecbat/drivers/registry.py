"""Finds a driver by the name in a station file, and connects it."""

from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from pytest_iecbat.config.files import Model, suggest, validate
from pytest_iecbat.config.station import Port, StationFile
from pytest_iecbat.drivers.base import Climate, Driver, Meter, Source
from pytest_iecbat.errors import ConfigError

BUILT_IN = {
    "keysight-34970a": "keysight_34970a:Keysight34970A",
    "modbus-cycler": "modbus_cycler:ModbusCycler",
    "modbus-relay": "modbus_relay:ModbusRelay",
    "mt-sics": "mt_sics:MtSicsBalance",
    "pfeiffer-tpg": "pfeiffer_tpg:PfeifferTpg",
    "watlow-f4t": "watlow_f4t:WatlowF4T",
}
ENTRY_POINTS = "pytest_iecbat.drivers"


def driver_of(file: StationFile, instrument: str) -> tuple[type[Driver], Model]:
    """An instrument's driver class and its checked settings."""
    spec = file.station.instruments[instrument]
    driver: type[Driver]
    if spec.driver in BUILT_IN:
        driver = resolve_name(f"{__package__}.{BUILT_IN[spec.driver]}")
    elif spec.driver in (others := entry_points(group=ENTRY_POINTS)).names:
        driver = others[spec.driver].load()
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
    try:
        opened = link(address or spec.address, spec.timeout_s, **driver.link_defaults)
    except ValueError as error:
        raise ConfigError(f"{file.source}: instruments.{instrument}.address: {error}") from None
    return driver(opened, settings)


def check_drivers(file: StationFile) -> None:
    """Raise unless every instrument's driver can do what the station file wires it for."""
    station = file.station
    uses: list[tuple[str, Port, type]] = [
        *((f"channels.{name}", port, Source) for name, port in station.channels.items()),
        *((f"chambers.{name}", port, Climate) for name, port in station.chambers.items()),
        *((f"meters.{name}", port, Meter) for name, port in station.meters.items()),
    ]
    drivers = {name: driver_of(file, name)[0] for name in station.instruments}
    for key, port, role in uses:
        if not issubclass(drivers[port.instrument], role):
            raise ConfigError(
                f"{file.source}: {key}.instrument: '{port.instrument}' has the driver "
                f"{station.instruments[port.instrument].driver}, which is no "
                f"{role.__name__.lower()} driver. Name another instrument."
            )
