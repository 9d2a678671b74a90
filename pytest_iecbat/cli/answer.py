"""`iecbat answer` lists the open prompts, or answers one."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.evidence.inbox import is_attended
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.dialogue import dialogue, read_file
from pytest_iecbat.operators.prompt_groups import PromptGroup, deliver, find_group, open_groups
from pytest_iecbat.operators.prompts import PromptHistory
from pytest_iecbat.procedure.answers import Answer, AnswerError


def command(
    evidence: Annotated[Path, typer.Argument(help="The evidence folder.")],
    prompt: Annotated[str, typer.Argument(help="Its id. Left out: list those that wait.")] = "",
    values: Annotated[
        list[str] | None,
        typer.Argument(help="FIELD=VALUE for every sample, or SAMPLE:FIELD=VALUE for one."),
    ] = None,
    by: Annotated[str, typer.Option(help="Your name. Left out, a terminal asks for it all.")] = "",
    sample: Annotated[list[str] | None, typer.Option(help="Answer for these only.")] = None,
    photo: Annotated[list[str] | None, typer.Option(help="A file to attach.")] = None,
) -> None:
    """Answer a prompt. Only a go-ahead needs the run to be alive."""
    with Journal(evidence) as journal:
        if not prompt:
            _list(evidence, open_groups(journal, PromptHistory(journal), is_attended(evidence)))
            return
        group = find_group(journal, prompt)
        group = group.only(sample) if sample else group
        if not (by or values or photo) and sys.stdin.isatty():
            answers = _converse(group)
        else:
            photos = [read_file(path) for path in photo or ()]
            answers = group.check(by, *_sorted_out(group, values or []), photos)
        print(deliver(journal, answers) if answers else "Left open.")


def _list(evidence: Path, groups: list[PromptGroup]) -> None:
    for group in groups:
        print(*group.lines(), sep="\n")
        if group.gathering:
            print("    More samples are on their way to this prompt.")
        for field in group.fields:
            name = field.name if group.one_for_all(field) else f"SAMPLE:{field.name}"
            print(f"    {name}=  {field.label} ({field.hint})")
    if groups:
        print(f"\nAnswer one with: iecbat answer {evidence} {groups[0].id}")
    else:
        print("No prompt waits.")


def _sorted_out(
    group: PromptGroup, words: list[str]
) -> tuple[dict[str, object], dict[str, dict[str, object]]]:
    """The values for every sample, and those for single ones."""
    files = {field.name for field in group.fields if field.type == "file"}
    given: dict[str, dict[str, object]] = {}
    for word in words:
        left, equals, value = word.partition("=")
        sample, _, name = left.rpartition(":")
        if not equals:
            raise AnswerError(f"'{word}': write FIELD=VALUE, or SAMPLE:FIELD=VALUE.")
        if name in given.setdefault(sample, {}):
            raise AnswerError(f"{left}: is given twice.")
        given[sample][name] = read_file(value) if value and name in files else value
    return given.pop("", {}), given


def _converse(group: PromptGroup) -> dict[str, Answer] | None:
    talk = dialogue(group)
    try:
        question = next(talk)
        while True:
            question = talk.send(input(question))
    except StopIteration as end:
        answers: dict[str, Answer] | None = end.value
        return answers
    except EOFError:
        return None
