"""`Case`: one clause on one sample, with the tolerances of its standard."""

from collections.abc import Iterable
from dataclasses import dataclass

from pytest_iecbat.config.campaign import DecisionRule
from pytest_iecbat.evidence.entries import Label
from pytest_iecbat.procedure.clause import Body, Clause
from pytest_iecbat.procedure.sample import Sample


@dataclass(frozen=True)
class Tolerances:
    """The errors that a standard allows in controlled and measured values.

    `temperature_c` is in °C. All others are shares of the value: 0.01 means ±1 %. A tolerance that
    the standard does not set is infinite.
    """

    voltage: float = 0.01
    current: float = 0.01
    capacity: float = 0.01
    time: float = 0.001
    mass: float = 0.001
    dimension: float = 0.001
    temperature_c: float = 2.0


@dataclass(frozen=True)
class Case:
    """One test: a clause, the function that implements it (`body`), and the sample to test."""

    label: Label
    sample: Sample
    clause: Clause
    body: Body
    tolerances: Tolerances
    ends_sample_on_failure: bool = False
    """Whether a sample that fails this test is excluded from its later tests."""
    decision_rule: DecisionRule = "simple-acceptance"

    @property
    def id(self) -> str:
        return self.label.id


def by_sample(cases: Iterable[Case]) -> dict[str, list[Case]]:
    """Group the cases by sample id. Each sample's cases keep the order given."""
    chains: dict[str, list[Case]] = {}
    for case in cases:
        chains.setdefault(case.sample.id, []).append(case)
    return chains
