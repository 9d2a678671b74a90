"""What an answer must look like."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_iecbat.evidence.attachments import Attachment
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.answers import AnswerError, Field

MASS = Field("mass_g", "Mass", float, "g", 1, 500)
FIRE = Field("fire", "Fire", about=False)
TRACE = Field("trace", "Trace", "file")


@pytest.mark.parametrize(
    ("field", "typed", "value"),
    [
        (MASS, " 1 ", 1.0),
        (MASS, "5e2", 500.0),
        (FIRE, "No", False),
        (FIRE, "y", True),
        (Field("n", "Count", int), "3.0", 3),
        (Field("note", "Note", str), " two\n lines ", "two lines"),
        (Field("note", "Note", str, optional=True), " ", None),
    ],
)
def test_takes(field, typed, value):
    assert field.parse(typed) == value


@pytest.mark.parametrize(
    ("field", "typed", "why"),
    [
        (MASS, "0.999", "below 1 g"),
        (MASS, "500.001", "above 500 g"),
        *((MASS, text, "no number") for text in ("69,1", "69 g", "nan", "1e999", "6_9", True)),
        (FIRE, "", "needs an answer"),
        (FIRE, None, "needs an answer"),
        (FIRE, "maybe", "yes or no"),
        (Field("n", "Count", int), "2.5", "whole number"),
        (Field("note", "Note", str), "\x1b[2J", "plain text"),
        (Field("note", "Note", str), Attachment.of("a", b"a"), "takes no file"),
        (TRACE, "trace.csv", "attach a file"),
        (TRACE, Attachment.of("trace.csv", b""), "is empty"),
    ],
)
def test_refuses(field, typed, why):
    with pytest.raises(AnswerError, match=why):
        field.parse(typed)


@given(st.text())
def test_any_text_is_a_plausible_mass_or_is_refused(text):
    try:
        mass_g = MASS.parse(text)
    except AnswerError:
        return
    assert 1 <= mass_g <= 500


def test_needs_a_name_and_takes_no_unknown_field():
    prompt = Prompt("observe", "A1", "Look.", (FIRE,))
    with pytest.raises(AnswerError, match="your name"):
        prompt.check(" ", {"fire": "no"})
    with pytest.raises(AnswerError, match="fyre: not asked"):
        prompt.check("Test engineer", {"fyre": "no"})


@pytest.mark.parametrize(
    ("name", "kept"), [("../../a.jpg", "a.jpg"), ("C:\\b\\<c>.png", "_c_.png"), ("..", "file")]
)
def test_a_file_keeps_a_plain_name(name, kept):
    assert Attachment.of(name, b"x").name == kept
