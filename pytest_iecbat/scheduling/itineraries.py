"""Splits each sample's chain of tests into itineraries, and checks that the station can run them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pytest_iecbat.config.station import StationFile
from pytest_iecbat.errors import StationError
from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.procedure.verdict import holds_up
from pytest_iecbat.scheduling.bookings import Booking, legs, purpose_of
from pytest_iecbat.scheduling.positions import Position
from pytest_iecbat.scheduling.requirements import PositionFinder, Requirements


@dataclass(frozen=True, eq=False)
class Itinerary:
    """Consecutive tests of one sample, with the bookings that they need.

    Between two itineraries the sample holds no position.
    """

    sample: str
    planned_tests: tuple[PlannedTest, ...]
    bookings: tuple[Booking, ...]
    """Empty if these tests need no position. Several if no single position serves all the steps."""
    later: tuple["Itinerary", ...] = ()
    """The sample's itineraries that follow this itinerary, in order."""

    @cached_property
    def positions(self) -> Sequence[Position]:
        """Every position that any of the bookings may use."""
        if len(self.bookings) == 1:
            return self.bookings[0].positions
        return list(
            dict.fromkeys(position for booking in self.bookings for position in booking.positions)
        )


def plan_itineraries(
    planned_tests: Iterable[PlannedTest], file: StationFile
) -> list[list[Itinerary]]:
    """Return one list of itineraries for each sample, in the order of its tests.

    Raises `StationError`, which lists every test that the station in `file` cannot run. Tests that
    are held up by the outcome of an earlier test are not checked.
    """
    finder = PositionFinder(file)
    chains: dict[str, list[PlannedTest]] = {}
    for planned_test in planned_tests:
        chains.setdefault(planned_test.case.sample.id, []).append(planned_test)
    problems: dict[str, None] = {}
    for chain in chains.values():
        for planned_test in chain:
            if planned_test.outcome and holds_up(
                planned_test.case, planned_test.outcome, planned_test.history
            ):
                break
            if problem := obstacle(planned_test, finder):
                label = planned_test.case.label
                problems[
                    f"{file.source} cannot run {label.standard} {label.heading}: {problem}"
                ] = None
    if problems:
        raise StationError("\n".join(problems))
    return [_split(chain, finder) for chain in chains.values()]


def obstacle(planned_test: PlannedTest, finder: PositionFinder) -> str | None:
    """Return why the test cannot run on the finder's station, or None if it can run."""
    for step in dict.fromkeys(each.step for each in planned_test.ahead):
        if refusal := step.refusal(planned_test.case.sample):
            return f"'{step.title()}' is refused: {refusal}. Check [product.limits]."
    parts = _parts(planned_test, finder, finder.moves)
    if not (unfit := next((part for part in parts if not _has_position([part], finder)), None)):
        return None
    reason = finder.why_not(Requirements.of([unfit]))
    if all(_has_position([part], finder) for part in _parts(planned_test, finder, moves=True)):
        return f"{reason} Or set station.moves = true, if an operator can move the sample."
    return reason


def _has_position(planned_tests: Sequence[PlannedTest], finder: PositionFinder) -> bool:
    """Whether a single position serves all these tests, or the tests need no position."""
    placed = [planned_test for planned_test in planned_tests if planned_test.placed]
    return not placed or bool(finder.positions(Requirements.of(placed)))


def _parts(planned_test: PlannedTest, finder: PositionFinder, moves: bool) -> list[PlannedTest]:
    """Split a test into as few parts as possible, so that a single position serves each part.

    The steps' fallback demands are used only if the station cannot meet their full demands. If
    neither can be met, some of the returned parts have no position.
    """
    lesser = [
        replace(step, demand=fallback) if (fallback := step.demand.fallback) else step
        for step in planned_test.ahead
    ]
    parts: list[PlannedTest] = []
    for whole in (planned_test, replace(planned_test, ahead=lesser)):
        if _has_position([whole], finder):
            return [whole]
        parts = []
        for leg in legs(whole, moves):
            joined = replace(leg, ahead=[*parts[-1].ahead, *leg.ahead]) if parts else None
            if joined and _has_position([joined], finder):
                parts[-1] = joined
            else:
                parts.append(leg)
        if all(_has_position([part], finder) for part in parts):
            break
    return parts


def _split(chain: list[PlannedTest], finder: PositionFinder) -> list[Itinerary]:
    """Group one sample's tests into itineraries. The sample keeps a position while it serves."""
    groups: list[tuple[list[PlannedTest], list[list[PlannedTest]]]] = [([], [])]
    for planned_test in chain:
        planned_tests, bookings = groups[-1]
        parts = [part for part in _parts(planned_test, finder, finder.moves) if part.placed]
        extends = bool(bookings and parts) and _extends_booking(bookings[-1], parts[0], finder)
        # A sample that waits for its test's turn in pytest must not hold a position, because the
        # test whose turn it is may need that position.
        if (
            planned_tests
            and not planned_test.outcome
            and not extends
            and (bookings or planned_test.in_turn)
        ):
            groups.append((planned_tests := [], bookings := []))
        planned_tests.append(planned_test)
        if extends:
            bookings[-1].append(parts.pop(0))
        bookings += [[part] for part in parts]
    total_s, start_s = sum(planned_test.duration_s for planned_test in chain), 0.0
    itineraries = []
    for planned_tests, bookings in groups:
        planned = []
        for parts in bookings:
            positions = finder.positions(Requirements.of(parts))
            # The steps of an `in_turn` test are not known, so it gets the most capable position.
            positions = positions[::-1] if parts[0].in_turn else positions
            planned.append(
                Booking(tuple(parts), positions, start_s, total_s - start_s, finder.moves)
            )
            start_s += sum(part.duration_s for part in parts)
        itineraries.append(Itinerary(chain[0].case.sample.id, tuple(planned_tests), tuple(planned)))
    return [
        replace(itinerary, later=tuple(itineraries[n:]))
        for n, itinerary in enumerate(itineraries, 1)
    ]


def _extends_booking(
    booking: Sequence[PlannedTest], part: PlannedTest, finder: PositionFinder
) -> bool:
    """Whether `part` can be added to the booking, so that the sample keeps its position."""
    if part.in_turn or booking[-1].in_turn or purpose_of(booking) != purpose_of([part]):
        return False
    return _has_position([*booking, part], finder)
