import described
import pytest

from pytest_iecbat.errors import InstrumentError, SensorError
from pytest_iecbat.simulation.frames import crc


def test_f4t_writes_25_degrees_low_word_first(stand):
    f4t = stand("watlow-f4t")
    f4t.emulator.write_register(6730, 15)

    f4t.connect().set_temperature(1, 25.0)

    assert bytes.fromhex("01 10 0ADE 0002 04 0000 41C8") in f4t.wire.requests


def test_f4t_follows_a_change_of_unit(stand):
    f4t = stand("watlow-f4t")
    driver = f4t.connect()
    for code, unit in ((30, "°F"), (15, "°C")):
        f4t.emulator.write_register(6730, code)
        assert driver.read_air(1).temperature_c == pytest.approx(20)
        assert driver.units().startswith(unit)


def test_f4t_finds_the_wrong_word_order(stand):
    f4t = stand("watlow-f4t")
    f4t.emulator.settings = f4t.emulator.settings.model_copy(update={"word_order": "high-first"})
    with pytest.raises(InstrumentError, match="word_order"):
        f4t.connect().identify()


@pytest.mark.parametrize(("address", "word"), [(11310, 28), (11324, 32), (11348, 65)])
def test_f4t_reports_its_limit_module(stand, address, word):
    f4t = stand("watlow-f4t", {"limit_slot": 2})
    driver = f4t.connect()
    assert not driver.read_air(1).alarm
    f4t.emulator.write_register(address, word)
    assert "limit" in driver.read_air(1).alarm


@pytest.mark.parametrize(
    ("decimals", "units", "word"), [(0, 1, -20), (1, 1, -200), (2, 1, -2000), (1, 0, -40)]
)
def test_f4_scales_by_its_decimals_and_unit(stand, decimals, units, word):
    f4 = stand("watlow-f4")
    f4.emulator.words |= {606: decimals, 901: units}
    driver = f4.connect()

    driver.set_temperature(1, -20.0)
    f4.wait(7200)

    assert f4.emulator.words[300] == 65536 + word
    assert driver.read_air(1).temperature_c == pytest.approx(-20, abs=0.06)


def test_f4_input_error_is_no_temperature(stand):
    f4 = stand("watlow-f4")
    f4.fault("open_thermocouple")
    with pytest.raises(SensorError):
        f4.connect().read_air(1)


@pytest.mark.parametrize(
    ("driver", "begin"),
    [
        ("watlow-f4t", lambda emulator: emulator.write_register(16568, 149)),
        ("watlow-f4", lambda emulator: emulator.write_register(200, 2)),
        ("espec", lambda emulator: emulator.change(20.0, "RUN")),
    ],
)
def test_a_running_profile_is_not_fought(stand, driver, begin):
    chamber = stand(driver)
    begin(chamber.emulator)
    with pytest.raises(InstrumentError, match="is running a pro"):
        chamber.connect().set_temperature(1, 40.0)


def test_binder_starts_and_keeps_its_other_mode_bits(stand):
    binder = stand("binder-mb2", framing="rtu")
    binder.connect().set_temperature(1, 25.0)

    frame = bytes.fromhex("01 10 114C 0002 04 0000 41C8")
    assert frame + crc(frame) in binder.wire.requests
    assert binder.emulator.words[0x1158] == 0b100


@pytest.mark.parametrize(
    ("driver", "wanted"),
    [
        ("espec", {b"TEMP, S23.0\r\n", b"MODE,CONSTANT\r\n"}),
        ("weiss-simserv", {b"11001\xb61\xb61\xb623.0\r", b"14001\xb61\xb61\xb61\r"}),
    ],
)
def test_text_chambers_get_their_bytes_and_refusals_are_raised(stand, driver, wanted):
    chamber = stand(driver)
    device = chamber.connect()

    device.set_temperature(1, 23.0)

    assert wanted <= set(chamber.wire.requests)
    with pytest.raises(InstrumentError, match="refused"):
        device.set_temperature(1, 200.0)


@pytest.mark.parametrize(
    ("driver", "settings"),
    [
        ("watlow-f4t", {}),
        ("espec", {}),
        ("weiss-simserv", {}),
        ("modbus-chamber", described.CHAMBER),
    ],
)
def test_an_alarm_is_reported(stand, driver, settings):
    chamber = stand(driver, settings)
    device = chamber.connect()
    assert not device.read_air(1).alarm
    chamber.fault("alarm")
    assert "alarm" in device.read_air(1).alarm


def test_a_room_is_only_read(stand):
    room = stand("modbus-chamber", described.ROOM)
    driver = room.connect()

    driver.set_temperature(1, 40.0)

    assert driver.read_air(1).temperature_c == pytest.approx(20)
    assert room.wire.requests == [bytes.fromhex("01 04 0001 0001")]
