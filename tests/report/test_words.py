"""Numbers and Russian."""

import base64
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from reported import report
from support import bundled, group

from pytest_iecbat.evidence.outcome import Measurement
from pytest_iecbat.report.document.numbers import limit_text, rounded
from pytest_iecbat.report.document.translation import Words

RU = Words("ru")
NAMES = (
    "iecbat pytest verify Allure Simulated sim simulated Watlow multi channel ion hand instrument"
)


@pytest.mark.parametrize(
    ("value", "uncertainty", "due"),
    [
        (5.19634, 0.007139, ("5.1963", "0.0072")),
        (5.19634, 0.0071, ("5.1963", "0.0071")),
        (1234.5, 25.1, ("1234", "26")),
        (4.99996, 0.0071, ("4.99996", "0.0071")),
        (5.19634, None, ("5.196", "")),
        (400, None, ("400", "")),
    ],
)
def test_a_value_is_rounded_to_its_uncertainty_but_not_across_its_limit(value, uncertainty, due):
    assert rounded(Measurement("x", value, min=5.0, uncertainty=uncertainty)) == due


@given(
    st.floats(0.001, 1000), st.integers(-9, 9), st.integers(1, 11), st.none() | st.floats(1e-6, 1)
)
def test_what_is_printed_never_contradicts_the_verdict(limit, steps, decade, uncertainty):
    value = limit * (1 + steps * 10.0**-decade)
    measurement = Measurement("x", value, min=limit, uncertainty=uncertainty)
    printed_limit = float(limit_text(Words("en"), measurement).split()[1])
    assert (float(rounded(measurement)[0]) >= printed_limit) == (value >= limit)


@pytest.mark.parametrize(
    ("english", "russian"),
    [
        ("Discharge at 0.5 A to 2.75 V", "Разряд током 0,5 А до 2,75 В"),
        (
            "Pending: 7.2.1 on A1, A2; 7.5 on 9 samples.",
            "Не завершены: 7.2.1 (A1, A2); 7.5 (образцов: 9).",
        ),
        (
            "Not finished: at step 9 in cycle 4, 'Rest for 1.5 h'.",
            "Не завершено: шаг 9, цикл 4, «Выдержка 1,5 ч».",
        ),
        ("Keep it on the shelf, next to the door", "Keep it on the shelf, next to the door"),
    ],
)
def test_generated_english_is_translated_and_other_text_is_left(english, russian):
    assert RU(english) == russian


def test_a_user_s_words_are_not_translated():
    assert RU("Accepted by {}", "Pass {0}") == "Согласовано: Pass {0}"


def test_a_gost_campaign_is_reported_in_russian_throughout(lab):
    weak = {"capacity_ah": 2.2, "cycle_fade": 0.1, "observed": {"marked_date": False}}
    lab.campaign(
        "portable-battery",
        iec61960={"edition": "GOST R IEC 61960-2007"},
        groups=[
            group("A1", "5.1 5.3 8.2.1 7.2.1 7.2.2 7.2.3 7.5 7.6.1 7.6.2 7.7"),
            group("B1", "7.3 7.4"),
        ],
        simulation={"samples": {"A1": weak}},
        product={"manufacturer": "Завод"},
        report=None,
    )
    lab.run("-k", "not 7.4")
    made = report(lab)
    assert not made.lacks(
        "Протокол испытаний", "ГОСТ Р МЭК 61960-2007", "НЕ СООТВЕТСТВУЕТ", "2,5 А·ч"
    )
    assert all("МОДЕЛИРОВАНИЕ" in page for page in made.pages)
    charts = [
        base64.b64decode(x).decode() for x in re.findall(r'svg\+xml;base64,([^"]*)', made.source)
    ]
    text = made.text + re.sub("<[^>]*>", " ", "".join(charts))
    text = re.sub(r"report\.[\w.]+|[0-9a-f]{12,}", "", text)
    assert charts and set(re.findall(r"[A-Z]?[a-z]{3,}", text)) <= {
        *NAMES.split(),
        *bundled("sim")["instruments"],
    }

    assert "Charge retention and recovery" in report(lab, "--language", "en").text
    assert lab.iecbat("report", lab.evidence, "--language", "de").status == 2
