"""The decorator that makes an async function a clause test."""

from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pytest_iecbat.procedure.sample import Sample

Body = Callable[..., Coroutine[Any, Any, None]]
B = TypeVar("B", bound=Body)


@dataclass(frozen=True)
class Correction:
    """A change to what a clause does or how it judges, made after it was first used.

    The clause lists it under `corrections`, keeps both ways in its body, and chooses between them
    with `record.follows(correction)`. `name` is stored in evidence, so it must never change. `text`
    tells a certifier what is different. Set `changes_steps` unless the correction only judges the
    same readings differently.
    """

    name: str
    text: str
    changes_steps: bool = False


@dataclass(frozen=True)
class Clause:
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
    """Mark a test that runs on the bench, once for each of its samples.

    `requirement` and `notes` (how the text was read) go into the reports. `samples` names the
    samples of a laboratory's own test. `exempt` gives the reason why a product need not pass it.
    `variants` makes several tests of it, such as one for each rate. A test that is not `in_order`
    leaves the sample as it was, so it neither needs the tests before it nor holds up those after.
    `corrections` lists each `Correction` that the test has had, oldest first.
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
    found = getattr(function, "iecbat_clause", None)
    return found if isinstance(found, Clause) else None
