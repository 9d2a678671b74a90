"""A run in this process, on the real clock."""

import os
import queue
import threading

from emulated import Emulated, until

from pytest_iecbat.config.station import load_station
from pytest_iecbat.drivers.base import Setpoint
from pytest_iecbat.drivers.registry import connect
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.runtime.guardian import _Watch


def test_polling_and_switching_off_go_on_while_the_disk_hangs(lab, own, monkeypatch):
    own("""
@clause("LAB-1", "Short", samples=["U1"])
async def test_short(channel):
    await channel.discharge(1.0, for_s=2)
""")
    commit, hung = Writer.commit, []

    def hanging(writer, *state):
        if not hung and writer.tapes and station.live():
            until(lambda: not station.live(), 20)
            hung.append(writer)
        commit(writer, *state)

    monkeypatch.setattr(Writer, "commit", hanging)
    with Emulated(lab, {}, poll_s=0.1) as station:
        ran = lab.run()
    assert hung and ran.verdicts["LAB-1 U1"] != "pending", ran.output


def test_guardian_switches_off_behind_a_hung_driver_only(lab):
    lab.evidence.mkdir()
    with Emulated(lab, {}) as station:
        file = load_station("station.toml")
        driver = connect(file, "cycler")
        for number in (1, 2):
            driver.start(number, Setpoint(-1.0, 2.5, 4.25, 2.4, 10.0, 70.0, 60.0))
        driver.close()
        brief = {"source": file.source, "text": file.text, "folder": lab.evidence}
        watch, news = _Watch({**brief, "instruments": [], "pid": os.getpid()}), queue.Queue()
        news.put({"on": [["cycler", 2], ["f4t-1", 1]], "hung": ["cycler"]})
        thread = threading.Thread(target=watch.follow, args=(news,))
        thread.start()
        try:
            (message,) = until(lambda: list(inbox.waiting(lab.evidence)))
        finally:
            news.put({"on": [], "hung": []})
            news.put(None)
            thread.join()
        assert message.body == {"off": [["cycler", 2]], "why": "its driver had hung"}
        assert station.live() == [1]
