"""Holds every use of pytest's private API. Check this file first when pytest changes."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

import pytest
from _pytest.skipping import evaluate_skip_marks

Definition = pytest.FixtureDef[Any]
Node = pytest.Item | pytest.Collector
Finalizer = Callable[[], object]


class ImportedModule(pytest.Module):
    """A test module that is imported already, so that pytest need not find it by its path."""

    source: ModuleType

    def _getobj(self) -> ModuleType:
        return self.source


def is_skipped(item: pytest.Item) -> bool:
    """Whether a `skip` or `skipif` mark keeps the test from running."""
    return evaluate_skip_marks(item) is not None


def is_from_pytest(definition: Definition) -> bool:
    """Whether pytest itself defines the fixture."""
    return definition.func.__module__.partition(".")[0] == "_pytest"


def argument_names(item: pytest.Function) -> Sequence[str]:
    """The arguments that pytest would call the test with."""
    return item._fixtureinfo.argnames


def definitions_of(item: pytest.Function, name: str) -> Sequence[Definition]:
    """Return the fixtures of this name that the test can see. The last overrides the others."""
    return item._fixtureinfo.name2fixturedefs.get(name, ())


def copy_of(definition: Definition) -> Definition:
    """Copy a fixture's definition. pytest caches one value per definition, so a copy allows another."""
    twin = copy.copy(definition)
    vars(twin).update(cached_result=None, _finalizers=[])
    return twin


def use_definitions(item: pytest.Function, new: Mapping[str, Sequence[Definition]]) -> None:
    """Replace fixture definitions for this test only. `new` holds them by fixture name."""
    known = item._fixtureinfo.name2fixturedefs
    item._fixtureinfo = replace(item._fixtureinfo, name2fixturedefs={**known, **new})
    item._initrequest()


def is_active(node: Node) -> bool:
    """Whether pytest has entered the node, and has not yet torn it down."""
    return node in node.session._setupstate.stack


def set_up_early(item: pytest.Function, name: str, held: dict[Node, list[Finalizer]]) -> Any:
    """Set up the fixture `name` before pytest runs the test, and return the fixture's value.

    pytest would tear the fixture down on leaving its class or module. To prevent that, the
    fixture's finalizers are moved to `held`, under the node of the fixture's scope.
    """
    state = item.session._setupstate
    state.setup(item.parent)  # type: ignore[arg-type]
    state.stack[item] = ([], None)
    below_session = [node for node in item.listchain() if node is not item.session]
    counts = [len(state.stack[node][0]) for node in below_session]
    try:
        return item._request.getfixturevalue(name)
    finally:
        for node, count in zip(below_session, counts, strict=True):
            finalizers = state.stack[node][0]
            held.setdefault(node, []).extend(finalizers[count:])  # type: ignore[arg-type]
            del finalizers[count:]
        state.teardown_exact(item.session)  # type: ignore[arg-type]


def hide_percentages(reporter: pytest.TerminalReporter) -> None:
    reporter._show_progress_info = False


def is_in_mid_line(reporter: pytest.TerminalReporter) -> bool:
    """Whether the terminal's current line already has text on it."""
    return bool(reporter._tw.width_of_current_line)


def encoding_of(reporter: pytest.TerminalReporter) -> str:
    return getattr(reporter._tw._file, "encoding", None) or "utf-8"
