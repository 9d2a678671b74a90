"""Lets bench tests use fixtures that the user or another plugin has defined."""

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
    """Yield the name and definition of each fixture that the test takes or that the user wrote.

    The bench's own fixtures and plain `parametrize` values are left out.
    """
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
    """Raise `pytest.UsageError` if a test asks for a fixture that does not exist.

    pytest itself would find a misspelt name only after the bench had started the test.
    """
    for item in items:
        for name in item.fixturenames:
            if name != "request" and not definitions_of(item, name):
                remedy = suggest(name, sorted(OURS - {"iecbat_run"}))
                raise pytest.UsageError(f"{item.nodeid}: there is no fixture '{name}'. {remedy}")


def takes_fixtures(item: pytest.Function) -> bool:
    """Whether the test's body has an argument that is `request` or a fixture from outside the bench."""
    arguments = inspect.signature(item.function).parameters
    return "request" in arguments or any(name in arguments for name, _ in _definitions(item))


def must_wait_its_turn(item: pytest.Function) -> bool:
    """Whether the test can run only inside pytest's protocol, which takes one test at a time.

    This is so if the test takes `request`, or uses a fixture from outside the bench that has
    function scope or is parametrised.
    """
    return "request" in inspect.signature(item.function).parameters or any(
        d.scope == "function" or name in item.callspec.params for name, d in _definitions(item)
    )


def drop(item: pytest.Function) -> None:
    """Keep pytest from setting up the test's fixtures from outside the bench.

    Such a fixture may control equipment. For example, a replay must not switch off a fan that the
    live run still needs.
    """
    outside = {name for name, _ in _definitions(item)}
    item.fixturenames = [name for name in item.fixturenames if name not in outside]


class SharedFixtures:
    """The pytest plugin that sets up and tears down fixtures of a wider scope than `function`.

    Tests of several modules run at the same time, so pytest cannot enter and leave their scopes one
    after another. Each class and module gets its own fixture value before the first step, and keeps
    that value until its last test has been reported.
    """

    def __init__(self) -> None:
        self._held: dict[Node, list[Finalizer]] = {}
        self._tests_left: dict[Node, set[pytest.Item]] = {}

    def set_up(self, items: Collection[pytest.Function]) -> dict[pytest.Function, dict[str, Any]]:
        """Set up the shared fixtures, and return each test's fixture values by fixture name."""
        shared = {
            item: [n for n, d in _definitions(item) if d.scope != "function" and d.params is None]
            for item in items
        }
        shared = {item: names for item, names in shared.items() if names}
        if not shared:
            return {}
        session = next(iter(shared)).session
        _copy_definitions_per_scope(shared, session.items)
        try:
            values = {item: self._set_up(item, names) for item, names in shared.items()}
        finally:
            # This is needed if the run is stopped before every test has been reported.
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
        """Run the remaining finalizers, inner scopes first. If a finalizer fails, the others still run."""
        with ExitStack() as stack:
            for node in sorted(self._held, key=lambda node: len(node.listchain())):
                for finalizer in self._held.pop(node):
                    stack.callback(finalizer)


def _copy_definitions_per_scope(
    shared: Mapping[pytest.Function, list[str]], every_item: Iterable[pytest.Item]
) -> None:
    """Give each class and module its own copy of a fixture's definition, and so its own value.

    Ordinary tests share that value with the bench tests in the same class or module.
    """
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
    """Return the node that owns the value. Outside a class, each test owns its class-scoped value."""
    scope: type[pytest.Collector] = pytest.Class if definition.scope == "class" else pytest.Module
    return item.getparent(scope) or item


def bind(item: pytest.Function, case: Case, values: dict[str, Any]) -> Case:
    """Return the case with a body that the bench can call without pytest.

    The new body receives the test's parameters and `values`, which are the shared fixture values by
    name. It turns `pytest.skip`, `pytest.fail` and `sys.exit` into exceptions that the bench knows.
    """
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
