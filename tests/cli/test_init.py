import json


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
