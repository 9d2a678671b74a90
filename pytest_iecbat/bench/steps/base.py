"""What every step has: a request that is journaled first, and a result that is journaled after."""

from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pytest_iecbat.bench.case import Sample, Tolerances
from pytest_iecbat.config.product import Limits
from pytest_iecbat.evidence.readings import Basis, Extremes, Summary
from pytest_iecbat.units import Band

if TYPE_CHECKING:
    from pytest_iecbat.bench.runtime.live import Live

Values = dict[str, Any]


@dataclass(frozen=True)
class StepResult:
    start_s: float
    end_s: float
    summary: Summary = field(default_factory=Summary)
    values: Values = field(default_factory=dict)
    """What the step found besides its readings."""
    ended: Literal["done", "void", "fault"] = "done"
    why: str = ""

    @classmethod
    def parse(cls, body: dict[str, Any]) -> Self:
        summary: Values = {
            k: Extremes(**v) if isinstance(v, dict) else v for k, v in body["summary"].items()
        }
        return cls(**{**body, "summary": Summary(**summary)})

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def capacity_ah(self) -> float:
        return self.summary.capacity_ah

    @property
    def end_voltage_v(self) -> float:
        if self.summary.end_voltage_v is None:
            raise ValueError("this step measured no voltage")
        return self.summary.end_voltage_v


@dataclass(frozen=True)
class Demand:
    """What a step needs of the station."""

    placed: bool = True
    """The sample must be in a chamber or a monitored room."""
    currents_a: tuple[float, ...] = ()
    """Each must be held to the standard's tolerance. Positive charges."""
    voltages_v: tuple[float, ...] = ()
    features: frozenset[str] = frozenset()
    """Entries of the chamber's `fit_for`, or roles `attached` to the chamber or channel."""
    ramp_within_s: float | None = None
    operator: bool = False
    fallback: "Demand | None" = None
    """What serves where no position offers all this. The operator then does the rest."""


@dataclass(frozen=True, kw_only=True)
class Step:
    kind: ClassVar[str]
    band: Band | None = None
    """The ambient temperature that must hold throughout."""

    def title(self) -> str:
        raise NotImplementedError

    def demand(self, sample: Sample) -> Demand:
        return Demand()

    def limits(self, sample: Sample) -> Limits:
        """What every reading is checked against."""
        return sample.product.limits

    def refusal(self, sample: Sample) -> str | None:
        """Why it would be unsafe to start, if it would."""
        return None

    def basis(self, gap_s: float) -> Basis:
        return Basis(gap_s)

    def guess(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        """What a sound sample would give. It serves for planning and is never evidence."""
        raise NotImplementedError

    async def perform(self, live: "Live") -> Values:
        """Do it on the bench. After a restart it is called again, with `live.resumed` set."""
        raise NotImplementedError

    def miss(self, result: StepResult, tolerances: Tolerances) -> str | None:
        """The condition of this kind of step that the readings show was missed, if any."""
        return None

    def acts_at_s(self, result: StepResult) -> float | None:
        """When it ended the rest before it. None if the sample went on resting."""
        return result.start_s

    def rests_from_s(self, result: StepResult) -> float:
        """From when a rest that follows it counts towards its upper limit."""
        return result.end_s

    def window_s(self) -> float | None:
        """The longest that this step, and the wait for the next, may last."""
        return None

    def request(self) -> Values:
        """As journaled. Defaults are left out, so a new optional field changes no old request."""
        request: Values = _plain(self)
        return request


@cache
def _defaults(cls: type) -> list[tuple[str, Any]]:
    return [(each.name, each.default) for each in fields(cls) if each.compare]


def _plain(value: Any) -> Any:
    if isinstance(value, float | int | str):
        return value
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    if is_dataclass(value):
        cls: type = type(value)
        found = ((name, getattr(value, name), default) for name, default in _defaults(cls))
        return {name: _plain(v) for name, v, default in found if default is MISSING or v != default}
    return value
