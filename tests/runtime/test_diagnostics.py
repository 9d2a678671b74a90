"""The diagnostic log tells in the morning why a link failed at night."""

import re

from accidents import cycler, diagnostic_log
from support import group

from pytest_iecbat import diagnostics
from pytest_iecbat.drivers.modbus_cycler import ModbusCycler
from pytest_iecbat.units import hours


def test_it_names_the_channel_the_cause_and_the_recovery(lab, station):
    lab.campaign(groups=[group("A1", "7.2.1")])
    station(cycler("dropped", hours(2.5), for_s=600), link="loopback", max_poll_s=300)
    ran = lab.run()
    text = diagnostic_log(lab)
    assert ran.status == 0 and "channel ch1 on cycler keeps failing" in ran.output
    assert re.search(
        r"^\d{4}-\d\d-\d\d .* WARNING channel ch1 on cycler: no usable reply", text, re.M
    )
    for words in ("Reconnected to tcp://127.0.0.1", "answers again, after", "now confirmed off"):
        assert words in text
    assert text.count("in a row") < 20
    assert not (lab.evidence / "diagnostics" / "traffic.log").exists()


def test_one_option_adds_each_request_and_reply(lab):
    lab.campaign(groups=[group("A1", "7.2.1")])
    assert lab.run("--iecbat-log-traffic").status == 0
    text = diagnostic_log(lab, "traffic.log")
    assert "cycler write_register(6, 1) -> None" in text
    assert re.search(r"cycler read_registers\(0, 8\) -> \[\d+, ", text)


def test_it_is_rotated_and_is_no_part_of_a_seal(lab, monkeypatch):
    monkeypatch.setattr(diagnostics, "MOST_BYTES", 500)
    lab.campaign(groups=[group("A1", "7.2.1")])
    lab.run("--iecbat-log-traffic")
    logs = list((lab.evidence / "diagnostics").glob("traffic.log*"))
    assert len(logs) == 10 and max(path.stat().st_size for path in logs) <= 500
    lab.iecbat("keygen", "lab.key")
    assert lab.iecbat("seal", lab.evidence, "--key", "lab.key").status == 0
    logs[0].unlink()
    assert lab.iecbat("verify", lab.evidence).status == 0
    (lab.evidence / "diagnostics" / "report.pdf").touch()
    assert "added after the seal" in lab.iecbat("verify", lab.evidence).output


def test_no_password_reaches_the_log_the_terminal_or_the_journal(lab, monkeypatch):
    read, calls = ModbusCycler.read, []
    secrets = ["s3cr/et", "hunter22", "open-sesame"]

    def talkative(driver, number):
        calls.append(number)
        if len(calls) == 5:
            raise KeyError(f"{secrets[0]} at ftp://lab:{secrets[1]}@host, password='{secrets[2]}'")
        return read(driver, number)

    monkeypatch.setattr(ModbusCycler, "read", talkative)
    lab.campaign(groups=[group("A1", "7.2.1")])
    lab.station(station={"reservations": "postgresql://lab:s3cr%2Fet@127.0.0.1/never-opened"})
    ran = lab.run("--log-file=pytest.log")
    assert "KeyError" in ran.output and "Traceback" in diagnostic_log(lab)
    files = [path.read_bytes() for path in lab.folder.rglob("*") if path.is_file()]
    assert not [s for s in secrets for data in (*files, ran.output.encode()) if s.encode() in data]
