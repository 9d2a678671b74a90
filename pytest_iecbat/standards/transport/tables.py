"""The figures that IEC 62281:2004 and UN 38.3 have in common, and the form of those that differ."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pytest_iecbat.config.product import Product
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.units import Band, days, hours, minutes

G_N = 9.80665

# 3.16
LITHIUM_G_PER_AH = 0.3

# 6.1.2 and 6.1.3, which sets none for mass
AMBIENT = Band.around(20, 5)
TOLERANCES = Tolerances(
    voltage=0.01,
    current=0.01,
    capacity=0.01,
    time=0.001,
    mass=math.inf,
    dimension=0.01,
    temperature_c=2.0,
)

# 6.2
MOST_DISTORTION_PERCENT = 10.0
LEAST_VOLTAGE_PERCENT = 90.0
MOST_CASE_C = 170.0

SEQUENCE = ("T-1", "T-2", "T-3", "T-4", "T-5")

# T-1
ALTITUDE_KPA = 11.6
ALTITUDE_S = hours(6)

# T-2
COLD = Band.around(-40, 2)
EXPOSURE_S = {"small": hours(6), "large": hours(12)}
TRANSFER_S = minutes(30)
THERMAL_CYCLES = 10
RECOVERY_S = hours(24)

# T-3, Table 4
AXES = ("x", "y", "z")
SWEEPS_PER_AXIS = 12

# T-4, Table 5
SHOCKS_PER_DIRECTION = 3

# Our own bound: a harsher test than this could fail a sound sample
RIG_EXCESS = 0.1

# T-5 and T-6
SHORT_BELOW_OHM = 0.1
SHORT_HOLD_S = hours(1)
WATCH_S = hours(6)
BAR_MM = 15.8
DROPPED_KG = 9.1
FALL_CM, FALL_TOLERANCE_CM = 61.0, 2.5

# T-7 and T-8
OVERCHARGE_TIMES = 2.0
OVERCHARGE_S = hours(24)
FORCING_V = 12.0
LONG_WATCH_S = days(7)

# P-1
DROP_M = 1.2


def overcharge_voltage_v(recommended_v: float, maximum_v: float) -> float:
    """T-7"""
    return round(min(2 * maximum_v, 22.0) if recommended_v <= 18.0 else 1.2 * maximum_v, 9)


def lithium_content_g(product: Product) -> float:
    """3.15, or for lithium-ion the equivalent content of 3.16, of all its cells together."""
    if product.chemistry == "lithium-ion":
        return round(LITHIUM_G_PER_AH * product.rated_capacity_ah * product.cells_in_series, 9)
    if product.lithium_content_g is None:
        raise ValueError("product.lithium_content_g: a lithium-metal product needs it. Add it.")
    return product.lithium_content_g


def energy_wh(product: Product) -> float:
    return round(product.nominal_voltage_v * product.rated_capacity_ah, 9)


@dataclass(frozen=True)
class Sweep:
    """A logarithmic sine sweep up and down again. Amplitudes are peak values."""

    high_gn: float = 8.0
    low_gn: float = 1.0
    amplitude_mm: float = 0.8
    low_hz: float = 7.0
    high_hz: float = 200.0
    cycle_s: float = minutes(15)

    def crossover_hz(self, level_gn: float) -> float:
        return math.sqrt(level_gn * G_N / (self.amplitude_mm / 1000)) / math.tau

    def level_gn(self, frequency_hz: float) -> float:
        at_amplitude_gn = self.amplitude_mm / 1000 * (math.tau * frequency_hz) ** 2 / G_N
        return min(max(self.low_gn, at_amplitude_gn), self.high_gn)


class HalfSine(NamedTuple):
    peak_gn: float
    duration_ms: float


@dataclass(frozen=True)
class Crush:
    below_diameter_mm: float
    """Cylindrical cells from this size on take the impact instead."""
    speed_cm_s: float
    force_kn: float
    force_tolerance_kn: float
    voltage_drop_mv: float
    deformation_percent: float


@dataclass(frozen=True, eq=False)
class Edition:
    """What differs between the texts."""

    criteria: Mapping[str, tuple[str, ...]]
    """The codes of `criteria.CRITERIA`, by test."""
    explosion: str
    """Its word for the criterion NE."""
    explosion_means: str
    most_mass_loss_percent: Callable[[float], float]
    """By the mass in grams."""
    is_cell: Callable[[Product], bool]
    is_large: Callable[[Product], bool]
    hot: Band
    sweep: Callable[[Product], Sweep]
    shock: Callable[[Product], HalfSine]
    short_case: Band
    bar_tolerance_mm: float
    dropped_kg: tuple[float, float]
    """How far the mass may be below and above its figure."""
    short_soaks: bool = False
    """T-5 begins with a soak as long as T-2's, and a large battery need cool only half-way."""
    bar: str = "a steel bar"
    crush: Crush | None = None

    def size(self, product: Product) -> str:
        return "large" if self.is_large(product) else "small"
