"""Judges a sample by the criteria of its test: computed where they can be, else observed."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from decimal import ROUND_FLOOR, Context

from pytest_iecbat.evidence.outcome import Measurement
from pytest_iecbat.procedure.answers import Field
from pytest_iecbat.procedure.clause import Correction
from pytest_iecbat.procedure.fixtures import Meters
from pytest_iecbat.procedure.hazard import Hazard
from pytest_iecbat.procedure.record import Record
from pytest_iecbat.procedure.steps.measure import Measure
from pytest_iecbat.standards.transport.specimen import Specimen
from pytest_iecbat.standards.transport.tables import (
    AMBIENT,
    LEAST_VOLTAGE_PERCENT,
    MOST_CASE_C,
    SEQUENCE,
    Edition,
)

CRITERIA = {
    "NS": "shifting",
    "ND": "distortion",
    "NM": "mass loss",
    "NL": "leakage",
    "NV": "venting",
    "NC": "short circuit",
    "NT": "excessive temperature rise",
    "NR": "rupture",
    "NE": "explosion",
    "NF": "fire",
}
_OBSERVED = {
    "NS": "a cell or battery came out, turned, or could now be shorted or crushed",
    "NL": "electrolyte, gas or other material escaped, not as designed",
    "NV": "gas escaped through the vent",
    "NR": "the case gave way, and let out gas or liquid",
    "NE": "",
    "NF": "flames came from the sample",
}
_VIOLENT = ("NE", "NF")
_STEPS_IN_LIMIT = 4
"""The balance must show the loss that is allowed as at least this many of its steps."""
_ABUSE = ("abuse",)
_MOST_TIMES_DECLARED = 2
"""A mass of this many times the declared one is not that of the sample."""

GAINS_ARE_SLIPS = Correction(
    "gains-are-slips",
    "A mass or a voltage that grew by more than it may fall is a wrong reading, and gives no pass.",
)


def word(code: str, edition: Edition) -> str:
    return edition.explosion if code == "NE" else CRITERIA[code]


def requirement(test: str, edition: Edition) -> str:
    *most, last = (word(code, edition) for code in edition.criteria[test])
    return f"No {', '.join(most)} or {last}."


def resolution_g(sample: Specimen) -> float:
    mass_g = sample.product.mass_g
    step_g = mass_g * sample.edition.most_mass_loss_percent(mass_g) / 100 / _STEPS_IN_LIMIT
    return float(Context(2, ROUND_FLOOR).create_decimal(f"{step_g:.9g}"))


def percent(part: float, whole: float) -> float:
    """Without binary dust, so that a value on its limit meets it. Adding keeps its uncertainty."""
    share = 100 * part / whole
    return share + (round(share, 9) - float(share))


@dataclass
class Examination:
    """True when the sample has met every criterion."""

    test: str
    sample: Specimen
    record: Record
    bench: Hazard
    asks_temperature: bool = False
    """The bench does not see the case temperature throughout, so the operator must give it."""
    findings: list[Measurement] = field(default_factory=list)
    before: dict[str, float] = field(default_factory=dict)
    """Mass and voltage, where the test takes them."""
    gains: list[str] = field(default_factory=list)
    """Readings that are higher after the test than a sample can give."""

    def __post_init__(self) -> None:
        failed = any(each.outcome and each.outcome.verdict == "fail" for each in self.bench.earlier)
        self.record.condition(
            not failed,
            f"Sample {self.sample.id} failed this test in an earlier attempt, which no repeat undoes. "
            "Put the cause right, and test new samples in a new evidence folder.",
        )

    def __bool__(self) -> bool:
        return all(self.findings)

    @property
    def codes(self) -> tuple[str, ...]:
        return self.sample.edition.criteria[self.test]

    def compare(
        self, before: Mapping[str, float], after: Mapping[str, float], of: str = ""
    ) -> None:
        """Mass loss and short circuit, from readings named `mass_g` and `voltage_v`."""
        record, sample = self.record, self.sample
        for name, key, unit in (("mass", "mass_g", "g"), ("voltage", "voltage_v", "V")):
            record(f"{name} before{of}", before[key], unit)
            record(f"{name} after{of}", after[key], unit)
        if "NM" in self.codes:
            lost = percent(before["mass_g"] - after["mass_g"], before["mass_g"])
            limit = sample.edition.most_mass_loss_percent(before["mass_g"])
            self.findings.append(record(f"mass loss{of}", lost, "%").at_most(limit))
            if -lost > limit:
                self.gains.append(f"The mass{of} reads {-lost:.3g} % more after the test.")
        if "NC" in self.codes and sample.wanted.charge != "fully discharged":
            kept = percent(after["voltage_v"], before["voltage_v"])
            self.findings.append(
                record(f"voltage kept{of}", kept, "%").at_least(LEAST_VOLTAGE_PERCENT)
            )
            if kept - 100 > 100 - LEAST_VOLTAGE_PERCENT:
                self.gains.append(f"The voltage{of} reads {kept - 100:.3g} % more after the test.")

    def check_gains(self) -> None:
        """A wrong reading could hide a loss. It does not undo a criterion that the sample has missed."""
        if self.gains and self and self.record.follows(GAINS_ARE_SLIPS):
            remedy = "One of the two readings is wrong. Check the instrument, and repeat the test."
            self.record.condition(False, " ".join([*self.gains, remedy]))

    def check_baseline(self, before: Mapping[str, float]) -> None:
        """An empty pan or a loose lead beforehand would hide any loss."""
        product, mass_g, voltage_v = self.sample.product, before["mass_g"], before["voltage_v"]
        self.record.condition(
            1 / _MOST_TIMES_DECLARED < mass_g / product.mass_g < _MOST_TIMES_DECLARED,
            f"The sample weighs {mass_g:g} g before the test; {product.mass_g:g} g is declared.",
        )
        least_v = {"fully charged": product.nominal_voltage_v, "fully discharged": 0.0}
        charge = self.sample.wanted.charge
        self.record.condition(
            voltage_v >= least_v.get(charge, product.end_voltage_v),
            f"The sample reads {voltage_v:g} V before the test, too little for one that is {charge}.",
        )

    async def observe(self, most_c: float | None) -> bool:
        """Ask what happened to the sample, and return whether it is still safe to handle."""
        record, edition, cut_short = self.record, self.sample.edition, self.bench.cut_short
        means = {**_OBSERVED, "NE": edition.explosion_means}
        names = {code: word(code, edition) for code in self.codes if code in means}
        fields = [Field(n, f"{n.capitalize()}: {means[c]}", about=False) for c, n in names.items()]
        if self.asks_temperature:
            label = "Highest case temperature, from the start until now"
            fields.append(Field("highest_case_c", label, float, "°C", 0, 2000, AMBIENT.high_c))
            fields.append(Field.instrument(label="Thermometer"))
        text = "Inspect the sample. Did any of these happen since the test began?"
        if cut_short:
            text = f"The test was stopped. Check that all power is off, and make it safe. {text}"
        seen = await self.bench.inspect(text, *fields)

        hottest = [self.bench.hottest_c, seen.values.get("highest_case_c")]
        if hottest_c := max((each for each in hottest if each is not None), default=None):
            case = record("case temperature", hottest_c, "°C")
            limit_c = most_c or self.sample.product.limits.max_temperature_c
            if hottest_c > limit_c or ("NT" in self.codes and not cut_short):
                self.findings.append(case.at_most(limit_c))
        for code, name in names.items():
            observed = record(name, seen[name])
            # A bench that missed its conditions may itself have caused a leak.
            if not cut_short or (code in _VIOLENT and seen[name]):
                self.findings.append(observed.equals(False))
        self.bench.conclude()
        return not (cut_short or any(seen[names[code]] for code in _VIOLENT))


@asynccontextmanager
async def examined(
    test: str,
    sample: Specimen,
    meters: Meters,
    record: Record,
    fit_for: tuple[str, ...] = _ABUSE,
    most_c: float | None = MOST_CASE_C,
) -> AsyncIterator[Examination]:
    """Measure the sample before the block, and inspect, measure and judge it after."""
    examination = Examination(test, sample, record, Hazard(meters, fit_for, most_c))
    before = examination.before = await measure(sample, meters) if test in SEQUENCE else {}
    if before:
        examination.check_baseline(before)
    with examination.bench.exposing():
        yield examination
    if await examination.observe(most_c) and before:
        examination.compare(_first_weighing(examination), await measure(sample, meters))
        examination.check_gains()


def _first_weighing(test: Examination) -> dict[str, float]:
    """What the sample lost in an attempt that was invalid still counts."""
    for attempt in test.bench.earlier:
        exposed = any(not isinstance(step.asked, Measure) for step in attempt.steps)
        if exposed and (weighed := attempt.steps[0].result):
            test.record.note(f"The mass before is that of attempt {attempt.attempt}.")
            return {**test.before, "mass_g": weighed.values["value"]}
    return test.before


async def measure(sample: Specimen, meters: Meters, of: str = "") -> dict[str, float]:
    product = sample.product
    steps = (
        Measure(
            quantity="mass_g",
            about=product.mass_g,
            at_most=_MOST_TIMES_DECLARED * product.mass_g,
            resolution=resolution_g(sample),
            of=of,
        ),
        Measure(quantity="voltage_v", about=product.nominal_voltage_v, of=of),
    )
    return {step.quantity: (await meters.do(step)).values["value"] for step in steps}
