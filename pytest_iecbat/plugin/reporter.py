"""Reports each test that has ended to pytest, to the result files and to the terminal."""

import queue
from collections.abc import Iterable, Mapping
from concurrent import futures
from dataclasses import dataclass
from typing import Any

import pytest

from pytest_iecbat.diagnostics import describe, log
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.outcome import Outcome
from pytest_iecbat.plugin.fixtures import OURS
from pytest_iecbat.plugin.protocol import Decide, Protocol
from pytest_iecbat.plugin.publisher import Publisher
from pytest_iecbat.plugin.terminal import Terminal
from pytest_iecbat.plugin.tolerances import LABEL
from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.procedure.history import History
from pytest_iecbat.report.findings import STATION, Finding
from pytest_iecbat.runtime.engine import Ended, Turn
from pytest_iecbat.runtime.session import Session
from pytest_iecbat.standards.assess import recorded_outcome

_TICK_S = 0.25
_ENDS_THE_RUN = (pytest.Session.Failed, pytest.exit.Exception)
"""The exceptions by which a person ends the run on purpose, with -x or pytest.exit()."""


@dataclass
class Reporter:
    """Reports tests in pytest's thread, either as the bench ends them or from the journal."""

    items: Mapping[str, pytest.Function]
    """The selected tests, by id."""
    not_passed: set[str]
    """Ids of the tests that have not passed. The run exits 1 if any remain.

    The set is shared with `Runner`. A test is removed when it passes or is not applicable.
    """
    journal: Journal
    protocol: Protocol
    publisher: Publisher
    terminal: Terminal

    def follow(self, bench: Session) -> None:
        """Report each test as it ends, until the bench has finished.

        A test that waits for its turn in pytest gets its fixtures here.
        """
        while True:
            try:
                event = bench.events.get(timeout=_TICK_S)
            except queue.Empty:
                self.publisher.tick()
                self.terminal.tick()
                continue
            if event is None:
                return
            try:
                self._handle_event(event, bench)
            except _ENDS_THE_RUN:
                raise
            except Exception as error:
                # For example, another plugin's hook raised. The test stays in `not_passed`.
                test = event.planned_test.case.id
                log.warning("Could not report %s.", test, exc_info=error)
                self.terminal.warn(
                    f"Could not report {test}: {describe(error)}. The bench goes on."
                )

    def _handle_event(self, event: Turn | Ended, bench: Session) -> None:
        if isinstance(event, Turn):
            self._take_turn(event, bench)
        else:
            as_found = event.planned_test.in_turn or event.outcome.verdict == "pending"
            history = History.load(self.journal, event.planned_test.case.id)
            self._report(
                event.planned_test, history, _fixed_outcome(event.outcome) if as_found else None
            )

    def replay(self, planned_tests: Iterable[PlannedTest]) -> None:
        """Report the tests from the journal, without a bench."""
        for planned_test in planned_tests:
            decide = (
                _fixed_outcome(recorded_outcome(planned_test.history))
                if planned_test.in_turn
                else None
            )
            self._report(planned_test, planned_test.history, decide)

    def report_tolerances(self) -> None:
        """Report each standard's test of measurement tolerances.

        If the bench violated the tolerances, the run does not pass, even if that test was not
        selected.
        """
        for finding in self.publisher.current().tests:
            label, outcome = finding.label, finding.outcome
            item = self.items.get(label.id)
            if item and LABEL in item.stash:
                self.terminal.clear()
                self.protocol.run(item, None, finding.history, _fixed_outcome(outcome))
                self._count(finding)
            elif not item and label.sample == STATION and outcome.verdict == "invalid":
                self._count(finding)

    def _take_turn(self, turn: Turn, bench: Session) -> None:
        """Let pytest set up the test's fixtures, pass them to the bench, and wait for the outcome."""

        def run_live(arguments: Mapping[str, Any]) -> Outcome:
            turn.arguments.set_result({k: v for k, v in arguments.items() if k not in OURS})
            while bench.running and not turn.outcome.done():
                self.terminal.tick()
                futures.wait([turn.outcome], _TICK_S)
            return turn.outcome.result() if turn.outcome.done() else Outcome("pending", "Stopped.")

        try:
            self._report(
                turn.planned_test, History.load(self.journal, turn.planned_test.case.id), run_live
            )
        finally:
            if not turn.arguments.done():
                turn.arguments.set_result(None)

    def _report(self, planned_test: PlannedTest, history: History, decide: Decide | None) -> None:
        case, item = planned_test.case, self.items[planned_test.case.id]
        self.terminal.clear()
        outcome = self.protocol.run(item, case, history, decide)
        if planned_test.in_turn:
            history = History.load(self.journal, case.id)
        # pytest reports a failed fixture as an error. The verdict stays what the journal supports.
        finding = Finding(
            case.label, outcome or planned_test.outcome or recorded_outcome(history), history
        )
        self.publisher.report(finding)
        self._count(finding)
        stop_if_asked(item.session)

    def _count(self, finding: Finding) -> None:
        if finding.outcome.verdict in ("pass", "not_applicable"):
            self.not_passed.discard(finding.label.id)
        else:
            self.not_passed.add(finding.label.id)
        self.terminal.report(finding)


def stop_if_asked(session: pytest.Session) -> None:
    """Raise pytest's own exception if pytest has been asked to stop, for example by -x."""
    if session.shouldfail:
        raise session.Failed(session.shouldfail)
    if session.shouldstop:
        raise session.Interrupted(session.shouldstop)


def _fixed_outcome(outcome: Outcome) -> Decide:
    return lambda _: outcome
