"""Turns the submitted web form of a prompt group into answers.

An input is named PROMPT_ID:FIELD, or all:FIELD if its value applies to every sample.
"""

from werkzeug.datastructures import FileStorage, MultiDict

from pytest_iecbat.evidence.attachments import Attachment
from pytest_iecbat.operators.prompt_groups import PromptGroup
from pytest_iecbat.procedure.answers import GO_AHEAD, Answer, AnswerError


def answers_in(
    group: PromptGroup, form: MultiDict[str, str], files: MultiDict[str, FileStorage]
) -> dict[str, Answer]:
    """Return the checked answers for the samples that the form selects, by prompt id.

    Raises `AnswerError` if the input is not acceptable.
    """
    if group.kind == GO_AHEAD and form.get("sure") != "yes":
        raise AnswerError("tick the box to give the go-ahead.")
    group = group.only([each.sample for each in group.prompts if each.id in form.getlist("for")])

    def given(owner: str) -> dict[str, object]:
        found: dict[str, object] = {}
        for field in group.fields:
            name = f"{owner}:{field.name}"
            if value := next(iter(_uploads(files, name)), None) or form.get(name, "").strip():
                found[field.name] = value
        return found

    own = {prompt.sample: given(prompt.id) for prompt in group.prompts}
    return group.check(form.get("by", ""), given("all"), own, _uploads(files, "photos"))


def _uploads(files: MultiDict[str, FileStorage], name: str) -> list[Attachment]:
    return [Attachment.of(f.filename, f.read()) for f in files.getlist(name) if f.filename]
