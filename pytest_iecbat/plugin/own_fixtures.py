"""Fixtures that are not the bench's: a user's own, or another plugin's."""

import functools
import inspect
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import pytest

from pytest_iecbat.config.files import suggest
from pytest_iecbat.errors import IecbatError, Invalid, NotApplicable
from pytest_iecbat.plugin import pytest_internals
from pytest_iecbat.plugin.fixtures import OURS
from pytest_iecbat.plugin.pytest_internals import Definition, Finalizer, Node, definitions_of
from pytest_iecbat.procedure.case import Case


def _definitions(item: pytest.Function) -> Iterator[tuple[str, Definition]]:
    """Those that the test takes as arguments or that the user wrote, less plain parameters."""
    arguments = inspect.signature(item.function).parameters
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    installed = {
        getattr(plugin, "__name__", type(plugin).__module__).partition(".")[0]
        for plugin, _ in item.config.pluginmanager.list_plugin_distinfo()
    }
    for name in item.fixturenames:
        for definition in definitions_of(item, name)[-1:]:
            package = definition.func.__module__.partition(".")[0]
            ours = name in OURS and package == "pytest_iecbat"
            from_pytest = pytest_internals.is_from_pytest(definition)
            plain = from_pytest and name in parameters
            if (
                not ours
                and not plain
                and (name in arguments or not (from_pytest or package in installed))
            ):
                yield name, definition


def refuse_unknown(items: Iterable[pytest.Function]) -> None:
    """pytest would find a misspelt fixture only after the bench had taken the test up."""
    for item in items:
        for name in item.fixturenames:
            if name != "request" and not definitions_of(item, name):
                remedy = suggest(name, sorted(OURS - {"iecbat_run"}))
                raise pytest.UsageError(f"{item.nodeid}: there is no fixture '{name}'. {remedy}")


def takes_fixtures(item: pytest.Function) -> bool:
    """Whether its body cannot run without one."""
    arguments = inspect.signature(item.function).parameters
    return "request" in arguments or any(name in arguments for name, _ in _definitions(item))


def must_wait_its_turn(item: pytest.Function) -> bool:
    return "request" in inspect.signature(item.function).parameters or any(
        d.scope == "function" or name in item.callspec.params for name, d in _definitions(item)
    )


def drop(item: pytest.Function) -> None:
    """A replay must not switch off the fan of the run that it reports on."""
    outside = {name for name, _ in _definitions(item)}
    item.fixturenames = [name for name in item.fixturenames if name not in outside]


class SharedFixtures:
    """Fixtures of a wider scope than `function`. It is a pytest plugin.

    Tests of several modules run at once, so pytest cannot enter and leave their scopes in turn.
    Each class and module gets its own value before the first step, and keeps it until its last
    test has been reported.
    """

    def __init__(self) -> None:
        self._held: dict[Node, list[Finalizer]] = {}
        self._tests_left: dict[Node, set[pytest.Item]] = {}

    def set_up(self, items: Collection[pytest.Function]) -> dict[pytest.Function, dict[str, Any]]:
        """Returns the values of each test's fixtures, by name."""
        shared = {
            item: [n for n, d in _definitions(item) if d.scope != "function" and d.params is None]
            for item in items
        }
        shared = {item: names for item, names in shared.items() if names}
        if not shared:
            return {}
        session = next(iter(shared)).session
        _give_each_scope_its_own(shared, session.items)
        try:
            values = {item: self._set_up(item, names) for item, names in shared.items()}
        finally:
            # For a run that is stopped before each test has been reported.
            session.addfinalizer(self._tear_down_the_rest)
        for item in session.items:
            for node in self._held.keys() & item.listchain():
                self._tests_left.setdefault(node, set()).add(item)
        return values

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_teardown(self, item: pytest.Item) -> None:
        for node in self._tests_left.keys() & item.listchain():
            self._tests_left[node].discard(item)
            if not self._tests_left[node] and pytest_internals.is_active(node):
                for finalizer in self._held.pop(node, ()):
                    node.addfinalizer(finalizer)

    def _set_up(self, item: pytest.Function, names: list[str]) -> dict[str, Any]:
        values = {}
        for name in names:
            try:
                values[name] = pytest_internals.set_up_early(item, name, self._held)
            except (Exception, pytest.skip.Exception, pytest.fail.Exception) as error:
                raise IecbatError(
                    f"{item.nodeid}: its fixture '{name}' raised {type(error).__name__}: {error}\n"
                    "Nothing was started. Put the fixture right, or leave out the tests that use it."
                ) from None
        return values

    def _tear_down_the_rest(self) -> None:
        """Inner scopes first. One that fails does not keep the others up."""
        with ExitStack() as stack:
            for node in sorted(self._held, key=lambda node: len(node.listchain())):
                for finalizer in self._held.pop(node):
                    stack.callback(finalizer)


def _give_each_scope_its_own(
    shared: Mapping[pytest.Function, list[str]], every_item: Iterable[pytest.Item]
) -> None:
    """Ordinary tests share the value with the bench's tests in their class or module."""
    copies = {
        (definition, _scope_node(item, definition)): pytest_internals.copy_of(definition)
        for item, names in shared.items()
        for name in names
        for definition in definitions_of(item, name)
        if definition.scope in ("class", "module")
    }
    names = {definition.argname for definition, _ in copies}
    for item in every_item:
        if isinstance(item, pytest.Function) and (used := names & {*item.fixturenames}):
            own = {
                name: [copies.get((d, _scope_node(item, d)), d) for d in definitions_of(item, name)]
                for name in used
            }
            pytest_internals.use_definitions(item, own)


def _scope_node(item: pytest.Function, definition: Definition) -> Node:
    """Outside a class, pytest gives a fixture of class scope to each test by itself."""
    scope: type[pytest.Collector] = pytest.Class if definition.scope == "class" else pytest.Module
    return item.getparent(scope) or item


def bind(item: pytest.Function, case: Case, values: dict[str, Any]) -> Case:
    """The case, with a body that the bench can call without pytest."""
    body = item.obj
    wanted = inspect.signature(body).parameters
    given = {n: v for n, v in {**item.callspec.params, **values}.items() if n in wanted}

    @functools.wraps(body)
    async def bound(**fixtures: Any) -> None:
        try:
            await body(**{**given, **fixtures})
        except pytest.skip.Exception as skipped:
            raise NotApplicable(skipped.msg) from None
        except pytest.fail.Exception as failed:
            raise AssertionError(failed.msg) from None
        except SystemExit:
            raise Invalid("The test called sys.exit(). Return from it instead.") from None

    return replace(case, body=bound)
