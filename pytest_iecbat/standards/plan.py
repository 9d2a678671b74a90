"""Turns a campaign into its cases: which clause is run on which sample."""

from collections.abc import Iterator
from itertools import count, product
from pathlib import Path
from string import ascii_uppercase
from typing import Self

from pytest_iecbat.config.campaign import OWN_TESTS, CampaignFile, Group, load_campaign
from pytest_iecbat.config.files import suggest, validate
from pytest_iecbat.config.product import Product
from pytest_iecbat.errors import ConfigError
from pytest_iecbat.evidence.entries import Label
from pytest_iecbat.procedure.case import Case, Tolerances
from pytest_iecbat.procedure.clause import Body, Clause
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.standards.base import Standard
from pytest_iecbat.standards.registry import standard_class, standard_names


class Plan:
    """A campaign's standards, groups of samples and cases. A faulty campaign raises `ConfigError`."""

    def __init__(self, file: CampaignFile):
        self.file = file
        self.campaign = file.campaign
        self._rule = file.campaign.campaign.decision_rule
        self.standards = {name: self._standard(name) for name in self.campaign.campaign.standards}
        for name in file.sections.keys() - self.standards.keys():
            validate(standard_class(name).declaration, file.sections[name], file.source, name)
        taken = {sample for group in self.campaign.groups for sample in group.samples}
        self._prefixes = (p for p in _prefixes() if not taken & {f"{p}1", f"{p}01"})
        self.groups = [group for name in self.standards for group in self._groups(name)]
        self.cases = [case for name in self.standards for case in self._cases(name)]
        """The cases of the campaign's standards. Each sample goes through its cases in this order."""

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls(load_campaign(path, standard_names()))

    def own_cases(self, info: Clause, body: Body) -> list[Case]:
        """Return the cases of a laboratory's own test, whose clause is `info` and function is `body`.

        The test runs on the samples that the campaign's groups name for it, or else on the samples
        that its clause names, or else on one sample of its own.
        """
        groups = [g for g in self.campaign.groups if g.standard == OWN_TESTS]
        named = [name for group in groups if info.number in group.clauses for name in group.samples]
        cases = []
        for name in dict.fromkeys(named or info.samples or [f"{info.number}-1"]):
            sample = Sample(name, self.campaign.product)
            cases += [
                Case(label, sample, info, body, Tolerances(), decision_rule=self._rule)
                for label in _labels(OWN_TESTS, info, sample)
            ]
        return cases

    def product_of(self, sample: str) -> Product:
        """Return what the sample is: the campaign's product, or a component cell of that product."""
        products = (case.sample.product for case in self.cases if case.sample.id == sample)
        return next(products, self.campaign.product)

    def check_simulated_samples(self, samples: set[str]) -> None:
        """Raise `ConfigError` if `[simulation.samples]` names a sample that is not in `samples`."""
        for name in self.campaign.simulation.samples.keys() - samples:
            raise ConfigError(
                f"{self.file.source}: simulation.samples.{name}: the campaign has no such sample. "
                + suggest(name, sorted(samples))
            )

    def _standard(self, name: str) -> Standard:
        cls, source = standard_class(name), self.file.source
        declared = validate(cls.declaration, self.file.sections.get(name, {}), source, name)
        try:
            return cls(self.campaign.product, declared)
        except ValueError as error:
            raise ConfigError(f"{source}: {error}") from None

    def _groups(self, name: str) -> Iterator[Group]:
        standard, source = self.standards[name], self.file.source
        own = [(n, g) for n, g in enumerate(self.campaign.groups, 1) if g.standard == name]
        states = [lot.state for lot in standard.lots() if lot.state]
        for number, group in own:
            for clause in set(group.clauses) - set(known := standard.clauses()):
                raise ConfigError(
                    f"{source}: groups[{number}].clauses: {name} has no clause '{clause}'. "
                    f"Use one of: {', '.join(known)}."
                )
            if group.state and group.state not in states:
                remedy = suggest(group.state, dict.fromkeys(states))
                raise ConfigError(f"{source}: groups[{number}].state: '{group.state}'? {remedy}")
            try:
                yield standard.group(group)
            except ValueError as error:
                raise ConfigError(f"{source}: groups[{number}]: {error}") from None
        for lot in () if own else standard.lots():
            # Large lots get two digits, because `-k C6` would select every test named iec6….
            prefix, digits = next(self._prefixes), 1 if lot.count < 6 else 2
            samples = tuple(f"{prefix}{n:0{digits}}" for n in range(1, lot.count + 1))
            for some, clauses in ((samples[:1], lot.first_only), (samples, lot.clauses)):
                if clauses:
                    yield Group(standard=name, samples=some, clauses=clauses, state=lot.state)

    def _cases(self, name: str) -> Iterator[Case]:
        standard = self.standards[name]
        groups = [group for group in self.groups if group.standard == name]
        for number, (info, body) in standard.clauses().items():
            states = {s: g.state for g in groups if number in g.clauses for s in g.samples}
            for sample_id, state in states.items():
                try:
                    sample = standard.sample(sample_id, state)
                except ValueError as error:
                    raise ConfigError(f"{self.file.source}: sample {sample_id}: {error}") from None
                ends = standard.ends_sample_on_failure
                for label in _labels(name, info, sample):
                    yield Case(label, sample, info, body, standard.tolerances, ends, self._rule)


def _labels(standard: str, info: Clause, sample: Sample) -> Iterator[Label]:
    for variant in (info.variants(sample) if info.variants else ()) or [""]:
        words = (info.title, variant, info.requirement, info.notes)
        yield Label(standard, info.number, sample.id, *words, sample.state)


def _prefixes() -> Iterator[str]:
    """Yield A, B, … AA, … for sample names. N is left out: `-k N3` would select all of un38_3."""
    for length in count(1):
        yield from map("".join, product(ascii_uppercase.replace("N", ""), repeat=length))
