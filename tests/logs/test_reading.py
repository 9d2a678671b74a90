"""A log gives the same steps however it is written, or a message that names the cause."""

import json
import sys
from datetime import UTC, timedelta
from types import SimpleNamespace

import openpyxl
import pytest
from cycler_logs import HEADER, START, Schedule, clock, date, write
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import SHARED, needs_shared
from typer.testing import CliRunner

from pytest_iecbat.cli import build
from pytest_iecbat.config.logs import Hints
from pytest_iecbat.logs import ambient, log, parsing, spool, steps, table, timing
from pytest_iecbat.logs.describe import as_data
from pytest_iecbat.logs.limits import LogError
from pytest_iecbat.logs.log import open_log

ROWS = Schedule(600).rest(20).discharge(4.5, 1.5).rest().charge().rest().discharge(2.0, 0.5).rows
NAMES = "Time (s),Current (A),Voltage (V)"
fresh_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def read(path, **hints):
    with open_log(path, Hints(**hints)) as found:
        return as_data(found)


def check(found):
    """The two discharges of `ROWS`."""
    keys = ("start_s", "duration_s", "current_a", "end_voltage_v", "capacity_ah")
    seen = [step[key] for step in found["steps"] if step["kind"] == "discharge" for key in keys]
    expected = [72_000, 10_800, -1.5, 2.5, 4.5, 106_200, 14_400, -0.5, 2.5, 2.0]
    assert seen == pytest.approx(expected, rel=1e-6)
    return " ".join(found["notes"])


def state(amps, words="C D R"):
    return words.split()[0 if amps > 0 else 1 if amps < 0 else 2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


@fresh_file
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    form=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    titles=st.lists(
        st.sampled_from(["", 'Cell "A, 5" at 25 °C', "Mass;69,5", "Time,12"]), max_size=3
    ),
    order=st.permutations(range(6)),
    milli=st.booleans(),
    unit_row=st.booleans(),
    time=st.sampled_from([("s", float), ("min", lambda s: s / 60), ("h:mm:ss", clock)]),
    quote=st.sampled_from(["{}", '"{}"', " {} "]),
)
def test_the_way_of_saving_changes_nothing(
    path, encoding, form, titles, order, milli, unit_row, time, quote
):
    names = ("Time", "Step", "Step Time", "Current", "Voltage", "Ambient")
    units = (time[0], "", time[0], "m" * milli + "A", "m" * milli + "V", "°C")
    head = (
        [names, units]
        if unit_row
        else [[f"{n} [{u}]" if u else n for n, u in zip(names, units, strict=True)]]
    )
    scale = 1000 if milli else 1
    values = [(time[1](t), n, time[1](s), scale * i, scale * v, c) for t, n, s, i, v, c in ROWS]
    rows = [*head, *([str(value).replace(".", form[1]) for value in row] for row in values)]
    lines = [*titles, *([quote.format(row[i]) for i in order] for row in rows)]

    assert check(read(write(path, lines, form[0], encoding))) == ""


@fresh_file
@given(st.integers(1, 25))
def test_a_last_line_that_is_cut_off_is_never_read_wrong(path, lost):
    rows = [(f"{t:.3f}", f"{i:.4f}", f"{v:.4f}") for t, _, _, i, v, _ in ROWS]
    path.write_bytes(write(path, [NAMES, *rows]).read_bytes()[:-lost])
    found = read(path)
    whole = lost <= 2
    assert found["steps"][-1]["end_voltage_v"] == pytest.approx(2.5 if whole else 2.5667)
    assert ("cut off" in " ".join(found["notes"])) != whole


@fresh_file
@given(st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(path, data):
    raw = bytearray(write(path, [HEADER, *ROWS[115:150]]).read_bytes())
    for _ in range(3):
        at = data.draw(st.integers(0, len(raw)))
        junk = st.binary(max_size=3) | st.sampled_from([b"1e999", b'"', b"\n", b",", b"-", b"nan"])
        raw[at : at + data.draw(st.integers(0, 30))] = data.draw(junk)
    path.write_bytes(raw)
    try:
        found = read(path)
    except LogError as error:
        assert str(path) in str(error)
    else:
        json.dumps(found, allow_nan=False)
        assert all(step["duration_s"] >= 0 for step in found["steps"])


@pytest.mark.parametrize("size", [2, 7, 50])
def test_where_the_chunks_are_cut_changes_nothing(path, monkeypatch, size):
    expected = read(write(path, [HEADER, *ROWS]))["steps"]
    for module in (spool, steps, timing, ambient):
        monkeypatch.setattr(module, "CHUNK", size)
    for step, before in zip(read(path)["steps"], expected, strict=True):
        # The median of a long step is that of its chunks' medians.
        assert step.pop("current_a") == pytest.approx(before.pop("current_a"), abs=0.4)
        assert step.pop("kind") == before.pop("kind")
        assert list(step.values()) == pytest.approx(list(before.values()))


LAYOUTS = {
    "Arbin": (
        "Data Point,Date Time,Test Time (s),Step Time (s),Cycle Index,Step Index,Current (A),Voltage (V)",
        lambda t, n, s, i, v: (1, f'"\t{date(t, "%m/%d/%Y %H:%M:%S.%f")}"', t, s, 1, n, i, v),
    ),
    "Maccor, minutes by the dates": (
        "Rec#,Cyc#,Step,TestTime,StepTime,mAmps,Volts,State,DPt Time",
        lambda t, n, s, i, v: (1, 0, n, t / 60, s / 60, abs(1000 * i), v, state(i), date(t)),
    ),
    "Maccor, newer": (
        "Rec,Cycle C,Step,Test Time (sec),Step Time (sec),Current,Voltage,MD,DPT Time",
        lambda t, n, s, i, v: (1, 1, n, t, s, abs(i), v, state(i), date(t, "%d-%b-%y %I:%M:%S %p")),
    ),
    "Neware, step timer only": (
        "Record Index,Status,Step,Cur(mA),Voltage(V),Relative Time(h:min:s.ms),Absolute Time",
        lambda t, n, s, i, v: (
            1,
            state(i, "CC_Chg CC_DChg Rest"),
            n,
            1000 * i,
            v,
            clock(s),
            date(t),
        ),
    ),
    "Neware, total time that resets": (
        "DataPoint,Step Index,Total Time(s),Current(A),Voltage(V)",
        lambda t, n, s, i, v: (1, n, s, i, v),
    ),
    "Digatron": (
        "Timestamp,Step,Status,Program Duration#s,Voltage#V,Current#A",
        lambda t, n, s, i, v: (date(t) + "+01:00", n, state(i, "CHA DCH PAU"), t, v, i),
    ),
    "BioLogic": ("mode,time/s,|I|/A,Ewe/V,<I>/mA", lambda t, n, s, i, v: (1, t, 9, v, 1000 * i)),
    "Bitrode": (
        '"Total Time, (h:m:s)",Loop Counter #1,Step,"Current, A","Voltage, V"',
        lambda t, n, s, i, v: (f'="{clock(t)}"', 1, n, i, v),
    ),
    "unknown, dates only": (
        "Timestamp,I [A],U [V]",
        lambda t, n, s, i, v: (date(t, "%d/%m/%Y %H:%M"), i, v),
    ),
    "unknown, a clock that wraps": (NAMES, lambda t, n, s, i, v: (clock(t % 86400), i, v)),
    "unknown, inverted with a state": (
        f"{NAMES},Mode",
        lambda t, n, s, i, v: (t, -i, v, state(i, "Charge Discharge Rest")),
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_other_layouts(path, name):
    header, row = LAYOUTS[name]
    found = read(write(path, [header, *(row(*each[:5]) for each in ROWS)]))
    check(found)
    assert found["vendor"] == name.partition(",")[0]


def test_columns_set_off_by_spaces(path):
    rows = [(t / 3600, 1, n, state(i, "Charge Discharge Pause"), v, i) for t, n, _, i, v, _ in ROWS]
    check(read(write(path, ["~Basytec", "~Time[h] DataSet Line Command U[V] I[A]", *rows], " ")))


def test_the_direction_in_the_row_of_a_step(path):
    lines = ["Cycle ID,Cap", ",Step ID,Step Name", ",,Record ID,Time(H:M:S:ms),Vol(mV),Cur(mA)"]
    for _, n, s, i, v, _ in ROWS:
        lines += [f",{n},{state(i, 'CC_Chg CC_DChg Rest')}"] * (not s)
        lines.append(("", "", 1, clock(s).replace(".", ":"), 1000 * v, abs(1000 * i)))
    check(read(write(path, lines)))


@pytest.mark.parametrize(
    ("header", "row", "words", "hints"),
    [
        (
            "Time (s),Current,Voltage (V)",
            "{t},{i},{v}",
            "--unit current=A|mA",
            {"units": {"current": "A"}},
        ),
        ("Time,Current (A),Voltage (V)", "{t},{i},{v}", "--unit time=", {"units": {"time": "s"}}),
        (NAMES, "{t},{minus},{v}", "--sign discharge-positive", {"sign": "discharge-positive"}),
        (f"{NAMES},Way", "{t},{size},{v},{way}", "--column state=", {"columns": {"state": "Way"}}),
        (
            "",
            "{v},{t},{i}",
            "has no header",
            {
                "columns": {"voltage": 1, "time": 2, "current": 3},
                "units": {"voltage": "V", "time": "s", "current": "A"},
            },
        ),
        (
            "Zeit/s,Last/A,Zelle/V",
            "{t},{i},{v}",
            "'Last/A'",
            {"columns": {"current": "Last", "voltage": 3}},
        ),
        (f"{NAMES},Date", "{ms},{i},{v},{date}", "seems not to be s", {"units": {"time": "ms"}}),
    ],
)
def test_a_doubt_is_put_to_the_user_whose_answer_settles_it(path, header, row, words, hints):
    more = ({"t": t, "i": i, "v": v, "date": date(t)} for t, _, _, i, v, _ in ROWS)
    rows = [
        row.format(**x, minus=-x["i"], size=abs(x["i"]), way=state(x["i"]), ms=1000 * x["t"])
        for x in more
    ]
    with pytest.raises(LogError) as raised:
        read(write(path, [header, *rows]))
    assert words in str(raised.value)
    check(read(path, **hints))


def test_a_comma_before_three_digits_is_asked_about(path):
    write(path, ["Time/s;Current/mA;Voltage/mV", "0;-1,500;4,100", "360;-1,500;3,900"])
    with pytest.raises(LogError, match="--decimal"):
        read(path)
    assert [read(path, decimal=mark)["steps"][0]["current_a"] for mark in ".,"] == [-1.5, -0.0015]


def test_the_order_of_day_and_month(path):
    def lines(second):
        return ["Date,Current/A,Voltage/V", "01/02/2025 10:00,-1,4.1", f"{second} 11:00,-1,3.0"]

    for second in ("02/02/2025", "01/03/2025"):
        assert read(write(path, lines(second)))["steps"][0]["capacity_ah"] == 25
    with open_log(write(path, lines("01/02/2025"))) as found:
        assert (found.epoch_s, "--date-order" in found.notes[0]) == (None, True)
    with pytest.raises(LogError, match="--date-order"):
        read(write(path, lines("02/01/2026")))
    with open_log(write(path, ["Start Time,3/17/2025 8:00:00 AM", HEADER, *ROWS])) as found:
        assert found.epoch_s == START.replace(tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([], "is empty"),
        ([HEADER], "no readings"),
        ([HEADER, *ROWS[:3], "1900,1,1900,####,3.6,20", *ROWS[4:]], "line 5: '####' in 'Current"),
        ([HEADER, *ROWS[:3], "1900,1,1900,0,3,6,20", *ROWS[4:]], "line 5: has 7 cells"),
        ([HEADER, *ROWS[::-1]], "goes back"),
        (
            [HEADER, *ROWS[:9], "Time (s),Step,Step Time (s),Current (mA),Voltage (V)"],
            "other columns",
        ),
        (["a,b,c", "0,1,3"], "no column for"),
        (["Test_Time,Data_Point,Current,Voltage", "s,,kA,V", "0,1,1,3"], "'kA'"),
        ([f"{NAMES},Current (A)", "0,1,3,2"], "several columns"),
        ([NAMES, "0,1,3.6", "9,1,3.6"], "Give --sign"),
        (["x" * 1_000_001], "longer than 1,000,000"),
        (["\0\1\2" * 99], "binary"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(path, lines, words):
    with pytest.raises(LogError) as raised:
        read(write(path, lines))
    assert words in str(raised.value)


@pytest.mark.parametrize(("module", "limit"), [(table, "MOST_BYTES"), (log, "MOST_STEPS")])
def test_limits(path, monkeypatch, module, limit):
    size = {"MOST_BYTES": write(path, [HEADER, *ROWS]).stat().st_size, "MOST_STEPS": 7}[limit]
    monkeypatch.setattr(module, limit, size)
    check(read(path))
    monkeypatch.setattr(module, limit, size - 1)
    with pytest.raises(LogError, match="Export a part"):
        read(path)


def test_footers_and_repeated_headers_are_no_readings(path):
    lines = [HEADER, *ROWS[:130], "# page 2", HEADER, *ROWS[130:], "Mean,,,0.2,3.6", "End"]
    assert "line 132" in check(read(write(path, lines)))


def test_a_row_of_totals_is_no_reading(path):
    rows = [("yes", t, i, v) for t, _, _, i, v, _ in ROWS]
    assert "no reading" in check(read(write(path, [f"Used,{NAMES}", *rows, "Total,9e6,-9,700"])))


def test_a_counter_that_resets_within_a_step_still_agrees(path):
    rows = [(t, i, v, round(abs(i) * s / 3.6 % 4000, 1)) for t, _, s, i, v, _ in ROWS[:140]]
    found = read(write(path, [f"{NAMES},Capacity (mAh)", *rows]))
    assert found["steps"][1]["counter_ah"] == pytest.approx(4.5, abs=0.25)


def test_a_workbook_goes_on_across_its_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time (s)", "Current (A)", "Voltage (V)", "of the schedule"])
    for title, part in (
        ("Channel_1", ROWS[:130]),
        ("Statistics", ROWS[:5]),
        ("Channel_2", ROWS[130:]),
    ):
        sheet = book.create_sheet(title)
        sheet.append(["Test Time", "Date", "Current (A)", "Voltage (V)"])
        for t, _, _, i, v, _ in part:
            sheet.append([timedelta(seconds=t), START + timedelta(seconds=t), i, v])
    book.save(tmp_path / "log.xlsx")
    check(read(tmp_path / "log.xlsx"))


def test_newares_binary_files_go_through_its_library(tmp_path, monkeypatch):
    (path := tmp_path / "log.nda").write_bytes(b"not a log")
    with pytest.raises(LogError, match="as a Neware file"):
        read(path)
    names = ["Index", "Step", "Status", "Time", "Voltage", "Current(mA)", "Timestamp"]
    rows = [
        (1, n, state(i, "CC_Chg CC_DChg Rest"), s, v, 1000 * i, date(t))
        for t, n, s, i, v, _ in ROWS
    ]
    frame = SimpleNamespace(columns=names, itertuples=lambda index: rows)
    monkeypatch.setitem(sys.modules, "NewareNDA", SimpleNamespace(read=lambda *_, **__: frame))
    check(read(path))
    monkeypatch.setitem(sys.modules, "NewareNDA", None)
    with pytest.raises(LogError, match=r"pytest-iecbat\[logs\]"):
        read(path)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("27:55:43", 100_543),
        ("2d 02:52:51.5", 183_171.5),
        ("1.02:00:00", 93_600),
        ("0:01:02:500", 62.5),
    ],
)
def test_durations(text, seconds):
    assert parsing.duration_s(text) == seconds


def test_inspect_prints_plots_and_converts(path, tmp_path):
    late = [row for row in ROWS if row[2]]
    plot, bdf = tmp_path / "log.svg", tmp_path / "log.bdf.csv"

    def inspect(*options):
        return CliRunner().invoke(build("inspect"), ["inspect", str(path), *options]).output

    write(path, [HEADER, *late])
    check(json.loads(inspect("--json", f"--plot={plot}", f"--bdf={bdf}")))
    assert all(words in inspect() for words in ("'Current (A)', A", "discharge", "-1.5"))
    assert "Voltage / V" in plot.read_text("utf-8")
    check(found := read(bdf))
    assert found["vendor"] == "Battery Data Format"


def manifest():
    return json.loads((SHARED / "logs/manifest.json").read_text("utf-8")) if SHARED.is_dir() else []


@needs_shared
@pytest.mark.parametrize("entry", manifest(), ids=lambda entry: entry["file"])
def test_real_exports(entry):
    found = read(SHARED / "logs" / entry["file"])
    long = [s for s in found["steps"] if s["kind"] == "discharge" and s["duration_s"] > 35]
    # That file holds two runs, and its reference values are of the second.
    del long[: entry["vendor"] == "Novonix"]

    assert found["vendor"] in (entry["vendor"], "Battery Data Format")
    for step, known in zip(long, entry["discharges"], strict=True):
        assert step["capacity_ah"] == pytest.approx(
            known["capacity_integrated_from_step_start_ah"], rel=1e-4
        )
        assert step["end_voltage_v"] == pytest.approx(known["end_voltage_v"], abs=1e-4)
        assert step["current_a"] == pytest.approx(known["current_a"], rel=1e-4)
    if entry["vendor"] == "Landt":
        assert "disagrees with the cycler's counter, 0.0063 Ah, by +13.4%" in found["notes"][0]
