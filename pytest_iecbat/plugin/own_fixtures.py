"""Fixtures that are not the bench's: a user's own, or another plugin's.

This is the one place that reaches into pytest's fixture machinery.
"""

import functools
import inspect
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import pytest
from _pytest.scope import Scope

from pytest_iecbat.config.files import suggest
from pytest_iecbat.errors import IecbatError, Invalid, NotApplicable
from pytest_iecbat.plugin.fixtures import OURS
from pytest_iecbat.procedure.case import Case


def _definitions(item: pytest.Function) -> Iterator[tuple[str, pytest.FixtureDef[Any]]]:
    """Those that the test takes as arguments or that the user wrote, less plain parameters."""
    arguments = inspect.signature(item.function).parameters
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    installed = {
        getattr(plugin, "__name__", type(plugin).__module__).partition(".")[0]
        for plugin, _ in item.config.pluginmanager.list_plugin_distinfo()
    }
    for name in item.fixturenames:
        for definition in item._fixtureinfo.name2fixturedefs.get(name, ())[-1:]:
            package = definition.func.__module__.partition(".")[0]
            ours = name in OURS and package == "pytest_iecbat"
            plain = package == "_pytest" and name in parameters
            if (
                not ours
                and not plain
                and (name in arguments or package not in {*installed, "_pytest"})
            ):
                yield name, definition


def refuse_unknown(items: Iterable[pytest.Function]) -> None:
    """pytest would find a misspelt fixture only after the bench had taken the test up."""
    for item in items:
        for name in item.fixturenames:
            if name != "request" and not item._fixtureinfo.name2fixturedefs.get(name):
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


def raise_wide(items: Iterable[pytest.Function]) -> dict[pytest.Function, dict[str, Any]]:
    """Set up the wider-scoped ones, to stay up to the end. Returns each test's values."""
    wide = {
        item: [(n, d) for n, d in _definitions(item) if d.scope != "function" and d.params is None]
        for item in items
    }
    for definitions in wide.values():
        for _, definition in definitions:
            definition._scope = Scope.Session  # type: ignore[misc]
    values = {}
    for item, definitions in wide.items():
        if definitions:
            state = item.session._setupstate
            state.setup(item.parent)  # type: ignore[arg-type]
            state.stack[item] = ([], None)
            values[item] = {name: _set_up(item, name) for name, _ in definitions}
            state.teardown_exact(item.session)  # type: ignore[arg-type]
    return values


def _set_up(item: pytest.Function, name: str) -> object:
    try:
        return item._request.getfixturevalue(name)
    except (Exception, pytest.skip.Exception, pytest.fail.Exception) as error:
        raise IecbatError(
            f"{item.nodeid}: its fixture '{name}' raised {type(error).__name__}: {error}\n"
            "Nothing was started. Put the fixture right, or leave out the tests that use it."
        ) from None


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
