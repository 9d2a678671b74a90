"""pytest loads this for a campaign run in the checkout too, so it imports nothing until it is used."""

import pytest


def pytest_collect_file():
    from hypothesis import settings

    settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50)
    settings.load_profile("seeded")


@pytest.fixture
def lab(tmp_path, monkeypatch, capsys):
    from support import Lab

    monkeypatch.setenv("IECBAT_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    return Lab(tmp_path, capsys)
