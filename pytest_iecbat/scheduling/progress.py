"""Follows a running test through the steps that were foreseen for its visit."""

from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.scheduling.bookings import Booking
from pytest_iecbat.scheduling.itineraries import Itinerary


class ItineraryProgress:
    def __init__(self, itinerary: Itinerary):
        self.booking = itinerary.bookings[0]
        self.index = 0
        """Of the latest step, in its stay."""
        self.planned_test = self.booking.parts[0]
        self._stops: dict[str, list[tuple[Booking, int]]] = {}
        self._planned_tests: dict[str, tuple[PlannedTest, Booking]] = {}
        self._next = 0
        for booking in itinerary.bookings:
            first = 0
            for part in booking.parts:
                count = sum(each.demand.placed for each in part.ahead)
                stops = self._stops.setdefault(part.case.id, [])
                stops += [(booking, index) for index in range(first, first + count)]
                self._planned_tests.setdefault(part.case.id, (part, booking))
                first += count

    def take(self, test: str, step: Step) -> bool:
        """Move on to a step. False if nothing like it was foreseen.

        A test that makes another attempt goes back, and one that leaves a loop early goes forward.
        """
        if test != self.planned_test.case.id and test in self._planned_tests:
            (self.planned_test, self.booking), self._next = self._planned_tests[test], 0
            self.index = next((index for _, index in self._stops[test]), 0)
        stops, expected = self._stops.get(test, []), self._next
        for order in (range(expected, -1, -1), range(expected + 1, len(stops))):
            for number in order:
                if number < len(stops) and stops[number][0].steps[stops[number][1]].step == step:
                    (self.booking, self.index), self._next = stops[number], number + 1
                    return True
        # It is the foreseen step with figures that depend on a result, or one more.
        if expected < len(stops):
            booking, index = stops[expected]
            if booking.steps[index].step.kind == step.kind:
                self.booking, self.index, self._next = booking, index, expected + 1
        return False

    def look_ahead(self) -> bool:
        """Move on to the test's next step before it is asked for, if it has one."""
        stops = self._stops[self.planned_test.case.id]
        if self._next < len(stops):
            self.booking, self.index = stops[self._next]
        return self._next < len(stops)
