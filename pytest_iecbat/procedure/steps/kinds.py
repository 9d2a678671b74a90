"""Lists the kinds of step, and rebuilds a step from its journal entry.

Reports use the rebuilt step to find out what was measured.
"""

from contextlib import suppress

from pytest_iecbat.evidence.entries import StepBegun
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.procedure.steps.charge import Charge
from pytest_iecbat.procedure.steps.discharge import Discharge
from pytest_iecbat.procedure.steps.forced import Forced
from pytest_iecbat.procedure.steps.measure import Measure
from pytest_iecbat.procedure.steps.prompt import PromptStep
from pytest_iecbat.procedure.steps.pulses import Pulses
from pytest_iecbat.procedure.steps.rest import Rest
from pytest_iecbat.procedure.steps.settle import Settle
from pytest_iecbat.procedure.steps.short import Short
from pytest_iecbat.procedure.steps.vacuum import Vacuum
from pytest_iecbat.stored import from_stored

KINDS: dict[str, type[Step]] = {
    each.kind: each
    for each in (
        PromptStep,
        Charge,
        Discharge,
        Forced,
        Measure,
        Pulses,
        Rest,
        Settle,
        Short,
        Vacuum,
    )
}
"""The class for each `kind`. A subclass that keeps its parent's `kind` is rebuilt as its parent."""


def step_in(entry: StepBegun) -> Step:
    """Rebuild the step of a journal entry.

    A kind that this release does not know gives a plain `Step` with its band. A request that cannot
    be read gives a plain `Step` with no band.
    """
    with suppress(ValueError):
        return from_stored(KINDS.get(entry.kind, Step), entry.request)
    return Step()
