"""The `@clause` decorator, which makes an async function a clause test, and `Correction`."""

from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pytest_iecbat.procedure.sample import Sample

Body = Callable[..., Coroutine[Any, Any, None]]
B = TypeVar("B", bound=Body)


@dataclass(frozen=True)
class Correction:
    """A change to the steps of a clause or to its judgement, made after the clause was first used.

    List the correction in `@clause(corrections=...)`. Keep both the old and the new way in the
    test's body, and choose between them with `record.follows(correction)`.

    Args:
        name: Identifies the correction. The name is stored in the evidence, so it must never
            change.
        text: Tells a certifier what is different.
        changes_steps: True if the test takes different steps. Leave it False only if the correction
            judges the same readings differently.
    """

    name: str
    text: str
    changes_steps: bool = False


@dataclass(frozen=True)
class Clause:
    """The arguments that `@clause` was given for a test function. See `clause` for their meaning."""

    number: str
    title: str
    requirement: str = ""
    notes: tuple[str, ...] = ()
    samples: tuple[str, ...] = ()
    exempt: Callable[[Sample], str | None] | None = None
    variants: Callable[[Sample], Sequence[str]] | None = None
    in_order: bool = True
    corrections: tuple[Correction, ...] = ()


def clause(
    number: str,
    title: str,
    *,
    requirement: str = "",
    notes: Sequence[str] = (),
    samples: Sequence[str] = (),
    exempt: Callable[[Sample], str | None] | None = None,
    variants: Callable[[Sample], Sequence[str]] | None = None,
    in_order: bool = True,
    corrections: Sequence[Correction] = (),
) -> Callable[[B], B]:
    """Mark an async function as a test that is performed on the bench, once for each of its samples.

    Args:
        number: The number of the clause in its standard, such as "7.2.2".
        title: The title of the clause.
        requirement: What the sample must achieve, in words, for the reports.
        notes: How the text of the standard was interpreted, for the reports.
        samples: The ids of the samples for a laboratory's own test. They are used if no group in
            the campaign file names samples for this clause.
        exempt: A function that takes the sample, and returns the reason why the product need not
            pass this test, or None. With a reason, the test is not applicable.
        variants: A function that takes the sample and returns names, such as one for each discharge
            rate. Each name becomes a separate test, which gets the name from the `variant` fixture.
        in_order: Give False for a test that leaves the sample unchanged. Such a test does not need
            the sample's earlier tests, and does not hold up its later tests.
        corrections: Every `Correction` that was made to this test, oldest first.
    """
    if isinstance(samples, str):
        samples = [samples]
    if len({each.name for each in corrections}) < len(corrections):
        raise ValueError(f"clause {number}: two of its corrections have the same name")
    info = Clause(
        number,
        title,
        requirement,
        tuple(notes),
        tuple(samples),
        exempt,
        variants,
        in_order,
        tuple(corrections),
    )

    def mark(function: B) -> B:
        function.__dict__["iecbat_clause"] = info
        return function

    return mark


def clause_of(function: object) -> Clause | None:
    """Return the `Clause` of a function that is decorated with `@clause`, and otherwise None."""
    found = getattr(function, "iecbat_clause", None)
    return found if isinstance(found, Clause) else None
