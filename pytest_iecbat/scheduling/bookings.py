"""Defines a booking: consecutive steps that a sample takes in one chamber."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, groupby

from pytest_iecbat.procedure.dry_run import PlannedStep, PlannedTest
from pytest_iecbat.procedure.room_temperature import ROOM, mild
from pytest_iecbat.procedure.steps.base import Demand
from pytest_iecbat.scheduling.positions import Position
from pytest_iecbat.scheduling.reservations import Programme, Segment, Storage
from pytest_iecbat.scheduling.sharing import LONG_STORAGE_S
from pytest_iecbat.units import Band

_ESTIMATE_ERROR = 0.25
"""The assumed error in the duration of a step that has no set duration, as a fraction."""


def needs_channel(demand: Demand) -> bool:
    """Whether a step with this demand needs a channel.

    Any feature counts, because a feature may be an instrument at the channel's holder.
    """
    return bool(demand.currents_a or demand.voltages_v or demand.features)


def purpose_of(planned_tests: Sequence[PlannedTest]) -> tuple[str, ...]:
    """Return the special features, such as abuse, that the tests' remaining steps need, sorted."""
    return tuple(
        sorted(
            {
                feature
                for planned_test in planned_tests
                for each in planned_test.ahead
                for feature in each.demand.features
            }
        )
    )


@dataclass(frozen=True, eq=False)
class Booking:
    """Consecutive steps that a sample takes in one chamber, and the positions that can serve them."""

    parts: tuple[PlannedTest, ...]
    """The booking's tests, each with only the steps that belong to this booking."""
    positions: Sequence[Position]
    """The positions that can serve every step, best first."""
    start_s: float
    """The time from the start of the sample's chain of tests to the start of this booking."""
    remaining_s: float
    """The time from the start of this booking to the end of the sample's chain of tests."""
    moves: bool
    """Whether an operator can move a sample during a test (`station.moves`)."""

    @cached_property
    def steps(self) -> list[PlannedStep]:
        """The steps for which the sample must be in its position."""
        return [
            each for planned_test in self.parts for each in planned_test.ahead if each.demand.placed
        ]

    @cached_property
    def ends_s(self) -> list[float]:
        """The time from the booking's start to the start of each step, and last to its end."""
        return [0.0, *accumulate(each.duration_s for each in self.steps)]

    @cached_property
    def wired(self) -> bool:
        """Whether the booking needs a channel, because no shelf can serve it."""
        return all(position.channel for position in self.positions)

    @cached_property
    def storages(self) -> list[range]:
        """The ranges of `steps` during which the sample may give up its channel."""
        found, first = [], 0
        for wired, run in groupby(self.steps, lambda each: needs_channel(each.demand)):
            span = range(first, first := first + len(list(run)))
            if not wired and self.ends_s[span.stop] - self.ends_s[span.start] >= LONG_STORAGE_S:
                found.append(span)
        return found if self.moves and self.wired else []

    @cached_property
    def whole(self) -> Programme:
        """The programme from the first step, for a sample that has not been loaded yet."""
        return self.programme()

    def storage_from(self, index: int) -> Storage | None:
        """Return the storage that contains step `index`, or else the next storage, or None."""
        span = next((span for span in self.storages if index < span.stop), None)
        if not span:
            return None
        start_s, end_s = self.ends_s[max(index, span.start)], self.ends_s[span.stop]
        timed = span.stop < len(self.steps) and not may_wait_before(self.steps, span.stop)
        return Storage(
            start_s - self.ends_s[index], end_s - start_s, self.ends_s[-1] - end_s, timed
        )

    def programme(self, index: int = 0, band: Band | None = None) -> Programme:
        """Return the programme from step `index` to the end of the booking.

        `band` is the band that the sample is in now, or None if the sample has not been loaded yet.
        """
        if any(planned_test.in_turn for planned_test in self.parts):
            return Programme((Segment(band or ROOM, 0.0),), self.remaining_s, alone=True)
        found = list(_segments(self.steps[index:]))
        segments = [segment for segment, _ in found]
        band = band or (segments[0].band if segments and mild(segments[0].band) else ROOM)
        if not segments or segments[0].band != band:
            slack_s = self.steps[index].slack_s if segments else None
            segments.insert(0, Segment(band, 0.0, slack_s))
        return Programme(
            tuple(segments),
            self.remaining_s - self.ends_s[index],
            purpose_of(self.parts),
            any(uncertain for _, uncertain in found),
            self.storage_from(index),
        )


def may_wait_before(steps: Sequence[PlannedStep], index: int) -> bool:
    """Whether the sample may wait for any length of time, and be moved, before step `index`.

    A wait between two steps would leave a gap in the temperature record. So if the step has a band,
    the wait must be part of the change of temperature before the step.
    """
    step, before = steps[index], steps[index - 1]
    if step.slack_s is not None:
        return False
    if step.step.band is None:
        return True
    # The upper limit of a rest counts from when the air reached its band.
    return before.step.new_band is not None and mild(before.band) and not step.step.window_s()


def legs(planned_test: PlannedTest, moves: bool) -> list[PlannedTest]:
    """Split a test at every point where its sample could change position.

    If `moves` is false, the only such points follow the steps that take the sample out.
    """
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
        replace(planned_test, ahead=planned_test.ahead[start:end])
        for start, end in zip(cuts, ends, strict=True)
        if start < end
    ] or [planned_test]


def _segments(steps: Sequence[PlannedStep]) -> Iterator[tuple[Segment, bool]]:
    """Yield each segment, and whether its length is too uncertain for the deadline at its end."""
    runs = [list(run) for _, run in groupby(steps, lambda each: each.band)]
    for run, following in zip(runs, [*runs[1:], None], strict=False):
        slack_s = following[0].slack_s if following else None
        open_ended = [each for each in run if not each.step.has_set_duration]
        doubt_s = _ESTIMATE_ERROR * sum(each.duration_s for each in open_ended)
        needs_operator = any(each.demand.operator for each in run)
        segment = Segment(run[0].band, sum(each.duration_s for each in run), slack_s)
        yield segment, slack_s is not None and (needs_operator or doubt_s > slack_s / 2)
