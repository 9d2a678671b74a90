"""Replaces pytest's loop: the bench runs every test at once, and pytest reports each as it ends."""

import queue
from collections.abc import Iterator, Mapping
from concurrent import futures
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import pytest

from pytest_iecbat.bench import dossier
from pytest_iecbat.bench.case import Label
from pytest_iecbat.bench.engine import Ended, Turn
from pytest_iecbat.bench.history import History
from pytest_iecbat.bench.outcome import Outcome
from pytest_iecbat.bench.session import Session
from pytest_iecbat.bench.survey import Job, survey
from pytest_iecbat.config.campaign import OWN_TESTS
from pytest_iecbat.errors import IecbatError, MismatchError
from pytest_iecbat.evidence.journal import FILE_NAME, Journal
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.plugin import conflicts, outside
from pytest_iecbat.plugin.collection import Collection, standards_asked_for
from pytest_iecbat.plugin.fixtures import OURS
from pytest_iecbat.plugin.protocol import Decide, Protocol
from pytest_iecbat.plugin.publisher import Publisher, refuse_to_break_seal
from pytest_iecbat.plugin.settings import Settings
from pytest_iecbat.plugin.terminal import Terminal
from pytest_iecbat.plugin.tolerances import tolerance_items
from pytest_iecbat.report.findings import STATION, Finding
from pytest_iecbat.standards.assess import assess, recorded_outcome
from pytest_iecbat.standards.recorded import take_in_listed

_TICK_S = 0.25


class Runner:
    def __init__(
        self, settings: Settings, collection: Collection, protocol: Protocol, terminal: Terminal
    ):
        self._settings = settings
        self._collection = collection
        self._protocol = protocol
        self._terminal = terminal
        self._items: dict[str, pytest.Function] = {}
        self._unmet: set[str] = set()
        """Selected tests that are not yet a pass or not applicable."""

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self, session: pytest.Session) -> None:
        if session.config.getoption("dist", "no") != "no" and standards_asked_for(session.config):
            raise pytest.UsageError(conflicts.XDIST)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool | None:
        selected = self._collection.selected
        options = session.config.option
        if options.collectonly or options.setupplan or session.testsfailed:
            return None
        if hasattr(session.config, "workerinput"):
            return None
        self._bench_tests = {label.id: item for item, label in tolerance_items(session)}
        self._unmet = set(self._bench_tests)
        if not selected and not (self._unmet and (self._settings.evidence / FILE_NAME).exists()):
            return None
        if self._settings.station:
            conflicts.refuse_interruptions(session.config, selected)
        self._session = session
        self._items = {case.id: item for item, case in selected.items()}
        self._unmet |= set(self._items)
        try:
            with ExitStack() as stack:
                self._run(stack)
        except IecbatError as error:
            raise pytest.UsageError(str(error)) from None
        return True

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._unmet and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def _run(self, stack: ExitStack) -> None:
        settings, station = self._settings, self._settings.station if self._items else None
        if settings.replay:
            refuse_to_break_seal(settings.evidence)
        simulated = bool(station and station.station.simulation)
        writer = None
        if not settings.replay:
            writer = stack.enter_context(Writer(settings.evidence, sync=not simulated))
        self._journal = journal = stack.enter_context(Journal(settings.evidence))
        dossier.check_same_campaign(journal, settings.plan.file)
        labels = self._labels()
        if writer:
            with self._naming_changes():
                take_in_listed(settings.plan, self._items, labels, writer, simulated)
        jobs, known = self._survey(labels, live=bool(station))
        self._publisher = publisher = Publisher(settings, journal, labels, set(self._unmet))
        bench = None
        if station and writer:
            bench = Session(settings.plan.file, station, writer, jobs, labels)
        stack.callback(lambda: self._terminal.finish(publisher.end()))
        publisher.begin(known)
        self._terminal.begin(publisher.findings, jobs, bench.clock if bench else None)
        if bench and (
            reporter := self._session.config.pluginmanager.get_plugin("terminalreporter")
        ):
            for warning in getattr(bench, "warnings", ()):
                reporter.write_line(f"Warning: {warning}", yellow=True)
        if bench:
            stack.enter_context(bench)
        self._run_ordinary_tests()
        with _without_allure_pytest(self._session.config):
            if bench:
                self._follow(bench)
            else:
                for job in jobs:
                    self._report(job, _as(recorded_outcome(job.history)) if job.in_turn else None)
            self._report_tolerances()

    def _labels(self) -> list[Label]:
        """Every planned test. The laboratory's own stay planned once they have begun."""
        cases = [*self._settings.plan.cases, *self._collection.planned.values()]
        labels = {case.id: case.label for case in cases}
        self._settings.plan.check_simulated_samples({case.sample.id for case in cases})
        for label in dossier.planned_labels(self._journal):
            if label.id not in labels and History.load(self._journal, label.id).counts:
                if label.standard != OWN_TESTS:
                    raise MismatchError(
                        f"{self._journal.folder}: holds {label}, which the campaign no longer "
                        "plans. Evidence is never dropped: put it back, or use a new folder."
                    )
                labels[label.id] = label
        return list(labels.values())

    def _survey(self, labels: list[Label], live: bool) -> tuple[list[Job], dict[str, Finding]]:
        """The selected tests as jobs, and what the journal already says of every test."""
        selected = self._collection.selected
        values = outside.raise_wide(selected) if live else {}
        jobs = []
        with self._naming_changes():
            for item, case in selected.items():
                in_turn = live and outside.must_wait_its_turn(item)
                blind = (in_turn or not live) and outside.takes_fixtures(item)
                if not live:
                    outside.drop(item)
                bound = outside.bind(item, case, values.get(item, {}))
                history = History.load(self._journal, case.id)
                if blind:
                    ended = history.outcome and history.outcome.verdict != "invalid"
                    job = Job(bound, history, outcome=history.outcome if ended else None)
                else:
                    (job,) = survey([(bound, history)])
                jobs.append(replace(job, in_turn=in_turn or blind))
            known = {
                j.case.id: Finding(j.case.label, j.outcome, j.history) for j in jobs if j.outcome
            }
            found = assess(self._journal, self._settings.plan, labels, known)
        return jobs, {f.label.id: f for f in found.tests}

    @contextmanager
    def _naming_changes(self) -> Iterator[None]:
        try:
            yield
        except MismatchError as error:
            changes = dossier.changes_since(self._journal, self._settings.plan.file).values()
            listed = "".join(f"\nIn the campaign file, {change}." for change in changes)
            raise MismatchError(f"{error}{listed}") from None

    def _run_ordinary_tests(self) -> None:
        session = self._session
        ours = {*self._collection.selected, *self._bench_tests.values()}
        items = [item for item in session.items if item not in ours]
        for item, following in zip(items, [*items[1:], session], strict=False):
            item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
            self._stop_if_asked()

    def _follow(self, bench: Session) -> None:
        while True:
            try:
                event = bench.events.get(timeout=_TICK_S)
            except queue.Empty:
                self._publisher.tick()
                self._terminal.tick()
                continue
            if event is None:
                return
            if isinstance(event, Turn):
                self._take_turn(event, bench)
            else:
                self._report_ended(event)

    def _report_ended(self, event: Ended) -> None:
        as_found = event.job.in_turn or event.outcome.verdict == "pending"
        self._report(event.job, _as(event.outcome) if as_found else None)

    def _take_turn(self, turn: Turn, bench: Session) -> None:
        def run_live(arguments: Mapping[str, Any]) -> Outcome:
            turn.arguments.set_result({k: v for k, v in arguments.items() if k not in OURS})
            while bench.running and not turn.outcome.done():
                self._terminal.tick()
                futures.wait([turn.outcome], _TICK_S)
            return turn.outcome.result() if turn.outcome.done() else Outcome("pending", "Stopped.")

        try:
            self._report(turn.job, run_live)
        finally:
            if not turn.arguments.done():
                turn.arguments.set_result(None)

    def _report(self, job: Job, decide: Decide | None) -> None:
        case = job.case
        history = History.load(self._journal, case.id)
        self._terminal.clear()
        outcome = self._protocol.run(self._items[case.id], case, history, decide)
        if job.in_turn:
            history = History.load(self._journal, case.id)
        finding = Finding(case.label, outcome, history)
        if outcome.verdict in ("pass", "not_applicable"):
            self._unmet.discard(case.id)
        self._publisher.report(finding)
        self._terminal.report(finding)
        self._stop_if_asked()

    def _report_tolerances(self) -> None:
        """Selected or not, a bench that missed the tolerances keeps the run from passing."""
        for finding in self._publisher.current().tests:
            label, outcome = finding.label, finding.outcome
            if item := self._bench_tests.get(label.id):
                self._terminal.clear()
                self._protocol.run(item, None, finding.history, _as(outcome))
                if outcome.verdict in ("pass", "not_applicable"):
                    self._unmet.discard(label.id)
                self._terminal.report(finding)
            elif label.sample == STATION and outcome.verdict == "invalid":
                self._unmet.add(label.id)
                self._terminal.report(finding)

    def _stop_if_asked(self) -> None:
        session = self._session
        if session.shouldfail:
            raise session.Failed(session.shouldfail)
        if session.shouldstop:
            raise session.Interrupted(session.shouldstop)


def _as(outcome: Outcome) -> Decide:
    return lambda _: outcome


@contextmanager
def _without_allure_pytest(config: pytest.Config) -> Iterator[None]:
    """It would write a second result for each test of the bench."""
    listener = config.pluginmanager.get_plugin("allure_listener")
    if listener:
        config.pluginmanager.unregister(listener)
    try:
        yield
    finally:
        if listener:
            config.pluginmanager.register(listener, "allure_listener")
