"""A laboratory's own tests, beside the built-in ones."""

import re
import subprocess
import sys

import pytest
from standards_support import stop_runs
from support import ROOT, group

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
        ("record('x', 3).between(1, 2)", "fail"),
        ("pytest.fail('no')", "fail"),
        ("pytest.skip('not ours')", "not_applicable"),
        ("pass", "invalid"),
        ("await channel.rest(60); 1 / 0", "invalid"),
        ("assert record('x', float('nan')).at_most(1)", "invalid"),
        ("pytest.xfail('known')", "fail"),
        ("channel.rest(60); await channel.rest(60)", "invalid"),
        ("await channel.rest(60); channel.rest(60)", "invalid"),
        ("x = record('x', 1); x.at_least(2); x.equals(1)", "fail"),
        ("record('x', 1).at_most(float('inf'))", "invalid"),
        ("await channel.rest(60); raise SystemExit", "invalid"),
    ],
)
@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")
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


@pytest.mark.parametrize(
    ("scope", "fixture", "status", "verdict"),
    [
        ("function", "1 / 0", 1, "pending"),
        ("function", "yield; 1 / 0", 1, "pass"),
        ("session", "1 / 0", 4, None),
        ("session", "pytest.skip('no fan')", 4, None),
    ],
)
def test_a_failing_fixture_is_an_error_and_the_evidence_agrees(
    lab, scope, fixture, status, verdict
):
    test = "@clause('L', 'T', samples='U')\nasync def test_it(channel, fan): await channel.rest(60)"
    own(lab, f"@pytest.fixture(scope='{scope}')\ndef fan(): {fixture}\n{test}")
    ran = lab.run()
    assert ran.status == status
    if verdict:
        assert ran.verdicts == {"L U": verdict}
        assert lab.iecbat("verify", lab.evidence).status == 0
    else:
        assert "its fixture 'fan' raised" in ran.output


def test_a_misspelt_fixture_is_refused_before_anything_runs(lab):
    own(lab, "@clause('L', 'T')\nasync def test_it(chanel): pass")
    assert "Did you mean 'channel'?" in lab.run().output
    assert not lab.evidence.exists()


def test_a_skipped_test_is_never_brought_in_and_holds_back_those_after_it(lab):
    own(
        lab,
        """
@clause("L1", "T", samples="U")
async def test_first(channel): await channel.rest(60)

@pytest.mark.skip
@clause("L2", "T", samples="U")
async def test_second(channel): await channel.rest(60)

@clause("L3", "T", samples="U")
async def test_third(channel): await channel.rest(60)
""",
    )
    ran = lab.run("-rs")
    assert ran.verdicts == {"L1 U": "pass", "L2 U": "pending", "L3 U": "pending"}
    assert ran.status == 1 and "L2 comes first on this sample" in ran.output
    assert lab.iecbat("verify", lab.evidence).status == 0


def test_a_file_that_cannot_be_collected_stops_the_run_unless_told_otherwise(lab):
    own(lab, "import no_such_module", ["iec61960"])
    assert lab.run().status == pytest.ExitCode.INTERRUPTED
    ran = lab.run("--continue-on-collection-errors")
    assert (ran.status, ran.verdicts) == (1, {"7.2.1 A1": "pass"})


SCOPED = """
    import pytest

    def note(text):
        with open("events.txt", "a") as file:
            print(text, file=file)

    @pytest.fixture(scope="module")
    def fan(request):
        note(f"up {request.module.FAN}")
        yield request.module.FAN
        note(f"down {request.module.FAN}")

    @pytest.fixture(scope="class")
    def lamp(request, fan):
        note(f"up {request.cls.__name__}")
        yield request.cls.__name__
        note(f"down {request.cls.__name__}")
    """
USES_FAN = """
    from pytest_iecbat import clause, days

    FAN = "fan-{n}"

    def test_ordinary(fan):
        assert fan == FAN

    @clause("L-{n}", "Rest", samples=["S{n}a", "S{n}b"])
    async def test_rest(channel, fan):
        await channel.rest(days({n}))
        assert fan == FAN

    class TestLamp{n}:
        @clause("M-{n}", "Rest", samples=["S{n}c"])
        async def test_rest(self, channel, lamp):
            await channel.rest(days({n}))
            assert lamp == "TestLamp{n}"
    """


@pytest.mark.parametrize("stopped", [False, True])
def test_fixtures_of_a_module_or_a_class_keep_their_scope(lab, monkeypatch, stopped):
    lab.write("conftest.py", SCOPED)
    for n in (1, 2):
        lab.write(f"test_{n}.py", USES_FAN.format(n=n))
    stop_runs(monkeypatch, [1.5] if stopped else [])
    ran = lab.run("test_1.py", "test_2.py")
    assert ran.status == (2 if stopped else 0), ran.output
    events = (lab.folder / "events.txt").read_text().splitlines()
    assert events[:4] == ["up fan-1", "up TestLamp1", "up fan-2", "up TestLamp2"]
    assert events[4:] == ["down TestLamp1", "down fan-1", "down TestLamp2", "down fan-2"]


def test_private_parts_of_pytest_are_used_in_one_module():
    private = re.compile(r"\b_pytest\b|\b(item|pyfuncitem|session|config|reporter|node)\._[a-z]")
    sources = (ROOT / "pytest_iecbat").rglob("*.py")
    users = [path.name for path in sources if private.search(path.read_text("utf-8"))]
    assert users == ["pytest_internals.py"]


@pytest.mark.parametrize(("dry", "verdict"), [(True, "pass"), (False, "invalid")])
@pytest.mark.parametrize("asserted", ["record('dry', seen['dry'])", "seen"])
def test_asserting_a_no_without_a_limit_is_never_a_pass(lab, asserted, dry, verdict):
    lab.write(
        "test_slip.py",
        f"""
        from pytest_iecbat import Field, clause

        @clause("L-1", "Dry", samples=["S1"])
        async def test_dry(operator, channel, record):
            seen = await operator.ask("Look.", Field("dry", "It is dry", about={dry}))
            assert {asserted}
        """,
    )
    test = lab.run("test_slip.py").test("L-1 S1")
    assert test["verdict"] == verdict and (dry or "'dry'" in test["reason"])


def test_python_that_drops_assert_statements_judges_nothing(lab):
    ran = subprocess.run([sys.executable, "-O", "-m", "pytest"], capture_output=True, text=True)
    assert ran.returncode == 4 and "PYTHONOPTIMIZE" in ran.stderr
    assert not (lab.evidence / "results.json").exists()
