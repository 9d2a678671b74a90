"""A stay is a run of steps that a sample takes in one chamber."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, groupby

from pytest_iecbat.procedure.dry_run import PlannedStep, PlannedTest
from pytest_iecbat.procedure.room import ROOM, mild
from pytest_iecbat.procedure.steps.base import Demand
from pytest_iecbat.scheduling.positions import Position
from pytest_iecbat.scheduling.reservations import Programme, Segment, Storage
from pytest_iecbat.scheduling.sharing import LONG_STORAGE_S
from pytest_iecbat.units import Band

_GUESS_ERROR = 0.25
"""Of the duration of a step that ends when the sample says so."""


def needs_channel(demand: Demand) -> bool:
    """A feature may be an instrument at the channel's holder."""
    return bool(demand.currents_a or demand.voltages_v or demand.features)


def purpose_of(planned_tests: Sequence[PlannedTest]) -> tuple[str, ...]:
    return tuple(
        sorted(
            {
                f
                for planned_test in planned_tests
                for each in planned_test.ahead
                for f in each.demand.features
            }
        )
    )


@dataclass(frozen=True, eq=False)
class Booking:
    parts: tuple[PlannedTest, ...]
    """Its tests, each with only the steps that belong to this stay."""
    positions: Sequence[Position]
    """Those that fit, best first."""
    start_s: float
    """How far into the sample's chain of tests it begins."""
    remaining_s: float
    moves: bool

    @cached_property
    def steps(self) -> list[PlannedStep]:
        """Those for which the sample must be in its position."""
        return [
            each for planned_test in self.parts for each in planned_test.ahead if each.demand.placed
        ]

    @cached_property
    def ends_s(self) -> list[float]:
        """The time from its start to each step's start, and to its end."""
        return [0.0, *accumulate(each.duration_s for each in self.steps)]

    @cached_property
    def wired(self) -> bool:
        """Whether it cannot be spent on a shelf."""
        return all(position.channel for position in self.positions)

    @cached_property
    def storages(self) -> list[range]:
        """The runs of steps during which the channel may be given back."""
        found, first = [], 0
        for wired, run in groupby(self.steps, lambda each: needs_channel(each.demand)):
            span = range(first, first := first + len(list(run)))
            if not wired and self.ends_s[span.stop] - self.ends_s[span.start] >= LONG_STORAGE_S:
                found.append(span)
        return found if self.moves and self.wired else []

    @cached_property
    def whole(self) -> Programme:
        return self.programme()

    def storage_from(self, index: int) -> Storage | None:
        """The storage that this step is in, or the next one."""
        span = next((span for span in self.storages if index < span.stop), None)
        if not span:
            return None
        start_s, end_s = self.ends_s[max(index, span.start)], self.ends_s[span.stop]
        timed = span.stop < len(self.steps) and not may_wait_before(self.steps, span.stop)
        return Storage(
            start_s - self.ends_s[index], end_s - start_s, self.ends_s[-1] - end_s, timed
        )

    def programme(self, index: int = 0, band: Band | None = None) -> Programme:
        """From a step on, for a sample that is at `band`, or has yet to be loaded."""
        if any(planned_test.in_turn for planned_test in self.parts):
            return Programme((Segment(band or ROOM, 0.0),), self.remaining_s, alone=True)
        found = list(_phases(self.steps[index:]))
        phases = [phase for phase, _ in found]
        band = band or (phases[0].band if phases and mild(phases[0].band) else ROOM)
        if not phases or phases[0].band != band:
            slack_s = self.steps[index].slack_s if phases else None
            phases.insert(0, Segment(band, 0.0, slack_s))
        return Programme(
            tuple(phases),
            self.remaining_s - self.ends_s[index],
            purpose_of(self.parts),
            any(uncertain for _, uncertain in found),
            self.storage_from(index),
        )


def may_wait_before(steps: Sequence[PlannedStep], index: int) -> bool:
    """Whether the sample may be kept from this step for any time, and be moved meanwhile.

    A wait between two steps would leave a gap in the temperature record, so before a step that
    has a band it must be part of the change of temperature.
    """
    step, before = steps[index], steps[index - 1]
    if step.slack_s is not None:
        return False
    if step.step.band is None:
        return True
    # The upper limit of a rest counts from when the air reached its band.
    return before.step.new_band is not None and mild(before.band) and not step.step.window_s()


def legs(planned_test: PlannedTest, moves: bool) -> list[PlannedTest]:
    """A test, cut wherever its sample could change its position."""
    cuts, out = [0], False
    for index, each in enumerate(planned_test.ahead):
        if each.demand.placed:
            movable = moves and each.step.new_band and may_wait_before(planned_test.ahead, index)
            settled = moves and index > 0 and planned_test.ahead[index - 1].step.new_band
            if out or movable or (settled and may_wait_before(planned_test.ahead, index)):
                cuts.append(index)
            out = False
        out = out or each.step.takes_sample_out
    ends = [*cuts[1:], len(planned_test.ahead)]
    return [
        replace(planned_test, ahead=planned_test.ahead[a:b])
        for a, b in zip(cuts, ends, strict=True)
        if a < b
    ] or [planned_test]


def _phases(steps: Sequence[PlannedStep]) -> Iterator[tuple[Segment, bool]]:
    """Each phase, and whether its length is too uncertain for the deadline at its end."""
    runs = [list(run) for _, run in groupby(steps, lambda each: each.band)]
    for run, following in zip(runs, [*runs[1:], None], strict=False):
        slack_s = following[0].slack_s if following else None
        open_ended = [each for each in run if not each.step.has_set_duration]
        doubt_s = _GUESS_ERROR * sum(each.duration_s for each in open_ended)
        manned = any(each.demand.operator for each in run)
        phase = Segment(run[0].band, sum(each.duration_s for each in run), slack_s)
        yield phase, slack_s is not None and (manned or doubt_s > slack_s / 2)
