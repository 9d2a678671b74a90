import codecs

import pytest
from support import SHARED, needs_shared

from pytest_iecbat.config.files import BUNDLED
from pytest_iecbat.config.station import load_station
from pytest_iecbat.errors import ConfigError
from pytest_iecbat.standards.plan import Plan

TEXT = (
    (BUNDLED / "portable-cell.toml").read_text("utf-8").replace("Example Cells", "Zellenwerk Süd")
)


@needs_shared
def test_the_reference_example_loads_as_it_is():
    plan = Plan.load(SHARED / "examples" / "portable-cell.toml")
    assert len({case.sample.id for case in plan.cases if case.label.clause == "7.2.1"}) == 25


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        f"# At 20 °C\n{TEXT}".replace("ü", "\\u00fc").encode("cp1252"),
    ],
    ids=["bom", "crlf", "utf-16", "utf-16-be", "code page in a comment"],
)
def test_files_saved_by_windows_editors_load(tmp_path, data):
    (path := tmp_path / "c.toml").write_bytes(data)
    assert Plan.load(path).campaign.product.manufacturer == "Zellenwerk Süd"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode("cp1252"), "is not UTF-8.*Save the file as UTF-8"),
        (TEXT.replace("= 5.0", "= 5,0").encode(), r"not valid TOML.*line \d+.*decimal point"),
        (b"", "campaign: is missing"),
    ],
    ids=["code page", "decimal comma", "empty"],
)
def test_an_unreadable_file_names_the_cause(tmp_path, data, message):
    (path := tmp_path / "c.toml").write_bytes(data)
    with pytest.raises(ConfigError, match=message):
        Plan.load(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"product": {"mass": 69}}, "product: unknown key 'mass'. Did you mean 'mass_g'?"),
        ({"prodcut": {}}, "unknown key 'prodcut'. Did you mean 'product'?"),
        ({"product": {"end_voltage_v": None}}, "product.end_voltage_v: is missing. Add it."),
        (
            {"product": {"rated_capacity_ah": "5"}},
            "product.rated_capacity_ah: should be a valid number",
        ),
        (
            {"product": {"rated_capacity_ah": True}},
            "product.rated_capacity_ah: should be a valid number",
        ),
        ({"product": {"mass_g": float("nan")}}, "product.mass_g: should be"),
        (
            {"product": {"charge": {"voltage_v": 4.3}}},
            "(4.3) must be below limits.max_voltage_v (4.25)",
        ),
        ({"product": {"rechargeable": False}}, "a primary product is never charged"),
        ({"product": {"shape": "prismatic"}}, "needs dimensions_mm of thickness, width, height"),
        ({"campaign": {"standards": ["IEC 61960"]}}, "Did you mean 'iec61960'?"),
        (
            {"iec61960": {"cycle_to_end": True}},
            "iec61960: unknown key 'cycle_to_end'. Did you mean",
        ),
        (
            {"groups": [{"standard": "iec61960", "samples": ["A"], "clauses": ["7.9"]}]},
            "groups[1].clauses: iec61960 has no clause '7.9'. Use one of:",
        ),
        ({"simulation": {"samples": {"a2": {}}}}, "no such sample. Did you mean 'A2'?"),
    ],
)
def test_a_campaign_error_gives_file_key_and_remedy(lab, changes, message):
    lab.campaign(**changes)
    ran = lab.run()
    assert ran.status == pytest.ExitCode.USAGE_ERROR
    assert "campaign.toml: " in ran.output and message in ran.output
    assert "Traceback" not in ran.output


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"channels": {"ch": {"instrument": "cyclr"}}},
            "no instrument 'cyclr'. Did you mean 'cycler'?",
        ),
        ({"channels": {"ch": {"chambers": ["oven"]}}}, "chambers: no chamber 'oven'"),
        (
            {"channels": {"x": {"instrument": "cycler", "chambers": ["chamber1"]}}},
            "is the same port as",
        ),
        ({"instruments": {"cycler": {"driver": "modbus-cyler"}}}, "Did you mean 'modbus-cycler'?"),
        (
            {"instruments": {"f4t-1": {"settings": {"power": 1}}}},
            "f4t-1.settings: unknown key 'power'",
        ),
        ({"meters": {"mass_g": {"instrument": "f4t-1"}}}, "which is no meter driver"),
    ],
)
def test_a_station_error_gives_file_key_and_remedy(lab, changes, message):
    lab.station(**changes)
    ran = lab.run()
    assert ran.status == pytest.ExitCode.USAGE_ERROR
    assert "station.toml: " in ran.output and message in ran.output


def test_an_unknown_station_lists_the_built_in_ones():
    with pytest.raises(ConfigError, match="'sim' or 'sim-wire'"):
        load_station("simulated")
