"""Table 3, cell by cell: a sample that breaks one criterion fails that one, where the test has it."""

import pytest
from transport_lab import BATTERY, CELL, PRIMARY, missed, product, run

TRANSPORT = "NM NL NV NC NR NE NF"
TABLE_3 = {
    **dict.fromkeys(("T-1", "T-2", "T-3", "T-4"), TRANSPORT),
    "T-5": "NT NR NE NF",
    "T-6": "NT NE NF",
    "T-7": "NE NF",
    "T-8": "NE NF",
    "P-1": "NS ND NM NL NV NC NT NR NE NF",
}
STRESSES = (
    "vacuum",
    "heat",
    "vibration",
    "shock",
    "short",
    "impact",
    "overcharge",
    "reversal",
    "drop",
)
STRESS = dict(zip(TABLE_3, STRESSES, strict=True))
OBSERVED = {
    "NS": "shifting",
    "NL": "leakage",
    "NV": "venting",
    "NR": "rupture",
    "NE": "explosion",
    "NF": "fire",
}
COMPUTED = {
    "NM": ("mass loss", {"mass_loss": 0.00101}),
    "NC": ("voltage kept", {"voltage_loss": 0.101}),
    "ND": ("distortion", {"swelling": 0.101}),
    "NT": ("case temperature", {"heats_to_c": 171.0}),
}


def breaking(code, test):
    """The name of the measurement, and the truth of a sample that misses only that."""
    if code in OBSERVED:
        return OBSERVED[code], {"observed": {OBSERVED[code]: True}}
    name, damage = COMPUTED[code]
    return name, {"damage": {STRESS[test]: damage}}


def names_missed(ran, name):
    return {each.partition(",")[0] for each in missed(ran.test(name))}


@pytest.mark.parametrize("test", TABLE_3)
def test_each_criterion_of_each_test(lab, test):
    own = TABLE_3[test].split()
    others = {"observed": {name: True for code, name in OBSERVED.items() if code not in own}}
    damage = {
        k: v for code in ("NM", "NC", "ND") if code not in own for k, v in COMPUTED[code][1].items()
    }
    if test == "T-7":
        damage.pop("voltage_loss")
    # A hot sample stops its whole chamber, so it has a test of its own below.
    codes = [code for code in own if code != "NT" or test == "P-1"]
    samples = {code: (test, breaking(code, test)[1]) for code in codes}
    samples["others"] = (test, {**others, "damage": {STRESS[test]: damage}})
    ran = run(lab, "iec62281", BATTERY if test == "T-7" else product(CELL, PRIMARY), samples)

    for code in codes:
        assert ran.verdicts[f"{test} {code}"] == "fail"
        assert names_missed(ran, f"{test} {code}") == {breaking(code, test)[0]}
    assert ran.verdicts[f"{test} others"] == "pass", ran.test(f"{test} others")["reason"]
    assert ran.results["standards"]["iec62281"]["conclusion"] == "fail"


def test_values_on_their_limits_pass(lab):
    on_limits = {"mass_loss": 0.001, "voltage_loss": 0.0999, "swelling": 0.1, "heats_to_c": 170.0}
    samples = {
        "A": ("P-1", {"damage": {"drop": on_limits}}),
        "B": ("T-5", {"damage": {"short": {"heats_to_c": 169.9}}}),
    }
    ran = run(lab, "iec62281", product(CELL, PRIMARY), samples)
    assert (ran.verdicts["P-1 A"], ran.verdicts["T-5 B"]) == ("pass", "pass")
    assert ran.value("P-1 A", "mass loss, number 2") == 0.1
    assert ran.value("T-5 B", "case temperature") == pytest.approx(169.9)


def test_un_38_3_has_its_own_bands_and_words(lab):
    samples = {
        "A": ("T-3", {"damage": {"vibration": {"mass_loss": 0.002}}}),
        "B": ("T-3", {"damage": {"vibration": {"mass_loss": 0.00201}}}),
        "C": ("T-3", {"observed": {"disassembly": True}}),
        "D": ("T-6", {"observed": {"rupture": True}}),
    }
    ran = run(lab, "un38_3", product(CELL, PRIMARY), samples)
    found = [names_missed(ran, f"{test} {name}") for name, (test, _) in samples.items()]
    assert found == [set(), {"mass loss"}, {"disassembly"}, set()]
    assert (ran.verdicts["T-3 A"], ran.verdicts["T-6 D"]) == ("pass", "pass")


def test_the_voltage_of_a_discharged_sample_is_not_judged(lab):
    samples = {"A": ("T-4", {"damage": {"shock": {"voltage_loss": 0.9}}})}
    ran = run(lab, "iec62281", CELL, samples, state="first cycle, fully discharged")
    assert ran.verdicts["T-4 A"] == "pass"
    assert ran.value("T-4 A", "voltage after") < 0.3


def test_what_nobody_observed_is_pending_and_a_failed_sample_goes_no_further(lab):
    samples = {
        "A": ("T-3 T-4", {"unanswered": ["leakage"]}),
        "B": ("T-3 T-4", {"observed": {"venting": True}}),
    }
    ran = run(lab, "iec62281", product(CELL, PRIMARY), samples)
    found = [ran.verdicts[name] for name in ("T-3 A", "T-4 A", "T-3 B", "T-4 B")]
    assert found == ["pending", "pending", "fail", "pending"]
    assert ran.status == 1


def test_each_item_of_the_package_s_marking(lab):
    items = ("lithium", "care", "damage", "telephone")
    names = [f"{place}_{item}" for place in ("marked", "documented") for item in items]
    ran = run(lab, "iec62281", BATTERY, {n: ("9.2", {"observed": {n: False}}) for n in names})
    found = [missed(ran.test(f"9.2 {name}")) for name in names]
    assert {len(each) for each in found} == {1}
    assert len({each[0] for each in found}) == 8


def test_an_assembly_is_exempt_only_if_each_condition_is_confirmed(lab):
    names = ["batteries_passed", "monitored"]
    names += [
        f"prevents_{n}" for n in ("short_circuit", "over_discharge", "overheat", "overcharge")
    ]
    samples = {n: ("5.2", {"observed": {n: False}}) for n in names} | {"sound": ("5.2 T-1", {})}
    of = product(BATTERY, rated_capacity_ah=600.0)
    ran = run(lab, "iec62281", of, samples, {"assembly": True})
    assert [len(missed(ran.test(f"5.2 {name}"))) for name in names] == [1] * 6
    assert (ran.verdicts["5.2 sound"], ran.verdicts["T-1 sound"]) == ("pass", "not_applicable")


@pytest.mark.parametrize("test", ["T-1", "P-1"])
def test_a_sample_cannot_pass_on_a_mass_or_a_voltage_that_has_grown(lab, test):
    def after(**damage):
        return test, {"damage": {STRESS[test]: damage}}

    samples = {
        "damp": after(mass_loss=-0.0009, voltage_loss=-0.09),
        "heavy": after(mass_loss=-0.0011),
        "high": after(voltage_loss=-0.11),
        "both": after(mass_loss=-0.0011, voltage_loss=0.11),
    }
    ran = run(lab, "iec62281", product(CELL, PRIMARY), samples)
    verdicts = [ran.verdicts[f"{test} {name}"] for name in samples]
    assert verdicts == ["pass", "invalid", "invalid", "fail"]
    assert "0.11 % more" in ran.test(f"{test} heavy")["reason"]
