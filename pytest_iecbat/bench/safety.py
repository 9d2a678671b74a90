"""The product's limits, enforced below the test code."""

import math

from pytest_iecbat.config.product import Limits, Product
from pytest_iecbat.drivers.base import Reading, Setpoint

PULSE_S = 60.0
"""The longest discharge that `max_pulse_current_a` covers."""
CURRENT_MARGIN = 1.05
"""A source set to exactly a current limit reads a little above it."""


class Trip(Exception):
    """A limit was passed or a reading is not to be trusted. The position is quarantined."""


def refuse_drive(
    product: Product, limits: Limits, current_a: float, voltage_v: float, for_s: float | None
) -> str | None:
    if current_a > 0 and not product.rechargeable:
        return "a primary product is never charged"
    key = "max_charge_current_a" if current_a > 0 else "max_discharge_current_a"
    if current_a < 0 and limits.max_pulse_current_a and for_s and for_s <= PULSE_S:
        key = "max_pulse_current_a"
    if not abs(current_a) <= getattr(limits, key) * (1 + 1e-9):
        return f"{abs(current_a):g} A is above the product's {key} of {getattr(limits, key):g} A"
    if not limits.min_voltage_v < voltage_v < limits.max_voltage_v:
        return (
            f"{voltage_v:g} V is not between the product's min_voltage_v and max_voltage_v, "
            f"{limits.min_voltage_v:g} V and {limits.max_voltage_v:g} V"
        )
    return None


def floor_v(until_v: float, limits: Limits) -> float:
    """Where the source itself stops a discharge: past the end voltage, short of the limit."""
    return max(until_v - 0.01 * abs(until_v), (until_v + limits.min_voltage_v) / 2)


def setpoint_for(
    limits: Limits, current_a: float, voltage_v: float, peak_a: float, watchdog_s: float
) -> Setpoint:
    allowed_a = limits.max_charge_current_a if current_a > 0 else limits.max_discharge_current_a
    return Setpoint(
        current_a,
        voltage_v,
        limits.max_voltage_v,
        limits.min_voltage_v,
        CURRENT_MARGIN * max(allowed_a, peak_a),
        limits.max_temperature_c,
        watchdog_s,
    )


def check_reading(reading: Reading, limits: Limits, setpoint: Setpoint | None) -> None:
    volts, amps, _, surface_c, alarm = reading
    if not math.isfinite(volts + amps + (surface_c or 0.0)):
        raise Trip(f"a reading is no number: {volts} V, {amps} A, {surface_c} °C")
    if alarm:
        raise Trip(f"the channel reports {alarm}")
    if not limits.min_voltage_v <= volts <= limits.max_voltage_v:
        raise Trip(
            f"the voltage is {volts:.4g} V, outside the product's {limits.min_voltage_v:g} V to "
            f"{limits.max_voltage_v:g} V"
        )
    if setpoint and abs(amps) > setpoint.max_current_a:
        raise Trip(f"the current is {abs(amps):.4g} A, above the product's limit")
    if surface_c is not None and surface_c > limits.max_temperature_c:
        raise Trip(f"the sample is at {surface_c:.1f} °C, above {limits.max_temperature_c:g} °C")
