"""Each limit, just inside and just outside: 2.4 V to 4.25 V, 3.5 A in, 10 A out, 70 °C, 5 Ah."""

import math

import pytest
from support import bundled

from pytest_iecbat.config.product import Product
from pytest_iecbat.drivers.base import Reading, Setpoint
from pytest_iecbat.procedure.limits import (
    LimitMonitor,
    Trip,
    check_air,
    check_surface,
    floor_v,
    reason_to_refuse_drive,
    sensor_fault,
    setpoint_for,
)

PRODUCT = Product.model_validate(bundled("portable-cell")["product"])
LIMITS = PRODUCT.limits


def trip(check, *arguments):
    try:
        check(*arguments)
    except Trip as error:
        return str(error)
    return ""


def first_trip(readings, current_a=None, voltage_v=2.475):
    """`readings` has each by its time. Returns when it tripped, and why."""
    monitor = LimitMonitor(LIMITS, 5.0)
    if current_a:
        monitor.setpoint = setpoint_for(LIMITS, current_a, voltage_v, abs(current_a), 10.0)
    whys = ((at_s, trip(monitor.check, reading, at_s)) for at_s, reading in readings.items())
    return next(((at_s, why) for at_s, why in whys if why), (None, ""))


def test_temperatures():
    hot = [bool(trip(check_surface, c, 70)) for c in (None, 70, 70.1, 1399, 1400)]
    assert hot == [False, False, True, True, False]
    assert [bool(trip(check_air, c, 70)) for c in (70, 70.1)] == [False, True]
    assert "above 70" in first_trip({0: Reading(3.6, 0, False, 70.1)})[1]


@pytest.mark.parametrize(
    ("current_a", "for_s", "refused_by"),
    [
        (3.5, 1, None),
        (3.6, 1, "max_charge_current_a"),
        (-10, None, None),
        (-20, 60, None),
        (-20.1, 60, "max_pulse_current_a"),
        (-11, 60.1, "max_discharge_current_a"),
        (-11, None, "max_discharge_current_a"),
    ],
)
def test_currents_that_are_refused(current_a, for_s, refused_by):
    limits = LIMITS.model_copy(update={"max_pulse_current_a": 20.0})
    why = reason_to_refuse_drive(PRODUCT, limits, current_a, 3.6, for_s)
    assert refused_by in why if refused_by else why is None


def test_a_small_cell_has_its_own_limit_in_each_direction():
    limits = LIMITS.model_copy(update={"max_charge_current_a": 0.1, "max_pulse_current_a": 9.0})
    assert "max_charge_current_a" in reason_to_refuse_drive(PRODUCT, limits, 0.2, 3.6, 1)
    assert setpoint_for(limits, 0.05, 4.2, 0.05, 1).max_current_a == pytest.approx(0.105)
    assert reason_to_refuse_drive(PRODUCT, LIMITS, -11, 3.6, 1)


def test_a_primary_cell_takes_no_charge_however_small():
    primary = PRODUCT.model_copy(update={"rechargeable": False})
    refused = [
        bool(reason_to_refuse_drive(primary, LIMITS, amps, 3.6, None)) for amps in (-1, 0, 1e-6)
    ]
    assert refused == [False, False, True]


def test_voltages_that_are_refused():
    refused = [
        bool(reason_to_refuse_drive(PRODUCT, LIMITS, 1, v, None)) for v in (2.4, 2.41, 4.24, 4.25)
    ]
    assert refused == [True, False, False, True]


def test_the_source_is_given_the_limits_too():
    assert floor_v(3.0, LIMITS) == pytest.approx(2.97) and floor_v(2.42, LIMITS) == pytest.approx(
        2.41
    )
    assert setpoint_for(LIMITS, -1, 2.5, 1, 9) == Setpoint(-1, 2.5, 4.25, 2.4, 10.5, 70, 9)
    assert setpoint_for(LIMITS, -1, 2.5, 20, 9).max_current_a == 21
    assert setpoint_for(LIMITS, 0, 0, 0, 9).max_current_a == 10.5


def test_fault_codes_are_no_data():
    def faulty(volts=3.6, amps=0.0, surface_c=None):
        return bool(sensor_fault(Reading(volts, amps, False, surface_c)))

    assert not faulty() and not faulty(99_999) and faulty(1e5) and faulty(5e4, -5e4)
    assert [faulty(surface_c=c) for c in (-150, -149, 1399, 1400)] == [True, False, False, True]


@pytest.mark.parametrize(
    ("volts", "words"),
    [
        (2.4, ""),
        (4.25, ""),
        (4.26, "right product"),
        (0.25, "right product"),
        (0.24, "holder is empty"),
        (-0.24, "holder is empty"),
        (-0.25, "reversed"),
    ],
)
def test_a_voltage_outside_the_limits_trips_and_a_cause_is_suggested(volts, words):
    _, why = first_trip({0: Reading(volts, 0, False)})
    assert words in why and bool(words) == bool(why)


def test_under_load():
    assert first_trip({0: Reading(2.39, -1, True)}, -1)[1].endswith("4.25 V")
    assert first_trip({0: Reading(3.6, -10.5, True), 1: Reading(3.6, -10.6, True)}, -1)[0] == 1
    assert "a fan" in first_trip({0: Reading(3.6, -1, True, None, "a fan")}, -1)[1]


@pytest.mark.parametrize(
    ("reading", "at_s"),
    [
        (Reading(3.6, 0.099, False), None),
        (Reading(3.6, -0.1, False), 105.1),
        (Reading(3.6, 0, True), 105.1),
    ],
)
def test_2_percent_of_it_for_more_than_5_s_is_a_stray_current(reading, at_s):
    assert first_trip(dict.fromkeys((100, 103, 105, 105.1), reading))[0] == at_s


def test_the_5_s_begin_again_after_a_quiet_reading_or_a_step():
    stray, quiet = Reading(3.6, 1, False), Reading(3.6, 0, False)
    assert first_trip({0: stray, 4: quiet, 8: stray, 13: stray, 14: stray})[0] == 14
    monitor = LimitMonitor(LIMITS, 5.0)
    monitor.check(stray, 0)
    monitor.setpoint = setpoint_for(LIMITS, 1, 4.2, 1, 10)
    monitor.check(stray, 1)
    monitor.setpoint = None
    assert not trip(monitor.check, stray, 60) and monitor.changed_s == 60


@pytest.mark.parametrize(
    ("reading", "at_s"),
    [
        # A tenth of 5 Ah takes 1800 s at the 1 A that is set, or 3600 s at the 0.5 A that is read.
        (Reading(3.6, 0.5, True), 1901),
        (Reading(4.15, 0.5, True), 1901),
        (Reading(4.16, 0.5, True), 3701),
        (Reading(3.6, 0.5, False), None),
    ],
)
def test_readings_that_never_change_while_a_tenth_of_the_capacity_passes_are_frozen(reading, at_s):
    readings = dict.fromkeys((100, 1900, 1901, 3700, 3701), reading)
    assert first_trip(readings, 1, 4.2)[0] == at_s


def test_a_reading_that_changes_is_not_frozen():
    readings = {at_s: Reading(3.6 + at_s / 1e9, 1, True) for at_s in (0, 5000, 10_000)}
    assert first_trip(readings, 1, 4.2) == (None, "")


def test_before_the_first_reading_none_has_changed():
    assert LimitMonitor(LIMITS, 5.0).changed_s == -math.inf
