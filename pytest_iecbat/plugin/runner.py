"""Replaces pytest's test loop: the bench runs the tests side by side, and pytest reports each result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import pytest

from pytest_iecbat.config.station import StationFile
from pytest_iecbat.diagnostics import TRAFFIC_LOG, logging_to
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.chain import damage, require_whole
from pytest_iecbat.evidence.journal import FILE_NAME, Journal
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.plugin import conflicts, user_fixtures
from pytest_iecbat.plugin.collection import Collection, standards_asked_for
from pytest_iecbat.plugin.leftovers import UNCONFIRMED
from pytest_iecbat.plugin.preparation import dry_run_selected, naming_changes, planned_labels
from pytest_iecbat.plugin.protocol import Protocol
from pytest_iecbat.plugin.publisher import Publisher, refuse_to_break_seal
from pytest_iecbat.plugin.reporter import Reporter, stop_if_asked
from pytest_iecbat.plugin.settings import Settings
from pytest_iecbat.plugin.terminal import Terminal
from pytest_iecbat.plugin.tolerances import tolerance_items
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.runtime.backend import Backend, real_backend
from pytest_iecbat.runtime.session import Session
from pytest_iecbat.simulation.backend import remote_operator, simulated_backend
from pytest_iecbat.standards.log_import import take_in_listed
from pytest_iecbat.standards.plan import Plan


class Runner:
    """The pytest plugin that opens the evidence, runs or replays the tests, and sets the exit code."""

    def __init__(
        self, settings: Settings, collection: Collection, protocol: Protocol, terminal: Terminal
    ):
        self._settings = settings
        self._collection = collection
        self._protocol = protocol
        self._terminal = terminal
        self._not_passed: set[str] = set()
        """Ids of the tests that have not passed. The run exits 1 if any remain.

        A test that is not applicable counts as passed.
        """

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self, session: pytest.Session) -> None:
        if session.config.getoption("dist", "no") != "no" and standards_asked_for(session.config):
            raise pytest.UsageError(conflicts.XDIST)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool | None:
        selected, options = self._collection.selected, session.config.option
        broken = session.testsfailed and not options.continue_on_collection_errors
        if options.collectonly or options.setupplan or broken:
            return None
        if hasattr(session.config, "workerinput"):
            return None
        items = {label.id: item for item, label in tolerance_items(session)}
        items |= {case.id: item for item, case in selected.items()}
        self._not_passed = {*items, *(case.id for case in self._collection.held_back)}
        if not selected and not (items and (self._settings.evidence / FILE_NAME).exists()):
            return None
        if self._settings.station:
            conflicts.refuse_interruptions(session.config, selected)
            user_fixtures.refuse_unknown(selected)
        try:
            with ExitStack() as stack:
                self._run(session, items, stack)
        except IecbatError as error:
            raise pytest.UsageError(str(error)) from None
        return True

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._not_passed and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
        left_on = any(session.config.stash.get(UNCONFIRMED, {}).values())
        if left_on and session.exitstatus != pytest.ExitCode.INTERRUPTED:
            session.exitstatus = pytest.ExitCode.USAGE_ERROR

    def _run(
        self, session: pytest.Session, items: Mapping[str, pytest.Function], stack: ExitStack
    ) -> None:
        settings, collection, terminal = self._settings, self._collection, self._terminal
        plan, station = settings.plan, settings.station if collection.selected else None
        simulated = bool(station and station.station.simulation)
        writer = None
        if settings.replay:
            refuse_to_break_seal(settings.evidence)
        else:
            writer = stack.enter_context(Writer(settings.evidence, sync=not simulated))
            stack.enter_context(logging_to(settings.evidence))
            if session.config.getoption("iecbat_log_traffic"):
                stack.enter_context(logging_to(settings.evidence, TRAFFIC_LOG))
        journal = stack.enter_context(Journal(settings.evidence))
        if not station:
            require_whole(journal)
        elif damaged := damage(journal):
            # The other samples' months go on. No report or seal can be made from this journal.
            terminal.warn(f"{damaged} Until then, the results cannot be relied on.")
            self._not_passed.add("the journal")
        campaign_record.check_same_campaign(journal, plan.file)
        labels = planned_labels(journal, collection)
        with naming_changes(journal, plan):
            if writer:
                wanted = {case.id for case in collection.selected.values()}
                take_in_listed(plan, wanted, labels, writer, simulated)
            planned_tests, known = dry_run_selected(journal, collection, labels, live=bool(station))
        bench = None
        stack.callback(terminal.close)
        if station and writer:
            terminal.start_webhook(simulated or campaign_record.is_simulated(journal))
            # From here on, the bench itself reports the outputs that are not confirmed off.
            session.config.stash.get(UNCONFIRMED, {})[settings.evidence] = []
            bench = Session(
                plan.file,
                station,
                writer,
                planned_tests,
                labels,
                partial(_open_backend, plan, station, planned_tests),
                terminal.warn,
            )
        publisher = Publisher(
            settings, journal, labels, set(items), terminal.warn, live=bool(bench)
        )
        stack.callback(lambda: terminal.finish(publisher.end()))
        publisher.begin(known)
        terminal.begin(publisher.findings, planned_tests, bench.clock if bench else None)
        if bench:
            for warning in bench.warnings:
                terminal.warn(warning)
            stack.enter_context(bench)
        _run_ordinary_tests(session, set(items.values()))
        reporter = Reporter(items, self._not_passed, journal, self._protocol, publisher, terminal)
        with _without_allure_pytest(session.config):
            if bench:
                reporter.follow(bench)
            else:
                reporter.replay(planned_tests)
            reporter.report_tolerances()


def _open_backend(
    plan: Plan, file: StationFile, planned_tests: Sequence[PlannedTest], journal: Journal
) -> Backend:
    """Open a simulated or a real station, as the station file says."""
    samples = list({each.case.sample.id: each.case.sample for each in planned_tests}.values())
    emulation, truth = file.station.simulation, plan.campaign.simulation
    if emulation and emulation.link != "external":
        return simulated_backend(file, journal, samples, plan.product_of, truth)
    script_for = partial(remote_operator, file, samples, truth)
    return replace(real_backend(file, journal), script_for=script_for)


def _run_ordinary_tests(session: pytest.Session, ours: set[pytest.Function]) -> None:
    items = [item for item in session.items if item not in ours]
    for item, following in zip(items, [*items[1:], session], strict=False):
        item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
        stop_if_asked(session)


@contextmanager
def _without_allure_pytest(config: pytest.Config) -> Iterator[None]:
    """Disable allure-pytest in the block, or it would write a second result for each bench test."""
    listener = config.pluginmanager.get_plugin("allure_listener")
    if listener:
        config.pluginmanager.unregister(listener)
    try:
        yield
    finally:
        if listener:
            config.pluginmanager.register(listener, "allure_listener")
