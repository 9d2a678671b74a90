"""Says why a clause does not apply to a product. None means that it applies."""

from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.standards.iec61960.tables import HIGH_RATE_IT

_BATTERIES_ONLY = "The clause is for batteries, and this is a cell."


def high_rate(sample: Sample) -> str | None:
    most_a = sample.product.limits.max_discharge_current_a
    if most_a < HIGH_RATE_IT * sample.it_a:
        return f"The product is not designed for 1 It: its largest current is {most_a:g} A."
    return None


def ac_resistance(sample: Sample) -> str | None:
    return _resistance(sample, sample.product.ac_resistance_ohm, "d.c.")


def dc_resistance(sample: Sample) -> str | None:
    return _resistance(sample, sample.product.dc_resistance_ohm, "a.c.")


def _resistance(sample: Sample, declared_ohm: float | None, other: str) -> str | None:
    if sample.kind == "cell":
        return _BATTERIES_ONLY
    return None if declared_ohm else f"Either method suffices, and the {other} value is declared."


def electrostatic_discharge(sample: Sample) -> str | None:
    if sample.kind == "cell":
        return _BATTERIES_ONLY
    return None if sample.product.electronic_protection else "It has no electronic protection."
