"""Checks setpoints and readings against the product's safety limits, whatever a test asks for."""

import math

from pytest_iecbat.config.product import Limits, Product
from pytest_iecbat.drivers.base import Reading, Setpoint
from pytest_iecbat.units import hours, show_duration

PLAUSIBLE_C = (-150.0, 1400.0)
"""A temperature outside this range is a sensor's fault code."""
PULSE_S = 60.0
"""The longest discharge to which `max_pulse_current_a` applies."""
CURRENT_MARGIN = 1.05
"""The trip level as a multiple of the current limit. A source set to the limit reads slightly more."""
_OVER_RANGE = 1e5
"""A voltage or current above this value is an instrument's fault code."""
_FROZEN_CAPACITY_SHARE = 0.1
"""Readings are frozen if this share of the rated capacity passes and no reading changes at all."""
_STRAY_IT = 0.02
"""With the output off, a current of this multiple of It or more counts as a stray current."""
STRAY_S = 5.0
"""A meter may still show a current for this long after the output was switched off."""


class Trip(Exception):
    """A limit was exceeded, or a reading cannot be trusted. The position is quarantined."""


class Overheated(Trip):
    """A trip on temperature, which also endangers the other samples in the chamber."""


class Unreadable(Trip):
    """A trip because the channel cannot be read, or does not obey its commands."""


class StrayCurrent(Trip):
    """A trip because a current flows while the output should be off."""


def check_surface(surface_c: float | None, limit_c: float) -> None:
    """Raise `Overheated` if the sample is above `limit_c`. A sensor's fault code is ignored."""
    if surface_c is not None and limit_c < surface_c < PLAUSIBLE_C[1]:
        raise Overheated(f"the sample is at {surface_c:.1f} °C, above {limit_c:g} °C")


def check_air(air_c: float, limit_c: float) -> None:
    """Raise `Overheated` if the chamber's air is above `limit_c`."""
    if air_c > limit_c:
        raise Overheated(f"the air is at {air_c:.1f} °C, above the product's limit")


def reason_to_refuse_drive(
    product: Product, limits: Limits, current_a: float, voltage_v: float, for_s: float | None
) -> str | None:
    """Return the reason why a current must not be applied, or None if it is within `limits`.

    A positive `current_a` charges. `voltage_v` is the voltage at which the current ends. `for_s` is
    the duration, if one is set: a discharge of up to `PULSE_S` may use the pulse current limit.
    """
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
    """Return the voltage at which the source itself stops a discharge to `until_v`.

    This voltage is slightly below `until_v`, and above the product's lowest voltage.
    """
    return max(until_v - 0.01 * abs(until_v), (until_v + limits.min_voltage_v) / 2)


def setpoint_for(
    limits: Limits, current_a: float, voltage_v: float, peak_a: float, watchdog_s: float
) -> Setpoint:
    """Return the setpoint for a source, with the instrument's trip levels taken from `limits`.

    `peak_a` is the highest current that the step will ask for, and can raise the current trip
    level. An instrument with a watchdog switches off after `watchdog_s` without a command.
    """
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
    """Return the reason why a reading is a fault code, or None if it is a real measurement."""
    volts, amps, _, surface_c, _ = reading
    if not abs(volts) + abs(amps) < _OVER_RANGE:
        return f"the channel reads {volts:g} V and {amps:g} A, which is no measurement"
    if surface_c is not None and not PLAUSIBLE_C[0] < surface_c < PLAUSIBLE_C[1]:
        return f"the sample's temperature sensor reads {surface_c:g} °C, so it is open or broken"
    return None


class LimitMonitor:
    """Checks each reading of one step against the limits."""

    def __init__(self, limits: Limits, rated_ah: float):
        self.limits = limits
        self.setpoint: Setpoint | None = None
        """What the output was set to. None while the output should be off."""
        self.changed_s = -math.inf
        """The time at which a reading last differed from the previous reading."""
        self.stray_a = _STRAY_IT * rated_ah
        """With the output off, a current of this size is too large to be the meter's offset."""
        self._rated_ah = rated_ah
        self._previous_reading: Reading | None = None
        self._stray_from_s = math.inf

    def check(self, reading: Reading, now_s: float) -> None:
        """Raise `Trip` if the reading shows a danger or cannot be trusted.

        That is: a limit is exceeded, the channel reports an alarm, the readings are frozen, or the
        output stays on when it should be off.
        """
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
        if reading != self._previous_reading or not setpoint:
            self._previous_reading, self.changed_s = reading, now_s
        if setpoint:
            self._stray_from_s = math.inf
            if abs(amps) > setpoint.max_current_a:
                raise Trip(f"the current is {abs(amps):.4g} A, above the product's limit")
            if self.changed_s < now_s:
                self._check_not_frozen(reading, setpoint, now_s - self.changed_s)
        elif self.idle(reading):
            self._stray_from_s = math.inf
        elif now_s - self._stray_from_s > STRAY_S:
            raise StrayCurrent(f"the output should be off, and is not: {amps:.4g} A flows")
        else:
            self._stray_from_s = min(self._stray_from_s, now_s)

    def idle(self, reading: Reading) -> bool:
        """Whether the reading shows that the output is off and that no current flows."""
        return not reading.on and abs(reading.current_a) < self.stray_a

    def _likely_cause(self, volts: float) -> str:
        near_zero_v = 0.1 * abs(self.limits.min_voltage_v)
        if abs(volts) <= near_zero_v:
            return ": the holder is empty, or a lead is off"
        return ": the sample is reversed" if volts < 0 else ": is it the right product?"

    def _check_not_frozen(self, reading: Reading, setpoint: Setpoint, unchanged_s: float) -> None:
        # A source may give less than its set current only while it holds its set voltage.
        holding = math.isclose(reading.voltage_v, setpoint.voltage_v, rel_tol=0.01)
        amps = abs(reading.current_a if holding else setpoint.current_a)
        if reading.on and amps * unchanged_s > hours(_FROZEN_CAPACITY_SHARE * self._rated_ah):
            raise Unreadable(
                f"the readings are frozen: none has changed for {show_duration(unchanged_s)}"
            )
