"""Collects the standards' clause tests and the user's own tests, with one pytest item per case."""

import inspect
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from importlib import import_module
from itertools import takewhile
from pathlib import Path

import pytest

from pytest_iecbat.evidence.entries import Label
from pytest_iecbat.plugin.pytest_internals import ImportedModule, is_skipped
from pytest_iecbat.plugin.tolerances import tolerance_item
from pytest_iecbat.procedure.case import Case, by_sample
from pytest_iecbat.procedure.clause import clause_of
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.tolerances import tolerance_label

_PARAMETER = "iecbat_run"


class StandardModule(ImportedModule):
    """The pytest collector for a standard's clause tests, wherever their module is installed."""

    standard: str
    tolerances: Label

    def collect(self) -> list[pytest.Item | pytest.Collector]:
        """Return the tests that have a case, followed by the test of measurement tolerances.

        A clause that no group names has no case. It is left out, or pytest would show it as
        skipped.
        """
        tests = [
            node for node in super().collect() if isinstance(node, pytest.Item) and _case(node)
        ]
        return [*tests, tolerance_item(self, self.tolerances)]


class Collection:
    """The pytest plugin that turns the plan into test items, and decides which of them will run."""

    def __init__(self, plan: Plan):
        self.plan = plan
        self.planned: dict[pytest.Function, Case] = {}
        """Every bench test that was collected, in the order in which samples go through the tests."""
        self.selected: dict[pytest.Function, Case] = {}
        """The bench tests that will run: the user's selection and `brought_in`, without skipped tests."""
        self.brought_in: list[Case] = []
        """Tests that the user did not select, but that must run before a selected test."""
        self.held_back: list[Case] = []
        """Selected tests that cannot run, because a test that must come first has a skip mark."""

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if not (info := clause_of(metafunc.function)):
            return
        if not inspect.iscoroutinefunction(metafunc.function):
            pytest.fail(f"{metafunc.function.__name__} must be `async def`.", pytrace=False)
        if module := metafunc.definition.getparent(StandardModule):
            key = (module.standard, info.number)
            cases = [c for c in self.plan.cases if (c.label.standard, c.label.clause) == key]
        else:
            cases = self.plan.own_cases(info, metafunc.function)
        if _PARAMETER not in metafunc.fixturenames:
            metafunc.fixturenames.append(_PARAMETER)
        metafunc.parametrize(_PARAMETER, cases, indirect=True, ids=_test_id)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(
        self, session: pytest.Session, config: pytest.Config, items: list[pytest.Item]
    ) -> Generator[None, None, None]:
        own = _cases(items)
        samples = {case.sample.id for case in own.values()}
        shares_samples = any(case.sample.id in samples for case in self.plan.cases)
        asked = standards_asked_for(config)
        built_in = list(self._built_in(session)) if asked or shares_samples else []
        self.planned = _cases(built_in) | own
        self._refuse_duplicates()
        if asked:
            items[:0] = built_in
        yield

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self, session: pytest.Session) -> None:
        """Add the tests that must run before the selected tests.

        This hook is used because every other plugin has finished changing the selection by then.
        """
        config, items = session.config, session.items
        chosen = set(items)
        skipped = {case.id for item, case in self.planned.items() if is_skipped(item)}
        wanted = {case.id for item, case in self.planned.items() if item in chosen} - skipped
        item_of = {case.id: item for item, case in self.planned.items()}
        for chain in by_sample(self.planned.values()).values():
            whole = [case for case in chain if case.clause.in_order]
            ordered = list(takewhile(lambda case: case.id not in skipped, whole))
            for case in whole[len(ordered) :]:
                if case.id in wanted:
                    first = whole[len(ordered)].label.clause
                    reason = f"pending: {first} comes first on this sample, and has a skip mark."
                    item_of[case.id].add_marker(pytest.mark.skip(reason=reason))
                    self.held_back.append(case)
                    wanted.remove(case.id)
            last = max((i for i, case in enumerate(ordered) if case.id in wanted), default=0)
            self.brought_in += [case for case in ordered[:last] if case.id not in wanted]
        wanted |= {case.id for case in self.brought_in}
        self.selected = {item: case for item, case in self.planned.items() if case.id in wanted}
        items.extend(item for item in self.selected if item not in chosen)
        reporter = config.pluginmanager.get_plugin("terminalreporter")
        if reporter and (dropped := reporter.stats.get("deselected")):
            dropped[:] = [item for item in dropped if item not in self.selected]

    def _built_in(self, session: pytest.Session) -> Iterator[pytest.Item]:
        for name, standard in self.plan.standards.items():
            source = import_module(standard.module)
            path = Path(source.__file__ or name)
            module = StandardModule.from_parent(session, path=path, name=name, nodeid=name)
            module.standard, module.source = name, source
            module.tolerances = tolerance_label(name, standard)
            module.add_marker(name)
            yield from session.genitems(module)

    def _refuse_duplicates(self) -> None:
        seen: dict[str, pytest.Function] = {}
        for item, case in self.planned.items():
            if (other := seen.setdefault(case.id, item)) is not item:
                raise pytest.UsageError(
                    f"{other.nodeid} and {item.nodeid} are both {case.label}. "
                    "Give one of them another clause number."
                )


def standards_asked_for(config: pytest.Config) -> bool:
    """Whether the command line includes the standards' tests.

    If the user names test files, the standards' tests are left out, like any other test.
    """
    here = config.invocation_params.dir
    return config.args_source != config.ArgsSource.ARGS or any(
        (here / argument).resolve() in (config.rootpath, here) for argument in config.args
    )


def _cases(items: Iterable[pytest.Item]) -> dict[pytest.Function, Case]:
    return {i: case for i in items if isinstance(i, pytest.Function) and (case := _case(i))}


def _test_id(case: Case) -> str:
    label = case.label
    parts = (label.standard, label.clause, label.variant.replace(" ", ""), label.sample)
    return "-".join(part for part in parts if part)


def _case(item: pytest.Item) -> Case | None:
    """Return the item's case, with the ids of the user's own parameters added to the variant."""
    callspec = getattr(item, "callspec", None)
    case = callspec.params.get(_PARAMETER) if callspec else None
    if not (callspec and isinstance(case, Case)):
        return None
    if len(callspec.params) == 1:
        return case
    own = callspec.id.replace(_test_id(case), "").strip("-")
    variant = " ".join(part for part in (case.label.variant, own) if part)
    return replace(case, label=replace(case.label, variant=variant))
