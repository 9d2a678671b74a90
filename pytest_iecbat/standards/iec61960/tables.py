"""The figures of IEC 61960:2003, each with its clause."""

from dataclasses import dataclass

from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.units import Band, days, hours

# 4
TOLERANCES = Tolerances(
    voltage=0.01,
    current=0.01,
    capacity=0.01,
    time=0.001,
    mass=0.001,
    dimension=0.001,
    temperature_c=2.0,
)

# 5.3
MARKINGS = {
    "marked_chemistry": "marked as rechargeable Li or Li-ion",
    "marked_designation": "marked with its designation",
    "marked_polarity": "marked with its polarity",
    "marked_date": "marked with its date of manufacture, plain or coded",
    "marked_maker": "marked with its maker or supplier",
}
BATTERY_MARKINGS = {
    "marked_capacity": "marked with its rated capacity",
    "marked_voltage": "marked with its nominal voltage",
}

# Table 1: the largest sizes (mm) of the standard cells, and their end voltages
STANDARD_CELLS = {
    "ICR19/66": {"diameter": 18.5, "height": 65.2},
    "ICP9/35/48": {"thickness": 8.8, "width": 34.2, "height": 48.0},
    "ICR18/68": {"diameter": 17.1, "height": 67.2},
}
STANDARD_END_VOLTAGE_V = 2.50
STANDARD_ENDURANCE_END_VOLTAGE_V = 2.75

# 7.1 to 7.6
AMBIENT = Band.around(20, 5)
RATED_IT = 0.2
REST_S = {"at_least": hours(1), "at_most": hours(4)}
ATTEMPTS = 5  # 7.2.1 and 7.4

# 7.2.2
COLD = Band.around(-20, 2)
COLD_SOAK_S = {"at_least": hours(16), "at_most": hours(24)}

# 7.2.3
HIGH_RATE_IT = 1.0

# 7.3
RETENTION_S = days(28)
RECHARGE_WITHIN_S = hours(24)

# 7.4
HALF_DISCHARGE_S = hours(2.5)
WARM = Band.around(40, 2)
STORAGE_S = days(90)

# 7.5
END_OF_LIFE = 0.60
CYCLE_REST_S = hours(1)

# 7.6.2: current (It) and duration (s)
DC_PULSES = ((0.2, 10.0), (1.0, 1.0))

# 7.7
ESD_CONTACT_KV = 4.0
ESD_AIR_KV = 8.0
# IEC 61000-4-2, as a maker of generators and a laboratory give it
ESD_TOLERANCE = 0.05  # of the generator's voltage
ESD_DISCHARGES = 10

# 8.2.3
CONDITIONAL_CYCLES = 0.20
CONDITIONAL_CAPACITY = 0.85


@dataclass(frozen=True)
class Minimum:
    """Shares of the rated capacity, and a count of cycles."""

    rated_capacity: float
    cold_capacity: float
    high_rate_capacity: float
    retention: float
    recovery: float
    recovery_after_storage: float
    cycles: int


# Table 3
MINIMUM = {
    "cell": Minimum(1.00, 0.30, 0.70, 0.70, 0.85, 0.50, 400),
    "battery": Minimum(1.00, 0.30, 0.60, 0.60, 0.85, 0.50, 300),
}

# The laboratory's default sampling plan. It stands in for Table 2, and is not that table.
SAMPLES = {"cell": 5, "battery": 3}
EVERY_SAMPLE = ("5.3", "8.2.1", "7.2.1")
GROUPS = (("7.2.2", "7.2.3"), ("7.3",), ("7.4",), ("7.5",), ("7.6.1", "7.6.2", "7.7"))
