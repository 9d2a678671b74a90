"""What a standard consists of. A third party adds one by subclassing `Standard`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar

from pytest_iecbat.config.campaign import Group
from pytest_iecbat.config.files import Model
from pytest_iecbat.config.product import Product
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.clause import Body, Clause, clause_of
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.report.findings import Conclusion, Finding


@dataclass(frozen=True)
class Lot:
    """So many samples, in this state, for these clauses."""

    count: int
    clauses: tuple[str, ...]
    state: str | None = None
    first_only: tuple[str, ...] = ()
    """Clauses that only the lot's first sample goes through."""


class Standard:
    """A standard as it applies to one product. The constructor may raise `ValueError`."""

    title: str
    module: ClassVar[str]
    """Holds the clause tests, in the order in which a sample goes through them."""
    declaration: ClassVar[type[Model]] = Model
    """The keys of the campaign's table of the standard's name."""
    tolerances = Tolerances()
    tolerances_clause: ClassVar[str] = "Bench"
    """The number of the test that holds the bench to them."""
    language = "en"
    ends_sample_on_failure: ClassVar[bool] = False

    def __init__(self, product: Product, declared: Any):
        self.product = product
        self.declared = declared

    def lots(self) -> Sequence[Lot]:
        """The sampling plan, unless the campaign has `[[groups]]`."""
        raise NotImplementedError

    def group(self, group: Group) -> Group:
        """One of the campaign's `[[groups]]`, with what it implies. May raise `ValueError`."""
        return group

    def sample(self, name: str, state: str | None) -> Sample:
        return Sample(name, self.product, self.declared, state)

    def notes(self) -> tuple[str, ...]:
        """What every report to this standard should say."""
        return ()

    def conclude(self, findings: Sequence[Finding]) -> Conclusion:
        """Every sample must pass, and there must be as many as the sampling plan has."""
        outstanding = tuple(self.outstanding(findings))
        if failed := [each for each in findings if each.outcome.verdict == "fail"]:
            return Conclusion("fail", f"Not met: {name_tests(failed)}.", outstanding)
        if outstanding:
            return Conclusion("incomplete", "The type test is not complete.", outstanding)
        return Conclusion("pass", "Every sample met every requirement that applies.")

    def clauses(self) -> dict[str, tuple[Clause, Body]]:
        functions = vars(import_module(self.module)).values()
        return {info.number: (info, each) for each in functions if (info := clause_of(each))}

    def outstanding(self, findings: Sequence[Finding]) -> Iterator[str]:
        """What stands between these findings and a complete type test."""
        for verdict in ("invalid", "pending"):
            if open_tests := [each for each in findings if each.outcome.verdict == verdict]:
                yield f"{verdict.capitalize()}: {name_tests(open_tests)}."
        for (number, state), needed in self.samples_needed().items():
            planned = {
                each.label.sample
                for each in findings
                if each.label.clause == number and state in (None, each.label.state)
            }
            if len(planned) < needed:
                which = f" ({state})" if state else ""
                yield f"{number} has {len(planned)} of the {needed} samples it needs{which}."

    def samples_needed(self) -> dict[tuple[str, str | None], int]:
        """By clause and state, for the clauses that apply."""
        clauses, needed = self.clauses(), dict[tuple[str, str | None], int]()
        for lot in self.lots():
            sample = self.sample("", lot.state)
            for number in (*lot.first_only, *lot.clauses):
                exempt = clauses[number][0].exempt
                if not (exempt and exempt(sample)):
                    count = lot.count if number in lot.clauses else 1
                    needed[number, lot.state] = max(needed.get((number, lot.state), 0), count)
        return needed


def name_tests(findings: Sequence[Finding]) -> str:
    samples: dict[str, dict[str, None]] = {}
    for each in findings:
        samples.setdefault(each.label.clause, {})[each.label.sample] = None
    return "; ".join(
        f"{number} on {', '.join(names) if len(names) <= 6 else f'{len(names)} samples'}"
        for number, names in samples.items()
    )
