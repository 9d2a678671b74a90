"""A laboratory's own tests, beside the built-in ones."""

import pytest
from support import group

HEAD = """
import pytest
from pytest_iecbat import Band, Field, clause, hours
"""


def own(lab, text, standards=()):
    lab.campaign(
        campaign={"standards": list(standards)}, groups=[group("A1", "7.2.1")] * len(standards)
    )
    lab.write("test_own.py", HEAD + text)


def test_runs_side_by_side_with_the_built_in_ones(lab):
    own(
        lab,
        """
@pytest.mark.discharge
@pytest.mark.parametrize("rate", [0.5, 1.0])
@clause("LAB-1", "Rates", samples=["U1"])
async def test_rates(sample, channel, chamber, record, rate):
    async with chamber.holding(Band.around(25, 5)):
        await channel.charge()
        discharge = await channel.discharge(rate * sample.it_a)
    assert record("capacity", discharge.capacity_ah, "Ah").at_least(4.5)
""",
        ["iec61960"],
    )
    ran = lab.run()
    assert ran.verdicts == {"7.2.1 A1": "pass", "LAB-1 0.5 U1": "pass", "LAB-1 1.0 U1": "pass"}
    built_in, first = ran.allure["iec61960/7.2.1/A1"], ran.allure["custom/LAB-1/0.5/U1"]
    assert first["start"] < built_in["stop"] and built_in["start"] < first["stop"]
    assert ran.status == 0


def test_wider_fixtures_are_up_from_first_step_to_last(lab):
    lab.write(
        "conftest.py",
        """
        import pathlib, sqlite3, pytest

        def log(what):
            steps = sqlite3.connect("evidence/journal.sqlite").execute(
                "SELECT count(*) FROM entries WHERE kind = 'result'").fetchone()[0]
            with pathlib.Path("fan.log").open("a") as file:
                file.write(f"{what} {steps}\\n")

        @pytest.fixture(autouse=True, scope="module")
        def fan():
            log("on")
            yield
            log("off")
        """,
    )
    lab.campaign(groups=[group("A1 A2", "7.2.1")])
    assert lab.run().status == 0
    assert (lab.folder / "fan.log").read_text() == "on 0\noff 10\n"
    assert lab.run("--iecbat-replay").status == 0
    assert (lab.folder / "fan.log").read_text() == "on 0\noff 10\n"


def test_own_function_fixture_runs_once_in_its_turn(lab):
    own(
        lab,
        """
@pytest.fixture
def probe(tmp_path):
    return 3

@clause("LAB-1", "Probe")
async def test_probe(channel, record, probe):
    with open("calls", "a") as file:
        file.write("x")
    await channel.charge()
    assert record("probe", probe).at_least(2)
""",
        ["iec61960"],
    )
    ran = lab.run()
    assert ran.verdicts == {"7.2.1 A1": "pass", "LAB-1 LAB-1-1": "pass"}
    assert "runs in its turn" in ran.output
    assert lab.run().status == lab.run("--iecbat-replay").status == 0
    assert (lab.folder / "calls").read_text() == "x"


@pytest.mark.parametrize(
    ("body", "verdict"),
    [
        ("record('x', 1).at_least(2)", "fail"),
        ("await channel.rest(60); assert False", "fail"),
        ("pytest.fail('no')", "fail"),
        ("pytest.skip('not ours')", "not_applicable"),
        ("pass", "invalid"),
        ("await channel.rest(60); 1 / 0", "invalid"),
        ("assert record('x', float('nan')).at_most(1)", "invalid"),
        ("pytest.xfail('known')", "fail"),
    ],
)
def test_no_false_pass(lab, body, verdict):
    own(lab, f"@clause('L', 'T', samples='U')\nasync def test_it(channel, record):\n    {body}")
    ran = lab.run()
    assert ran.verdicts == {"L U": verdict}
    assert (ran.status == 0) == (verdict == "not_applicable")


def test_xfail_does_not_hide_a_failure(lab):
    marks = "@pytest.mark.xfail\n@clause('L', 'T')\n"
    own(lab, marks + "async def test_it(record):\n    assert record('x', 1).at_least(2)")
    assert lab.run().status == 1


def test_a_step_beyond_the_limits_is_refused_before_anything_runs(lab):
    own(
        lab,
        "@clause('L', 'T')\nasync def test_it(channel):\n    await channel.charge(voltage_v=4.4)",
    )
    ran = lab.run()
    assert ran.status == pytest.ExitCode.USAGE_ERROR
    assert "4.4 V is not between the product's min_voltage_v and max_voltage_v" in ran.output


def test_a_bench_fixture_without_a_clause_says_what_to_do(lab):
    own(lab, "def test_it(channel): pass")
    assert "@pytest_iecbat.clause" in lab.run().output


def test_an_autouse_fixture_of_function_scope_puts_every_test_in_its_turn(lab):
    lab.write("conftest.py", "import pytest\n@pytest.fixture(autouse=True)\ndef each(): pass")
    lab.campaign(groups=[group("A1 A2 A3 A4 A5 A6", "5.3 7.2.1 7.2.2")])
    ran = lab.run()
    assert set(ran.verdicts.values()) == {"pass"} and ran.status == 0
