import hypothesis
import pytest
from support import Lab

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_reservations(tmp_path, monkeypatch):
    monkeypatch.setenv("IECBAT_HOME", str(tmp_path / "home"))


@pytest.fixture
def lab(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Lab(tmp_path, capsys)
