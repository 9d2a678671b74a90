"""The templates, and mistakes in describing an instrument. Nothing here opens a link."""

import socket

import described
import pytest
import tomli_w
from support import ROOT

from pytest_iecbat.config.files import BUNDLED
from pytest_iecbat.config.station import load_station, parse_station
from pytest_iecbat.drivers.registry import BUILT_IN, check_drivers, connect, driver_of
from pytest_iecbat.errors import ConfigError
from pytest_iecbat.runtime.station_check import obstacles
from pytest_iecbat.standards.plan import Plan


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    def refuse(*arguments, **_):
        pytest.fail(f"it tried to reach {arguments}")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket, "create_connection", refuse)


@pytest.mark.parametrize(
    ("template", "campaign", "beyond"),
    [
        ("desk", "portable-cell", {"7.2.2", "7.2.3", "7.4"}),
        ("cell-laboratory", "portable-cell", set()),
        ("transport-laboratory", "transport-battery", set()),
    ],
)
def test_a_template_loads_and_runs_what_it_says(template, campaign, beyond):
    file = load_station(str(ROOT / "stations" / f"{template}.toml"))
    check_drivers(file)
    for name, spec in file.station.instruments.items():
        assert all(".invalid:" in address for address in spec.address.split(","))
        connect(file, name).close()

    found = obstacles(Plan.load(BUNDLED / f"{campaign}.toml").cases, file)

    assert {name.split()[1] for name, reason in found.items() if reason} == beyond, found


def station(driver, settings=None, address="", **tables):
    instrument = {"driver": driver, "address": address, "settings": settings or {}}
    text = tomli_w.dumps({"station": {"name": "s"}, "instruments": {"i": instrument}, **tables})
    return parse_station(text, "lab.toml")


def test_the_manual_has_every_driver_and_setting():
    manual = (ROOT / "docs" / "drivers.md").read_text("utf-8")
    needed = {
        "modbus-cycler": described.CYCLER,
        "modbus-chamber": described.CHAMBER,
        "scpi-source": described.VOLTAGE_PRIORITY,
    }
    for name in BUILT_IN:
        driver, _ = driver_of(station(name, needed.get(name)), "i")
        assert [
            w for w in (name, *driver.settings_model.model_fields) if f"`{w}`" not in manual
        ] == []


ROOM = {"instrument": "i", "min_c": 18, "max_c": 22}


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (("keithly-2450", None, {}), "Did you mean 'keithley-2450'"),
        (("espec", None, {"chambers": {"a": ROOM | {"number": 2}}}), "has no port 2, only 1"),
        (("ea-psb", None, {"chambers": {"a": ROOM}}), "no climate driver"),
        (("hioki-bt356x", None, {"meters": {"mass_g": {"instrument": "i"}}}), "not measure mass_g"),
        (
            (
                "espec",
                None,
                {"chambers": {"a": ROOM | {"attached": {"gauge": {"instrument": "i"}}}}},
            ),
            "attached.gauge.instrument: .* no meter driver",
        ),
        (
            (
                "espec",
                None,
                {"chambers": {"a": ROOM | {"attached": {"short": {"instrument": "i"}}}}},
            ),
            "Move it to a channel",
        ),
        (
            ("modbus-chamber", {"temperature": {"address": 1, "scale": 0}}, {}),
            "scale: must not be 0",
        ),
        (("modbus-chamber", described.ROOM | {"run": {"address": 2}}, {}), "run needs a setpoint"),
        *(
            (("scpi-source", described.CURRENT_PRIORITY | {"discharge": program}, {}), message)
            for program, message in [
                ({"CURR": "{amps}"}, "discharge must set {voltage_v}"),
                ({"CURR": "{amps}", "VOLT": "{voltage}"}, "Did you mean 'voltage_v'"),
                ({"CURR": "{amps}", "VOLT": "{voltage_v.real}"}, "unknown variable"),
                ({"CURR": "{amps}", "VOLT": "{voltage_v}", ":outp": "ON"}, "the driver does"),
            ]
        ),
    ],
)
def test_a_mistake_is_named_before_anything_is_sent(file, message):
    driver, settings, tables = file
    with pytest.raises(ConfigError, match=f"lab.toml: .*{message}"):
        check_drivers(station(driver, settings, **tables))


def test_one_output_cannot_be_a_row_of_channels():
    tables = {
        "station": {"name": "s"},
        "instruments": {"i": {"driver": "espec"}, "smu": {"driver": "keithley-2450"}},
        "chambers": {"a": ROOM},
        "channels": {"ch": {"instrument": "smu", "count": 2, "chambers": ["a"]}},
    }
    with pytest.raises(ConfigError, match="'smu' has no port 2"):
        check_drivers(parse_station(tomli_w.dumps(tables), "lab.toml"))


@pytest.mark.parametrize(
    ("driver", "address"),
    [
        ("ea-psb", ""),
        ("ea-psb", "psb.invalid:502"),
        ("ea-psb", "tcp://psb.invalid:99999"),
        ("ea-psb", "tcp://psb.invalid?unit=256"),
        ("ea-psb", "tcp://psb.invalid?slave=1"),
        ("ea-psb", "serial://COM99?parity=even"),
        ("espec", "tcp://espec.invalid:10001"),
        ("espec", "TCPIP::espec.invalid::1::SOCKET?baud=9600"),
        ("rigol-dp800-dl3000", "TCPIP::a.invalid::1::SOCKET"),
        ("rigol-dp800-dl3000", "TCPIP::a.invalid::1::SOCKET, TCPIP::a.invalid::1::SOCKET"),
    ],
)
def test_a_wrong_address_is_named(driver, address):
    with pytest.raises(ConfigError, match=r"lab\.toml: instruments\.i\.address: "):
        connect(station(driver, address=address), "i")
