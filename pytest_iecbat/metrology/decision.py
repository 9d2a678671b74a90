"""Applies the campaign's decision rule (ILAC G8) to one measurement."""

from dataclasses import replace

from pytest_iecbat.config.campaign import DecisionRule
from pytest_iecbat.evidence.outcome import Deviation, Measurement


def decided(measurement: Measurement, rule: DecisionRule) -> Measurement:
    """Return the measurement with the guard band that `rule` requires, if any.

    A guard band moves each limit inwards by the measurement's expanded uncertainty.
    """
    guarded = rule == "guard-band" and measurement.expected is None
    return replace(measurement, guard=measurement.uncertainty or 0.0) if guarded else measurement


def undecided(measurement: Measurement, rule: DecisionRule, number: int) -> Deviation | None:
    """Return a serious deviation if a measurement needs a guard band but has no known uncertainty.

    This concerns only a measurement that meets its limits, because nobody can tell whether its
    margin is enough. `number` counts the test's measurements from 1, and goes into the deviation's
    id.
    """
    limited = isinstance(measurement.value, float) and measurement.expected is None
    if (
        rule != "guard-band"
        or not limited
        or not measurement
        or measurement.uncertainty is not None
    ):
        return None
    text = f"No guard band could be applied to '{measurement.name}': its uncertainty is not known."
    return Deviation(f"uncertainty-{number}", text, serious=True, step=measurement.step + 1)


def is_marginal(measurement: Measurement) -> bool:
    """Whether the value is within its expanded uncertainty of a limit, on either side of the limit."""
    value, uncertainty = measurement.value, measurement.uncertainty
    limits = [limit for limit in (measurement.min, measurement.max) if limit is not None]
    if isinstance(value, str) or not uncertainty:
        return False
    return any(abs(value - limit) < uncertainty for limit in limits)
