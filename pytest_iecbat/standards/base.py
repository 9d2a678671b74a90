"""Defines `Standard`, the base class of every standard.

A third party adds a standard by subclassing it.
"""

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
    """One line of a sampling plan: `count` samples in one `state`, which go through these `clauses`."""

    count: int
    clauses: tuple[str, ...]
    state: str | None = None
    first_only: tuple[str, ...] = ()
    """Clauses that only the lot's first sample goes through."""


class Standard:
    """A standard as it applies to one product. The constructor may raise `ValueError`.

    `declared` is the campaign's table for this standard, validated against `declaration`.
    """

    title: str
    module: ClassVar[str]
    """The name of the module that holds the clause tests, in the order that a sample takes them."""
    declaration: ClassVar[type[Model]] = Model
    """The model of the table in the campaign file that has the standard's name."""
    tolerances = Tolerances()
    tolerances_clause: ClassVar[str] = "Bench"
    """The clause number of the test that checks the bench against `tolerances`."""
    language = "en"
    ends_sample_on_failure: ClassVar[bool] = False
    """Whether a sample that fails a test is kept from its later tests."""

    def __init__(self, product: Product, declared: Any):
        self.product = product
        self.declared = declared

    def lots(self) -> Sequence[Lot]:
        """Return the standard's sampling plan. It supplies the samples if no `[[groups]]` name them."""
        raise NotImplementedError

    def group(self, group: Group) -> Group:
        """Return one of the campaign's `[[groups]]`, with all that it implies. May raise `ValueError`."""
        return group

    def sample(self, name: str, state: str | None) -> Sample:
        """Make the sample with this name, in a `state` from the sampling plan. May raise `ValueError`."""
        return Sample(name, self.product, self.declared, state)

    def notes(self) -> tuple[str, ...]:
        """Return the notes that every report to this standard should include."""
        return ()

    def conclude(self, findings: Sequence[Finding]) -> Conclusion:
        """Draw the conclusion from the findings on this standard's tests.

        For a pass, every sample must pass, and there must be as many samples as the sampling plan
        needs.
        """
        outstanding = tuple(self.outstanding(findings))
        if failed := [each for each in findings if each.outcome.verdict == "fail"]:
            return Conclusion("fail", f"Not met: {name_tests(failed)}.", outstanding)
        if outstanding:
            return Conclusion("incomplete", "The type test is not complete.", outstanding)
        return Conclusion("pass", "Every sample met every requirement that applies.")

    def clauses(self) -> dict[str, tuple[Clause, Body]]:
        """Return each clause's description and test function, by clause number, in the module's order."""
        functions = vars(import_module(self.module)).values()
        return {info.number: (info, each) for each in functions if (info := clause_of(each))}

    def outstanding(self, findings: Sequence[Finding]) -> Iterator[str]:
        """Yield a sentence for each thing that is still missing from a complete type test."""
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
        """Return the number of samples needed, by clause number and state, for the clauses that apply."""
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
    """List the tests for a message, by clause and sample. More than six samples are only counted."""
    samples: dict[str, dict[str, None]] = {}
    for each in findings:
        samples.setdefault(each.label.clause, {})[each.label.sample] = None
    return "; ".join(
        f"{number} on {', '.join(names) if len(names) <= 6 else f'{len(names)} samples'}"
        for number, names in samples.items()
    )
