import shutil
import sqlite3

import numpy as np
import pytest

from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.evidence.writer import Writer

KEY = Key("t", 1, 1)


def times(folder):
    with Journal(folder) as journal:
        return np.concatenate([rows["time_s"] for rows in journal.readings(KEY)]).tolist()


def test_committed_readings_are_read_once_each_while_open_and_after_a_crash(tmp_path):
    live, crashed = tmp_path / "live", tmp_path / "crashed"
    with Writer(live) as writer:
        tape = writer.tape(KEY)
        for second in range(5000):
            tape.add(second, 3.6, -1, 20, 20)
            if second % 700 == 0:
                writer.commit()
        writer.commit()
        assert times(live) == list(range(5000))
        shutil.copytree(live, crashed)
    Writer(crashed).close()
    assert times(crashed) == list(range(5000))
    with Journal(crashed) as journal:
        assert journal.db.execute("SELECT count(*) FROM tail").fetchone() == (0,)


def test_a_second_writer_is_refused(tmp_path):
    with Writer(tmp_path), pytest.raises(EvidenceError, match="another run is writing"):
        Writer(tmp_path)


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    Writer(tmp_path).close()
    db = sqlite3.connect(tmp_path / "journal.sqlite")
    db.execute("PRAGMA user_version = 2")
    db.close()
    with pytest.raises(EvidenceError, match=r"has format 2.*Upgrade"):
        Writer(tmp_path)


def test_a_file_that_is_no_journal_is_named(tmp_path):
    (tmp_path / "journal.sqlite").write_text("notes " * 50)
    with pytest.raises(EvidenceError, match=r"journal\.sqlite: cannot be read"):
        Writer(tmp_path)
