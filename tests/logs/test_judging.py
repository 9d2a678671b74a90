"""Clauses judged on logs. The portable cell is rated 5 Ah, so 0.2 It is 1 A."""

import datetime
import hashlib
import json

import pytest
from cycler_logs import Schedule, date, write
from support import SHARED, Ran, group, needs_shared
from typer.testing import CliRunner

from pytest_iecbat.audit.verify import verify
from pytest_iecbat.cli import build
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.logs.judging.journaling import original


def judge(lab, log, clause="7.2.1", *options, sample="A1", evidence="evidence"):
    path = log.save(lab.folder / "log.csv") if isinstance(log, Schedule) else log
    folder = lab.folder / evidence
    named = {"campaign": lab.folder / "campaign.toml", "clause": clause, "sample": sample}
    arguments = [f"--{name}={value}" for name, value in {**named, "evidence": folder}.items()]
    result = CliRunner().invoke(
        build("judge"), ["judge", str(path), *arguments, *options], catch_exceptions=False
    )
    return Ran(result.exit_code, result.output, folder)


def only(ran):
    """The test that was judged."""
    clause = ran.output.split()[1]
    [test] = [
        t for t in ran.results["tests"] if t["clause"] == clause and t["verdict"] != "pending"
    ]
    assert (ran.status == 0) == (test["verdict"] in ("pass", "not_applicable"))
    return test


def check(ran, verdict, words=""):
    test = only(ran)
    assert (test["verdict"], words in test["reason"]) == (verdict, True), ran.output
    return {each["name"]: each["value"] for each in test["measurements"]}


@pytest.fixture(autouse=True)
def one_sample(lab):
    lab.campaign(groups=[group("A1", "7.2.1 7.2.2 7.2.3 7.3 7.5 7.6.2 5.3")])


def test_a_pass_keeps_the_original_and_says_where_it_came_from(lab):
    ran = judge(lab, Schedule().rest().charge().rest().discharge(5.3).attempts(5.1))

    assert check(ran, "pass")["capacity"] == pytest.approx(5.1)
    data = (lab.folder / "log.csv").read_bytes()
    sha256 = hashlib.sha256(data).hexdigest()
    with Journal(ran.evidence) as journal:
        assert b"".join(original(journal, sha256)) == data
    for text in (json.dumps(ran.results), ran.allure["iec61960/7.2.1/A1"]["descriptionHtml"]):
        assert all(
            x in text for x in ("Recorded elsewhere", sha256, "steps 6 to 11", "Ambient (C)")
        )
    assert not ran.results["simulated"]
    assert verify(ran.evidence).problems == []


@pytest.mark.parametrize(
    ("capacities_ah", "verdict", "judged_ah"),
    [
        ((5.001, 5.3), "pass", 5.001),
        ((4.9, 4.9, 4.9, 4.9, 5.001), "pass", 5.001),
        ((4.9, 4.9, 4.999, 4.9, 4.9, 5.3), "fail", 4.999),
    ],
)
def test_no_more_attempts_count_than_the_clause_allows(lab, capacities_ah, verdict, judged_ah):
    found = check(judge(lab, Schedule().attempts(*capacities_ah)), verdict)
    assert found["capacity"] == pytest.approx(judged_ah)


def test_a_spoilt_attempt_does_not_start_the_count_again(lab):
    log = Schedule().attempts(4.9, 4.9, 4.9).charge().rest(0.1).discharge().attempts(4.9, 4.9, 5.2)
    check(judge(lab, log), "invalid", "the rest lasted 6 min")


def test_a_single_attempt_that_fails_is_not_replaced_by_a_later_pass(lab):
    log = Schedule().prepare().rest().discharge(3.4, 5).prepare().rest().discharge(4.0, 5)
    assert check(judge(lab, log, "7.2.3"), "fail")["capacity"] == pytest.approx(3.4)


@pytest.mark.parametrize(
    ("log", "miss"),
    [
        (Schedule().prepare().rest(1.0).discharge(), None),
        (Schedule().prepare().rest(0.999).discharge(), "the rest lasted"),
        (Schedule().prepare().rest(4.0).discharge(), None),
        (Schedule().prepare().rest(4.01).discharge(), "may last 4 h"),
        (Schedule().prepare().rest().discharge(amps=1.009), None),
        (Schedule().prepare().rest().discharge(amps=1.011), "+1.10% from 1 A"),
        (
            Schedule().prepare().rest().discharge(amps=0.5),
            "discharge at 0.10 It; the clause needs 0.2 It",
        ),
        (Schedule().prepare().rest(ambient_c=25.0).discharge(), None),
        (Schedule().prepare().rest(ambient_c=25.1).discharge(), "0.1 °C outside"),
        (Schedule().prepare().rest().discharge(to_v=2.50004).rest(), None),
        (Schedule().prepare().rest().discharge(to_v=2.53).rest(), "above the end voltage"),
        (Schedule().prepare().rest().discharge(to_v=2.51), "the log ends in it"),
        (Schedule().prepare(cutoff_a=0.3).rest().discharge(), "above the cut-off"),
        (Schedule(30).prepare(cutoff_a=0.02).rest().discharge(), "the charge went on to 0.02 A"),
        (Schedule().prepare(to_v=4.3).rest().discharge(), "the charge reached 4.3 V"),
        (Schedule().prepare(amps=2.0).rest().discharge(), "from 2.5 A"),
        (Schedule().rest().charge().rest().discharge(), "the log ends before it"),
        (Schedule().attempts(4.9), "the log ends before it"),
        (Schedule(2400).attempts(5.1), "has no row for"),
    ],
)
def test_each_condition_is_checked_against_the_rows(lab, log, miss):
    check(judge(lab, log), "invalid" if miss else "pass", miss or "")


def test_capacity_counts_only_down_to_the_end_voltage(lab):
    log = Schedule().prepare().rest().discharge(6.3, to_v=2.0)
    assert check(judge(lab, log, "7.2.1"), "invalid")["capacity, attempt 1"] == pytest.approx(4.8)


def test_a_first_row_that_is_late_loses_no_charge(lab):
    log = Schedule().attempts(5.1)
    log.rows = [row for row in log.rows if row[2]]
    assert check(judge(lab, log), "pass")["capacity"] == pytest.approx(5.1)


def test_a_counter_that_disagrees_prevents_a_verdict(lab):
    rows = [
        [*row, round(0.95 * abs(row[3]) * row[2] / 3600, 5)]
        for row in Schedule().attempts(5.1).rows
    ]
    header = "Time/s,Step,Step Time/s,Current/A,Voltage/V,Ambient/C,Capacity/Ah"
    check(judge(lab, write(lab.folder / "a.csv", [header, *rows])), "invalid", "counter, 4.845 Ah")


def test_a_restart_of_unknown_length_is_not_bridged(lab):
    log = Schedule().attempts(5.1)
    at = next(i for i, row in enumerate(log.rows) if row[1] == 5) + 9
    log.rows[at:] = [[row[0] - log.rows[at][0], *row[1:]] for row in log.rows[at:]]
    check(judge(lab, log), "invalid", "stops for an unknown time")


def cold(soak_h=16.0):
    return Schedule().prepare().rest(1, 0.0).rest(soak_h, -20.0).discharge(1.6)


def test_the_cold_soak_counts_from_when_the_air_is_in_band(lab):
    assert check(judge(lab, cold(), "7.2.2"), "pass")["capacity"] == pytest.approx(1.6)
    check(judge(lab, cold(15.9), "7.2.2", evidence="short"), "invalid", "the rest lasted 15.9 h")


@pytest.mark.parametrize(("short_s", "verdict"), [(2419, "pass"), (2420, "invalid")])
def test_a_plain_duration_may_be_a_thousandth_short(lab, short_s, verdict):
    """28 days are 2,419,200 s."""
    log = Schedule(900).prepare().rest(28 * 24 - short_s / 3600).discharge(3.6).rest().charge()
    check(judge(lab, log.rest().discharge(4.3), "7.3"), verdict)


@pytest.mark.parametrize(("rest_s", "verdict"), [(3600, "pass"), (3599, "invalid")])
def test_at_least_is_met_in_full(lab, rest_s, verdict):
    check(judge(lab, Schedule().prepare().rest(rest_s / 3600).discharge()), verdict)


def test_later_runs_keep_a_sample_that_only_a_log_named(lab):
    lab.campaign()
    check(judge(lab, Schedule().attempts(5.1), sample="SN-7"), "pass")
    for arguments in (["--iecbat-replay"], ["--iecbat-station=desk.toml"], ["--iecbat-replay"]):
        lab.write("desk.toml", '[station]\nname = "desk"\n')
        ran = lab.run("-k", "5.1", *arguments)
        assert ran.verdicts["7.2.1 SN-7"] == "pass", ran.output
        assert ran.status in (0, 1), ran.output
    assert (ran.status, ran.verdicts["5.1 A1"]) == (0, "pass")
    assert verify(ran.evidence).problems == []


@pytest.mark.parametrize(("wait_h", "verdict"), [(24, "pass"), (24.1, "invalid")])
def test_retention_and_recovery(lab, wait_h, verdict):
    log = Schedule(900).prepare().rest(28 * 24).discharge(3.6).rest(wait_h).charge().rest()
    found = check(judge(lab, log.discharge(4.3), "7.3"), verdict)
    assert found == pytest.approx({"retained capacity": 3.6, "recovered capacity": 4.3})


@pytest.mark.parametrize(
    ("capacities_ah", "verdict"),
    [([3.1] * 400, "pass"), ([3.1] * 40, "invalid"), ([3.1] * 9 + [2.9] + [3.1] * 20, "fail")],
)
def test_endurance(lab, capacities_ah, verdict):
    log = Schedule(1700).discharge(1.0)
    for capacity_ah in capacities_ah:
        log.charge().discharge(capacity_ah).rest(0.2)
    found = check(judge(lab, log, "7.5"), verdict)
    assert found.get("cycles") == {"pass": 400, "fail": 9}.get(verdict)


@pytest.mark.parametrize(("seconds", "verdict"), [(1.09, "pass"), (1.11, "invalid")])
def test_dc_resistance(lab, seconds, verdict):
    lab.campaign("portable-battery")
    log = Schedule().discharge(1.0, 0.5, 2.75).rest().charge(1.25, cutoff_a=0.125).rest()
    log.pulse(0.5, 10, 4.15).pulse(2.5, seconds, 4.1).rest()
    log.rows = [[*row[:4], 2 * row[4], row[5]] for row in log.rows]
    found = check(judge(lab, log, "7.6.2", sample="P7"), verdict)
    assert found.get("d.c. resistance") == (
        pytest.approx(0.05, 1e-5) if verdict == "pass" else None
    )


def test_what_needs_a_person_or_does_not_apply(lab):
    log = Schedule().attempts(5.1)
    check(judge(lab, log, "5.3"), "invalid", "cannot hold this step")
    check(judge(lab, log, "7.6.2", evidence="other"), "not_applicable")


def test_a_probe_is_ambient_only_once_it_is_named(lab):
    header = "Time/s,Step,Step Time/s,Current/A,Voltage/V,Temperature/°C"
    path = write(lab.folder / "a.csv", [header, *Schedule().attempts(5.1).rows])

    check(judge(lab, path), "invalid", "'Temperature/°C' may be the cell's own")
    ran = judge(lab, path, "7.2.1", "--ambient-column=Temperature")
    check(ran, "pass")
    assert only(ran)["attempt"] == 2


def test_a_stated_temperature_needs_a_name_and_is_judged(lab):
    path = cold().save(lab.folder / "a.csv", slice(5))
    with pytest.raises(IecbatError, match="ambient_stated_by"):
        judge(lab, path, "7.2.2", "--ambient-c=20")
    by = "--ambient-stated-by=Test engineer"

    check(judge(lab, path, "7.2.2", "--ambient-c=20", by), "invalid", "outside -20")
    ran = judge(lab, path, "7.2.2", "--ambient-c=20", "--ambient-c=6=-20", by)
    check(ran, "pass")
    assert "Test engineer states it as 20 °C from step 1, -20 °C from step 6" in ran.output


@pytest.mark.parametrize(
    ("air_c", "miss"),
    [
        (lambda s: 21.0, ""),
        (lambda s: 27.0 if s == 30_004 else 21.0, "27 °C"),
        (lambda s: "" if 30_000 < s < 33_000 else 21.0, "The temperature record lacks"),
    ],
    ids=["steady", "between two of the cycler's rows", "gap"],
)
def test_the_chambers_own_log(lab, air_c, miss):
    path = Schedule().attempts(5.1).save(lab.folder / "a.csv", slice(5))
    rows = [(*date(s, "%d.%m.%Y %H:%M:%S").split(), air_c(s)) for s in range(-600, 45_000, 4)]
    chamber = write(lab.folder / "chamber.txt", [("Date", "Time", "PV"), *rows], "\t")
    options = [f"--ambient-file={chamber}", "--ambient-column=PV", f"--started={date(0)}"]

    ran = judge(lab, path, "7.2.1", *options)

    assert check(ran, "invalid" if miss else "pass", miss).get("capacity", 5.1) == pytest.approx(
        5.1
    )
    with Journal(ran.evidence) as journal:
        assert [each.body["name"] for each in journal.entries("log")] == ["a.csv", "chamber.txt"]
    assert verify(ran.evidence).problems == []


def test_another_log_cannot_replace_a_verdict(lab):
    failing = Schedule().prepare().rest().discharge(3.4, 5)
    for _ in range(2):
        assert only(judge(lab, failing, "7.2.3"))["attempt"] == 1
    with pytest.raises(IecbatError, match="iecbat repeat"):
        judge(lab, Schedule().prepare().rest().discharge(4.0, 5), "7.2.3")


@pytest.mark.parametrize(
    ("clause", "sample", "words"), [("7.9", "A1", "iec61960:7.2.1"), ("7.2.1", "A2", "but on: A1")]
)
def test_a_wrong_clause_or_sample_is_named(lab, clause, sample, words):
    with pytest.raises(IecbatError, match=words):
        judge(lab, Schedule().attempts(5.1), clause, sample=sample)


@pytest.mark.parametrize(
    ("base", "clauses"),
    [
        ("portable-battery", "7.2.1 7.2.2 7.2.3 7.3 7.4 7.6.2"),
        ("industrial-cell", "6.3.1 6.3.2 6.5.3"),
    ],
)
def test_raw_data_of_a_simulated_run_gives_the_same_and_stays_simulated(lab, base, clauses):
    standard = "iec61960" if "portable" in base else "iec62620"
    truth = {"cold_capacity": 0.2}
    lab.campaign(base, groups=[group("A1", clauses, standard)], simulation=truth)
    live = lab.run()
    assert set(live.verdicts.values()) == {"pass", "fail"}

    for test in (each for each in live.results["tests"] if each["sample"] == "A1"):
        files = (each["source"] for each in live.allure[test["id"]]["attachments"])
        raw = live.evidence / "allure-results" / next(f for f in files if f.endswith(".csv"))
        variant = [f"--variant={test['variant']}"] * bool(test["variant"])
        ran = judge(lab, raw, test["clause"], *variant, evidence="again")
        again = next(each for each in ran.results["tests"] if each["id"] == test["id"])
        assert again["verdict"] == test["verdict"], ran.output
        values = ([m["value"] for m in each["measurements"]] for each in (again, test))
        assert next(values) == pytest.approx(next(values), rel=2e-3)
        assert ran.results["simulated"]
    assert verify(ran.evidence).problems == []


def test_a_simulated_log_cannot_join_real_evidence(lab):
    log = Schedule().attempts(5.1)
    judge(lab, log)
    header = "Time/s,Step,Step Time/s,Current/A,Voltage/V,Ambient/C,Simulated / 1"
    path = write(lab.folder / "a.csv", [header, *([*row, 1] for row in cold().rows)])
    with pytest.raises(IecbatError, match="is from a simulated run"):
        judge(lab, path, "7.2.2")


@pytest.mark.parametrize("station", [True, False], ids=["beside live tests", "with no station"])
def test_plain_pytest_judges_the_logs_that_the_campaign_lists(lab, station):
    Schedule().attempts(5.05).save(lab.folder / "a1.csv")
    logs = [{"sample": "A1", "file": "a1.csv", "clauses": ["7.2.1"]}]
    accuracy = [{"quantity": "current_a", "range": 5.0, "percent_of_range": 0.05}]
    accuracy += [
        {"quantity": q, "range": 50.0, "offset": 0.01} for q in ("voltage_v", "temperature_c")
    ]
    due = datetime.date(2100, 1, 1)
    logs[0]["instrument"] = {"model": "Cycler 9", "calibration_due": due, "accuracy": accuracy}
    lab.campaign(groups=[group("A1 A2" if station else "A1", "7.2.1")], logs=logs)
    options = [] if station else ["-o", "iecbat_station="]

    for more in ([], [], ["--iecbat-replay"]):
        ran = lab.run(*options, *more)
        assert ran.status == 0, ran.output
        assert list(ran.verdicts.values()) == ["pass"] * (1 + station)
        assert ran.value("7.2.1 A1") == pytest.approx(5.05)
        assert ran.results["simulated"] == station
        (lab.folder / "a1.csv").unlink(missing_ok=True)
    assert verify(ran.evidence).problems == []


@needs_shared
@pytest.mark.parametrize("rated_ah", [2.5, 5.0])
def test_a_real_digatron_log(lab, rated_ah):
    product = {
        "rated_capacity_ah": rated_ah,
        "designation": None,
        "ac_resistance_ohm": 0.03,
        "dc_resistance_ohm": 0.05,
        "charge": {"current_a": 1.667},
    }
    declared = {"rate_type": "E", "applications": ["cycle"], "low_temperature_c": 0}
    lab.campaign(campaign={"standards": ["iec62620"]}, product=product, iec62620=declared)
    path = SHARED / "logs" / "digatron_lgm50_0p1C_25degC.csv"

    ran = judge(lab, path, "iec62620:6.3.1", "--ambient-column=LogTempMid", sample="781")

    if rated_ah == 2.5:
        assert check(ran, "pass")["capacity"] == pytest.approx(4.912, abs=5e-4)
    else:
        check(ran, "invalid", "discharge at 0.10 It; the clause needs 0.2 It")
