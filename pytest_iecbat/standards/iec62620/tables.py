"""The figures of IEC 62620, each with its clause. Currents are multiples of It."""

from dataclasses import dataclass

from pytest_iecbat.units import Band, days, hours

# 6.1: the hours n over which the capacity is rated
TIME_BASE_H = 5
S_TIME_BASES_H = (8, 10, 20, 240)

# 6.2, 6.3.1
AMBIENT = Band.around(25, 5)
REST_S = {"at_least": hours(1), "at_most": hours(4)}

# 6.3.2, Table 3
COLD_SOAK_S = {"at_least": hours(16), "at_most": hours(24)}
COLD_CAPACITY = 0.70
GRADE_STEP_C = 10  # and 6.6.2.3

# 6.3.3
PULSE_S = 5.0
CAPACITY_AFTER_PULSE = 0.95
DAMAGE = {"fused": "fusing", "deformed": "deformation", "leaked": "leakage"}

# Our rule for "no discontinuity", which the standard leaves open
KINK = 0.005  # of the nominal voltage
TRACE_GAP_S = 0.25

# 6.4
STORAGE_IT = 0.2
RETENTION_S = days(28)
RECHARGE_WITHIN_S = hours(24)
RETENTION = 0.85
RECOVERY = 0.90

# 6.5
DEPTH, DEPTH_TOLERANCE = 0.50, 0.10
I1_S, I2_S = 30.0, 5.0

# 6.6.1
CYCLES = 500
CAPACITY_AFTER_CYCLES = 0.60

# 6.6.2
STANDBY_S = days(90)
STANDBY_REST_S = {"at_least": hours(8), "at_most": hours(16)}
CAPACITY_AFTER_STANDBY = 0.85

# 7.2
OLDEST_MONTHS = 6
SAMPLES = 1


@dataclass(frozen=True)
class Rate:
    """A row of Table 2. Table 3 has the same rates."""

    name: str
    current_it: float
    capacity: float
    """The least share of the rated capacity."""
    attempts: int = 1
    may_condition: bool = False


@dataclass(frozen=True)
class RateType:
    """A column of Tables 2 to 5. Its first rate is It/n."""

    rates: tuple[Rate, ...]
    pulse_it: float | None
    """Table 4."""
    i1_it: float
    i2_it: float
    """Table 5."""
    fast_cycling_it: float | None
    """6.6.1.2, note 1."""


_RATED = Rate("0.2 It", 0.2, 1.00, attempts=5)
_HIGH = Rate("1 It", 1.0, 0.95)
_HIGHEST = Rate("5 It", 5.0, 0.90, may_condition=True)

RATE_TYPES = {
    "E": RateType((_RATED,), None, 0.04, 0.2, 0.5),
    "M": RateType((_RATED, _HIGH), 6.0, 0.2, 1.0, 1.0),
    "H": RateType((_RATED, _HIGH, _HIGHEST), 20.0, 1.0, 5.0, 1.0),
}


def type_s(n: int) -> RateType:
    return RateType((Rate(f"1/{n} It", 1 / n, 1.00),), None, 1 / (5 * n), 1 / n, None)


# Table 6: the rate types of which each test is asked, of a cell or cell block and of a battery
REQUIRED = {
    "6.3.1": ("EMH", "SEMH"),
    "6.3.2": ("EMH", "SEMH"),
    "6.3.3": ("MH", "MH"),
    "6.4": ("EMH", ""),
    "6.5.2": ("EMH", ""),
    "6.5.3": ("EMH", "SEMH"),
    "6.6.1": ("EMH", "SEMH"),
    "6.6.2": ("EMH", "SEMH"),
}
APPLICATION = {"6.6.1": "cycle", "6.6.2": "standby"}

# The laboratory's default: the tests that share a sample
GROUPS = (("6.3.1", "6.3.2"), ("6.3.3",), ("6.4",), ("6.5.2", "6.5.3"), ("6.6.1",), ("6.6.2",))
