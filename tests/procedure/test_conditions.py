"""Temperature bands, gaps and windows, on results that are written by hand."""

import pytest

from pytest_iecbat import Band
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.evidence.readings import Extremes, Summary
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.conditions import Timeline, temperature_violation
from pytest_iecbat.procedure.steps.prompt import PromptStep
from pytest_iecbat.procedure.steps.rest import Rest

BAND = Band(15, 25)
REST, FREE = Rest(at_least_s=1, band=BAND), Rest(at_least_s=1)


def follow(*steps):
    """Each is a step and its result. Returns each deviation's kind, and whether it is serious."""
    timeline = Timeline(Tolerances())
    return [(kind, serious) for each in steps for kind, _, serious in timeline.follow(*each)]


def window(seconds):
    return Rest(at_least_s=1, at_most_s=seconds)


def test_the_band_is_checked_at_both_ends():
    def violation(low_c, high_c, step=REST):
        summary = Summary(2, ambient_c=Extremes(low_c, 1, high_c, 2))
        return temperature_violation(step, StepResult(1, 2, summary))

    assert violation(15, 25) is None and violation(0, 99, FREE) is None
    assert "was 14.5 °C" in violation(14.5, 25) and "0.5 °C outside" in violation(14.5, 25)
    assert "was 27 °C" in violation(15, 27) and "2 °C outside" in violation(15, 27)


def test_a_step_that_ends_with_no_temperature_violates_its_band():
    assert "not measured" in temperature_violation(REST, StepResult(1, 2))
    assert temperature_violation(REST, StepResult(1, 2, ended="void")) is None


@pytest.mark.parametrize(
    ("pause_s", "inside_s", "found"),
    [
        (10, 0, []),
        (10.1, 0, [("gap", False)]),
        (0, 900, [("gap", False)]),
        (0, 901, [("gap", True)]),
        (500, 400, [("gap", False)]),
        (500, 401, [("gap", True)]),
    ],
)
def test_gaps_before_and_inside_a_step_add_up(pause_s, inside_s, found):
    summary = Summary(2, unwatched_s=inside_s, first_gap_at_s=3000 if inside_s else None)
    second = StepResult(2000 + pause_s, 9000, summary)
    assert follow((REST, StepResult(1000, 2000)), (REST, second)) == found
    assert follow((REST, StepResult(1000, 2000)), (FREE, second)) == []


def test_a_step_that_says_from_when_it_was_watched_has_no_gap_before_it():
    second = StepResult(5000, 6000, values={"watched_from_s": 2000})
    assert follow((REST, StepResult(1000, 2000)), (REST, second)) == []


@pytest.mark.parametrize(
    ("window_s", "over_s", "found"),
    [
        (4000, 0, []),
        (4000, 0.5, [("overrun", False)]),
        (4000, 4, [("overrun", False)]),
        (4000, 4.5, [("overrun", True)]),
        (100_000, 60, [("overrun", False)]),
        (100_000, 61, [("overrun", True)]),
    ],
)
def test_a_window_counts_from_the_end_of_the_step_before(window_s, over_s, found):
    before, rest = (FREE, StepResult(500, 1000)), (window(window_s), StepResult(1100, 1200))
    look = PromptStep(text="Look."), StepResult(1200, 1300)
    next_s = 1000 + window_s + over_s
    after = [(FREE, StepResult(at_s, at_s + 1)) for at_s in (next_s, next_s + 9000)]
    assert follow(before, rest, look, *after) == found


def test_a_void_step_ends_the_window_and_the_next_counts_from_its_end():
    first = (window(100), StepResult(1000, 1001)), (FREE, StepResult(1001, 2000, ended="void"))
    rest = window(100), StepResult(2050, 2051)
    assert follow(*first, rest, (FREE, StepResult(2100, 2101))) == []
    assert follow(*first, rest, (FREE, StepResult(2101, 2102))) == [("overrun", True)]


def test_a_test_can_set_a_window_for_its_next_step():
    timeline = Timeline(Tolerances())
    timeline.expect_next_within(60)
    assert timeline.due_s is None
    list(timeline.follow(FREE, StepResult(1000, 2000)))
    timeline.expect_next_within(60)
    assert timeline.due_s == 2060
    ((_, text, serious),) = timeline.follow(FREE, StepResult(2090, 2091))
    assert serious and "30 s longer" in text


def test_a_gap_says_how_long_it_was_and_a_step_with_none_has_no_deviation():
    def texts(unwatched_s):
        result = StepResult(1, 9000, Summary(2, unwatched_s=unwatched_s, first_gap_at_s=5))
        return [text for _, text, _ in Timeline(Tolerances()).follow(REST, result)]

    assert texts(0) == [] and "lacks 2 min" in texts(120)[0]
