"""The portable cell's limits: 2.4 V to 4.25 V, 3.5 A in, 10 A out, 70 °C."""

import math

import pytest
from support import bundled, group

from pytest_iecbat.config.product import Product
from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.drivers.modbus_cycler import ModbusCycler
from pytest_iecbat.procedure.limits import (
    LimitMonitor,
    Overheated,
    Trip,
    reason_to_refuse_drive,
    sensor_fault,
    setpoint_for,
)

PRODUCT = Product.model_validate(bundled("portable-cell")["product"])
SOUND = Reading(3.6, -1.0, True, 25.0)


def discharging():
    monitor = LimitMonitor(PRODUCT.limits, 5.0)
    monitor.setpoint = setpoint_for(PRODUCT.limits, -1.0, 2.475, 1.0, 10.0)
    return monitor


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ((3.5, 4.2), (3.51, 4.2)),
        ((-10, 2.5), (-10.01, 2.5)),
        ((1, 4.249), (1, 4.25)),
        ((-1, 2.401), (-1, 2.4)),
        ((1, 4.2), (math.nan, 4.2)),
        ((1, 4.2), (1, math.nan)),
    ],
)
def test_a_step_that_would_pass_a_limit_is_refused(inside, outside):
    assert not reason_to_refuse_drive(PRODUCT, PRODUCT.limits, *inside, None)
    assert reason_to_refuse_drive(PRODUCT, PRODUCT.limits, *outside, None)


@pytest.mark.parametrize(
    ("name", "inside", "outside", "trip"),
    [
        ("voltage_v", 4.25, 4.251, Trip),
        ("voltage_v", 2.4, 2.399, Trip),
        ("current_a", -10.5, -10.51, Trip),
        ("surface_c", 70.0, 70.1, Overheated),
        ("alarm", "", "alarm code 1", Trip),
    ],
)
def test_every_reading_is_checked(name, inside, outside, trip):
    discharging().check(SOUND._replace(**{name: inside}), 0)
    with pytest.raises(Trip) as raised:
        discharging().check(SOUND._replace(**{name: outside}), 0)
    assert raised.type is trip


@pytest.mark.parametrize("name", ["voltage_v", "current_a", "surface_c"])
@pytest.mark.parametrize("value", [math.nan, math.inf, 9.9e37, -9.9e37])
def test_fault_codes_are_no_data(name, value):
    assert sensor_fault(SOUND._replace(**{name: value})) and not sensor_fault(SOUND)


def test_readings_are_frozen_once_a_tenth_of_the_capacity_has_changed_none():
    monitor = discharging()
    monitor.check(SOUND, 0)
    monitor.check(SOUND, 1799)
    with pytest.raises(Trip, match="frozen"):
        monitor.check(SOUND, 1801)


def test_the_limits_are_programmed_before_the_output_goes_on(lab, monkeypatch):
    sent, start = [], ModbusCycler.start
    monkeypatch.setattr(ModbusCycler, "start", lambda *a: (sent.append(a[2]), start(*a)))
    lab.campaign(groups=[group("A1", "7.2.1")])
    assert lab.run().status == 0
    assert {(s.min_voltage_v, s.max_voltage_v, s.max_temperature_c) for s in sent} == {
        (2.4, 4.25, 70)
    }
    assert [s.max_current_a for s in sent] == pytest.approx([10.5, 3.675, 10.5])
    assert all(s.watchdog_s and 2.4 < s.voltage_v < 4.25 for s in sent)


@pytest.mark.parametrize(
    ("step", "soc"), [("charge()", 0.3 + 8 / 50), ("discharge(5)", 0.3 - 12.5 / 50)]
)
def test_a_step_with_no_end_meets_its_ceiling(lab, station, worlds, step, soc):
    """A cell of 50 Ah where 5 Ah are declared gets 1.6 times that, and gives 2.5 times."""
    lab.campaign(campaign={"standards": []}, simulation={"capacity_ah": 50})
    lab.write(
        "test_own.py",
        f"""
        from pytest_iecbat import clause

        @clause("LAB-1", "Endless", samples=["U1"])
        async def test_endless(channel):
            await channel.{step}
        """,
    )
    station()
    assert "no end after" in lab.run().test("LAB-1 U1")["reason"]
    assert worlds[-1].cells["U1"].state.soc == pytest.approx(soc, abs=0.02)
