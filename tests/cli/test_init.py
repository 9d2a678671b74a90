import json
import tomllib
from itertools import cycle

import jsonschema
import pytest

from pytest_iecbat.cli.init import EXAMPLES, STATIONS


def test_bare_pytest_runs_after_init(lab, monkeypatch):
    assert lab.iecbat("init", "new").status == 0
    monkeypatch.chdir(lab.folder / "new")
    assert lab.run("-k", "7.2.1 and A1").status == 0
    (results,) = (lab.folder / "new" / "evidence").glob("*/results.json")
    assert json.loads(results.read_text("utf-8"))["simulated"] is True


def test_init_overwrites_nothing(lab):
    before = (lab.folder / "campaign.toml").read_text()
    ran = lab.iecbat("init")
    assert ran.status == 2 and "already has campaign.toml" in ran.output
    assert (lab.folder / "campaign.toml").read_text() == before


@pytest.mark.parametrize(("standard", "station"), list(zip(EXAMPLES, cycle(STATIONS))))
def test_the_schemas_accept_the_examples_and_refuse_an_unknown_key(lab, standard, station):
    assert lab.iecbat("init", "new", "--standard", standard, "--station", station).status == 0
    for kind in ("campaign", "station"):
        schema = json.loads((lab.folder / "new" / f"{kind}.schema.json").read_text("utf-8"))
        data = tomllib.loads((lab.folder / "new" / f"{kind}.toml").read_text("utf-8"))
        data = json.loads(json.dumps(data, default=str))
        jsonschema.validate(data, schema)
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(data | {"colour": "red"}, schema)
