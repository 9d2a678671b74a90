"""Follows a running test through the steps that were foreseen for its visit."""

from pytest_iecbat.procedure.dry_run import Job
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.scheduling.bookings import Stay
from pytest_iecbat.scheduling.itineraries import Visit


class Route:
    def __init__(self, visit: Visit):
        self.stay = visit.stays[0]
        self.index = 0
        """Of the latest step, in its stay."""
        self.job = self.stay.parts[0]
        self._stops: dict[str, list[tuple[Stay, int]]] = {}
        self._jobs: dict[str, tuple[Job, Stay]] = {}
        self._next = 0
        for stay in visit.stays:
            first = 0
            for part in stay.parts:
                count = sum(each.demand.placed for each in part.ahead)
                stops = self._stops.setdefault(part.case.id, [])
                stops += [(stay, index) for index in range(first, first + count)]
                self._jobs.setdefault(part.case.id, (part, stay))
                first += count

    def take(self, test: str, step: Step) -> bool:
        """Move on to a step. False if nothing like it was foreseen.

        A test that makes another attempt goes back, and one that leaves a loop early goes forward.
        """
        if test != self.job.case.id and test in self._jobs:
            (self.job, self.stay), self._next = self._jobs[test], 0
            self.index = next((index for _, index in self._stops[test]), 0)
        stops, expected = self._stops.get(test, []), self._next
        for order in (range(expected, -1, -1), range(expected + 1, len(stops))):
            for number in order:
                if number < len(stops) and stops[number][0].steps[stops[number][1]].step == step:
                    (self.stay, self.index), self._next = stops[number], number + 1
                    return True
        # It is the foreseen step with figures that depend on a result, or one more.
        if expected < len(stops):
            stay, index = stops[expected]
            if stay.steps[index].step.kind == step.kind:
                self.stay, self.index, self._next = stay, index, expected + 1
        return False

    def look_ahead(self) -> bool:
        """Move on to the test's next step before it is asked for, if it has one."""
        stops = self._stops[self.job.case.id]
        if self._next < len(stops):
            self.stay, self.index = stops[self._next]
        return self._next < len(stops)
