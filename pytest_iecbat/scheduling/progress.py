"""Follows a running test through the planned steps of its itinerary."""

from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.scheduling.bookings import Booking
from pytest_iecbat.scheduling.itineraries import Itinerary


class ItineraryProgress:
    """The booking, test and planned step that a sample has reached in its itinerary."""

    def __init__(self, itinerary: Itinerary):
        self.booking = itinerary.bookings[0]
        self.index = 0
        """The index of the current step in `booking.steps`."""
        self.planned_test = self.booking.parts[0]
        self._stops: dict[str, list[tuple[Booking, int]]] = {}
        """For each test id, the booking and index of every step that needs a position."""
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
        """Move to the planned step that equals `step`. Return False if the plan has no such step.

        `test` is the id of the running test. The search goes backwards first, for a test that makes
        another attempt, and then forwards, for a test that leaves a loop early.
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
        # Either this is the expected step with figures that depend on a result, or it is an extra
        # step.
        if expected < len(stops):
            booking, index = stops[expected]
            if booking.steps[index].step.kind == step.kind:
                self.booking, self.index, self._next = booking, index, expected + 1
        return False

    def look_ahead(self) -> bool:
        """Move to the test's next planned step before the test asks for it. False if none is left."""
        stops = self._stops[self.planned_test.case.id]
        if self._next < len(stops):
            self.booking, self.index = stops[self._next]
        return self._next < len(stops)
