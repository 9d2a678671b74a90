"""A sample, and a case: one clause on one sample."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pytest_iecbat.config.campaign import DecisionRule
from pytest_iecbat.config.product import Product
from pytest_iecbat.evidence.entries import Label
from pytest_iecbat.procedure.clause import Body, Clause


@dataclass(frozen=True)
class Sample:
    id: str
    product: Product
    declared: Any = None
    """The campaign's table for the standard in hand."""
    state: str | None = None
    """The state that the sampling plan wants it in."""

    @property
    def kind(self) -> str:
        return self.product.kind

    @property
    def rated_capacity_ah(self) -> float:
        return self.product.rated_capacity_ah

    @property
    def it_a(self) -> float:
        """The reference current It: the rated capacity over one hour."""
        return self.product.rated_capacity_ah

    @property
    def end_voltage_v(self) -> float:
        return self.product.end_voltage_v


@dataclass(frozen=True)
class Tolerances:
    """What a standard allows in controlled and measured values. All but the last are shares.

    One that a standard does not set is infinite.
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
    label: Label
    sample: Sample
    clause: Clause
    body: Body
    tolerances: Tolerances
    ends_sample_on_failure: bool = False
    """Whether a sample that fails this is kept from its later tests."""
    decision_rule: DecisionRule = "simple-acceptance"

    @property
    def id(self) -> str:
        return self.label.id


def by_sample(cases: Iterable[Case]) -> dict[str, list[Case]]:
    """Each sample's chain of tests, in the order given."""
    chains: dict[str, list[Case]] = {}
    for case in cases:
        chains.setdefault(case.sample.id, []).append(case)
    return chains
