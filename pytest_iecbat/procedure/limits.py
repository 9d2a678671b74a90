"""The product's limits, enforced below the test code."""

import math

from pytest_iecbat.config.product import Limits, Product
from pytest_iecbat.drivers.base import Reading, Setpoint
from pytest_iecbat.units import hours, show_duration

PLAUSIBLE_C = (-150.0, 1400.0)
"""Outside this a temperature is a sensor's fault code."""
PULSE_S = 60.0
"""The longest discharge that `max_pulse_current_a` covers."""
CURRENT_MARGIN = 1.05
"""A source set to exactly a current limit reads a little above it."""
_OVER_RANGE = 1e5
"""Volts or amperes above this are an instrument's fault code."""
_FROZEN = 0.1
"""No sample takes or gives this share of its capacity with every reading the same to the last bit."""
_STRAY_IT = 0.02
STRAY_S = 5.0
"""A meter may lag this far behind an output that was switched off."""


class Trip(Exception):
    """A limit was passed or a reading is not to be trusted. The position is quarantined."""


class Overheated(Trip):
    """A trip that endangers the other samples in the chamber."""


class Unreadable(Trip):
    """A trip because the channel cannot be read, or does not do as it is told."""


class StrayCurrent(Trip):
    """A trip because a current flows while the output should be off."""


def check_surface(surface_c: float | None, limit_c: float) -> None:
    """Raise `Overheated` above the limit. A sensor's fault code is no temperature."""
    if surface_c is not None and limit_c < surface_c < PLAUSIBLE_C[1]:
        raise Overheated(f"the sample is at {surface_c:.1f} °C, above {limit_c:g} °C")


def check_air(air_c: float, limit_c: float) -> None:
    if air_c > limit_c:
        raise Overheated(f"the air is at {air_c:.1f} °C, above the product's limit")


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


def sensor_fault(reading: Reading) -> str | None:
    """Why a reading is no data, if it is none."""
    volts, amps, _, surface_c, _ = reading
    if not abs(volts) + abs(amps) < _OVER_RANGE:
        return f"the channel reads {volts:g} V and {amps:g} A, which is no measurement"
    if surface_c is not None and not PLAUSIBLE_C[0] < surface_c < PLAUSIBLE_C[1]:
        return f"the sample's temperature sensor reads {surface_c:g} °C, so it is open or broken"
    return None


class LimitMonitor:
    """Checks each reading of one step."""

    def __init__(self, limits: Limits, rated_ah: float):
        self.limits = limits
        self.setpoint: Setpoint | None = None
        """What the output was asked for; None while it should be off."""
        self.changed_s = -math.inf
        """When a reading last differed from the one before it."""
        self.stray_a = _STRAY_IT * rated_ah
        """With the output off, a current of this size is no offset of the meter."""
        self._rated_ah = rated_ah
        self._before: Reading | None = None
        self._stray_from_s = math.inf

    def check(self, reading: Reading, now_s: float) -> None:
        volts, amps, _, surface_c, alarm = reading
        limits, setpoint = self.limits, self.setpoint
        check_surface(surface_c, limits.max_temperature_c)
        if alarm:
            raise Trip(f"the channel reports {alarm}")
        if not limits.min_voltage_v <= volts <= limits.max_voltage_v:
            raise Trip(
                f"the voltage is {volts:.4g} V, outside the product's {limits.min_voltage_v:g} V to "
                f"{limits.max_voltage_v:g} V{'' if setpoint else self._likely_cause(volts)}"
            )
        if reading != self._before or not setpoint:
            self._before, self.changed_s = reading, now_s
        if setpoint:
            self._stray_from_s = math.inf
            if abs(amps) > setpoint.max_current_a:
                raise Trip(f"the current is {abs(amps):.4g} A, above the product's limit")
            if self.changed_s < now_s:
                self._check_alive(reading, setpoint, now_s - self.changed_s)
        elif self.idle(reading):
            self._stray_from_s = math.inf
        elif now_s - self._stray_from_s > STRAY_S:
            raise StrayCurrent(f"the output should be off, and is not: {amps:.4g} A flows")
        else:
            self._stray_from_s = min(self._stray_from_s, now_s)

    def idle(self, reading: Reading) -> bool:
        return not reading.on and abs(reading.current_a) < self.stray_a

    def _likely_cause(self, volts: float) -> str:
        near_zero_v = 0.1 * abs(self.limits.min_voltage_v)
        if abs(volts) <= near_zero_v:
            return ": the holder is empty, or a lead is off"
        return ": the sample is reversed" if volts < 0 else ": is it the right product?"

    def _check_alive(self, reading: Reading, setpoint: Setpoint, same_s: float) -> None:
        # Only at the voltage that it holds may a source give less than its current.
        holding = math.isclose(reading.voltage_v, setpoint.voltage_v, rel_tol=0.01)
        amps = abs(reading.current_a if holding else setpoint.current_a)
        if reading.on and amps * same_s > hours(_FROZEN * self._rated_ah):
            raise Unreadable(
                f"the readings are frozen: none has changed for {show_duration(same_s)}"
            )
