"""Takes one test through pytest's setup, call and teardown, and reports its verdict in pytest's terms."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Any

import pytest

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.outcome import Outcome
from pytest_iecbat.plugin import pytest_internals
from pytest_iecbat.plugin.fixtures import EXECUTION
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.verdict import execute, is_a_bug

Decide = Callable[[Mapping[str, Any]], Outcome]
"""A function that receives a test's arguments by name and returns the test's outcome."""


@dataclass
class _Current:
    item: pytest.Function
    decide: Decide | None
    outcome: Outcome | None = None


class Protocol:
    """The pytest plugin that calls a bench test, and turns its outcome into a pytest report."""

    def __init__(self) -> None:
        self._current: _Current | None = None

    def run(
        self,
        item: pytest.Function,
        case: Case | None,
        history: History,
        decide: Decide | None = None,
    ) -> Outcome | None:
        """Run pytest's protocol for `item`.

        Return the outcome, or None if a fixture prevented the call. The test's body is replayed
        from `history`, unless `decide` is given to supply the outcome. `case` is None for a test of
        measurement tolerances, which has no steps.
        """
        if case:
            item.stash[EXECUTION] = Execution(case, history)
        self._current = current = _Current(item, decide)
        try:
            # With the session as the next item, pytest does not tear down session-scoped fixtures.
            item.ihook.pytest_runtest_protocol(item=item, nextitem=item.session)
        finally:
            self._current = None
            if case:
                del item.stash[EXECUTION]
        return current.outcome

    @pytest.hookimpl(tryfirst=True)
    def pytest_pyfunc_call(self, pyfuncitem: pytest.Function) -> bool | None:
        if not (current := self._current):
            return None
        given = pyfuncitem.funcargs
        arguments = {
            name: given[name]
            for name in pytest_internals.argument_names(pyfuncitem)
            if name in given
        }
        error = None
        try:
            if current.decide:
                current.outcome = current.decide(arguments)
            else:
                body = execute(pyfuncitem.stash[EXECUTION], arguments)
                current.outcome, error = VirtualClock().run(body)
        except IecbatError as problem:
            current.outcome = Outcome("invalid", str(problem))
        verdict, reason = current.outcome.verdict, current.outcome.reason
        if verdict in ("not_applicable", "pending"):
            pytest.skip(f"{verdict.replace('_', ' ')}: {reason}")
        explained = not all(current.outcome.measurements)
        if error and (is_a_bug(error) or (verdict == "fail" and not explained)):
            raise error
        if verdict != "pass":
            pytest.fail(f"{verdict}: {reason}", pytrace=False)
        return True

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if call.when == "call" and self._current and (outcome := self._current.outcome):
            report.user_properties.append(("verdict", outcome.verdict))
            if outcome.verdict == "invalid":
                # pytest and JUnit readers show an error, rather than a failure, only outside the
                # call phase.
                report.when = "setup"
        return report

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report: pytest.TestReport) -> tuple[str, str, str] | None:
        if report.when == "call" and ("verdict", "pending") in report.user_properties:
            return "pending", "P", "PENDING"
        return None
