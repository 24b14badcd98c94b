import subprocess
import sys
from pathlib import Path

import pytest

from opmatsp_allocator import InputError
from opmatsp_allocator.files import load_problem, load_stream, load_tasks
from opmatsp_allocator.files.parsing import csv_table
from opmatsp_allocator.fleet.messages import TaskRequest

ROOT = Path(__file__).parents[2]

CLEAN = """\
id,kind,pod_x,pod_y,station,destination_x,destination_y
007,pick,4.5,1200.25,Süd,,
Käse 2,move,-6,1,,12.75,7
"""
EXPECTED = [
    TaskRequest(id="007", kind="pick", pod=(4.5, 1200.25), station=(0, 8)),
    TaskRequest(id="Käse 2", kind="move", pod=(-6, 1), destination=(12.75, 7)),
]
HEADER, FIRST, SECOND = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "tasks.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_tasks(path, locations={"Süd": (0, 8)}, **options)

    return load


SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": GERMAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "thousands": GERMAN.replace("1200", "1.200"),
    "spaced thousands": GERMAN.replace("1200", "1\u202f200"),
    "quoted commas": CLEAN.replace("4.5", '"4,5"').replace("1200.25", '"1,200.25"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Tasks, by name;Monday\nName,Nightshift\n\n" + CLEAN,
    "spaces": CLEAN.replace(",", " ,  ").replace("Käse 2", '"Käse\xa02" '),
    "empty rows": f"\n{HEADER}\n,,,\n{FIRST}\n\n# late\n{HEADER}\n{SECOND},,\n \n\x1a",
    "case": CLEAN.replace("pick", "PICK").replace("Süd", "SU\u0308D").replace("pod_", "Pod "),
    "names": f"Task-ID,Type,podX (m),podY [m],Station,dest_x,dest_y\n{FIRST}\n{SECOND}",
    "units row": f"{HEADER}\n,,m,[m],,-,m\n{FIRST}\n{SECOND}",
    "extra columns": f',note,{HEADER},note\n0,"a,\nb",{FIRST},1.5\n1,,{SECOND},"2,5"',
    "placeholders": CLEAN.replace("Süd,,", "Süd,NULL,n/a").replace("1,,", "1,-,"),
    "guarded id": CLEAN.replace("007", '="007"').replace("4.5", "'4.5"),
    "units in cells": CLEAN.replace("4.5", "4.5 m").replace("12.75", "1275cm"),
    "units twice": f"{HEADER.replace('pod_x', 'pod_x (m)')}\n,,m\n{FIRST}\n{SECOND}",
    "signs": CLEAN.replace("-6", "6-").replace("4.5", "+45e-1"),
    "minus": CLEAN.replace("-6", "\u22126"),
    "stray byte": f"{HEADER},note\n{FIRST},äöü\n{SECOND},".encode() + b"\xff",
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_the_same_tasks_however_they_are_saved(load, content):
    assert [timed.request for timed in load(content)] == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Склад"),
        ("cp1251", "\u0410-1"),
        ("cp1250", "Łódź"),
        ("cp932", "倉庫"),
        ("gbk", "仓库"),
    ],
)
def test_another_code_page_matters_only_in_a_field_that_is_used(load, encoding, name):
    row = f"id,kind,pod,target,note\n{{}},move,1 2,3 4,{name}"
    assert load(row.format("t").encode(encoding))[0].request.id == "t"
    with pytest.raises(InputError, match=r"row 2: .* unknown code page.* --encoding"):
        load(row.format(name).encode(encoding))
    assert load(row.format(name).encode(encoding), encoding=encoding)[0].request.id == name


def test_reading_as_windows_1252_is_noted(load, caplog):
    load(CLEAN.encode("cp1252"))
    assert "read as Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("delimiter", "x", "y", "decimal", "expected"),
    [
        (",", "1.234", "5", None, 1.234),
        (",", '"1,234"', "5", None, None),
        (",", '"1,234"', '"2,000.5"', None, 1234),
        (";", "1,234", "5", None, 1.234),
        (";", "1,234", "0.5", None, None),
        (";", "1.234", "5", None, None),
        (";", "1.234", "0.5", None, 1.234),
        (";", "1.234", "0,5", None, None),
        (";", "1.234", "5", "comma", 1234),
        ("\t", "1,234", "5", None, None),
        ("\t", "1,234", "5", "comma", 1.234),
        ("\t", "1,234", "5", "point", 1234),
    ],
)
def test_a_number_that_reads_both_ways_is_settled_or_refused(
    load, delimiter, x, y, decimal, expected
):
    rows = (("id", "kind", "pod_x", "pod_y", "station"), ("t", "pick", x, y, "Süd"))
    content = "\n".join(map(delimiter.join, rows))
    if expected is None:
        with pytest.raises(InputError, match=r"row 2: task 't': pod_x 1.234 could be .*--decimal"):
            load(content)
    else:
        assert load(content, decimal=decimal)[0].request.pod[0] == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("12.75", "12,75"), "row 3: it has 8 cells, but the header has 7"),
        (f'{HEADER},note\n{FIRST},"5 inch\n{SECOND},', "row 2: a quote is not closed"),
        (f'{HEADER},note\n{FIRST},"a\n{SECOND},"b\n', "row 2: a quote is not closed"),
        (CLEAN + "Total,,-1.5,1201.25", "row 4: this looks like a row of totals"),
        (CLEAN + "2 rows exported", "row 4: task '2 rows exported': kind is missing"),
        (CLEAN + FIRST, "row 4: task '007': this id is already used at row 2"),
        (CLEAN.replace("4.5", "#DIV/0!"), "row 2: task '007': pod_x must be a number"),
        (CLEAN.replace("4.5", "4 s"), "pod_x must be a number"),
        (CLEAN.replace("4.5", "4 m").replace("pod_x", "pod_x (mm)"), "must be a number"),
        (f"{HEADER.replace('pod_x', 'pod_x (m)')}\n,,mm\n{FIRST}", "row 2: .* units"),
        (CLEAN.replace("4.5", "1_0"), "pod_x must be a number"),
        (CLEAN.replace("4.5", ""), "row 2: task '007': pod_x is missing"),
        (CLEAN.replace("pod_y", "Pod X"), "Pod X is given more than once"),
        (CLEAN.replace("pod_x", "pod_x (s)"), r"^\S+ pod_x \(s\) has a unit that does not fit.*$"),
        (f"{HEADER},service_time\n,,,,,,,m\n{FIRST},3", r"service_time \(m\) has a unit"),
        (CLEAN.replace("kind", "sort"), r"^\S+ there is no column for kind; --column .*$"),
        (f"{FIRST}\n{SECOND}", "no header row with a column called id"),
    ],
    ids=range(17),
)
def test_no_row_is_dropped_or_guessed_at(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


def test_a_headers_unit_counts(load):
    header = "id,kind,pod_x (mm),pod_y [ft],station (cm),service_time"
    [(_, request)] = load(f"{header} (min)\nt,pick,4100,10,30 50,1.5")
    assert (request.pod, request.station, request.service_time) == ((4.1, 3.048), (0.3, 0.5), 90)
    content = "id,kind,pod,station,pick_min\nt,pick,1 2,3 4,2"
    assert load(content, columns={"service_time": "pick_min"})[0].request.service_time == 120


def test_the_same_fault_in_many_rows_is_told_once_and_rows_are_limited(load, monkeypatch):
    rows = "".join(f"t{number},pick,x{number},1,Süd\n" for number in range(1050))
    with pytest.raises(InputError) as caught:
        load(f"{HEADER}\n{rows}last,fetch,1,1,Süd")
    many, other = (line.partition(", ")[2] for line in str(caught.value).splitlines())
    assert many == (
        "row 2: task 't0': pod_x must be a number, not 'x0'. 1,050 have this fault: "
        "row 2, row 3 ('x1'), row 4 ('x2'), row 5 ('x3'), row 6 ('x4'), ..."
    )
    assert other.startswith("row 1052: task 'last': kind must be")
    monkeypatch.setattr(csv_table, "MAX_ENTRIES", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        load(f"{HEADER}\n{rows}")


def timed(*times):
    rows = (f"t{number};move;1 2;3 4;{time}" for number, time in enumerate(times))
    return "\n".join(("id;kind;pod;target;release_time", *rows))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (("90,5", "", "5"), {"t1": 0, "t2": 5, "t0": 90.5}),
        (("1738312260", "1738312200"), {"t1": 0, "t0": 60}),
        (("2025-01-02 23:59", "2025/01/03 00:00:30.5"), {"t0": 0, "t1": 90.5}),
        (("2025-01-02T10:00:00+01:00", "2025-01-02T09:01:00Z"), {"t0": 0, "t1": 60}),
        (("01.02.2025 08:00", "02.02.2025 08:00"), {"t0": 0, "t1": 86400}),
        (("1/31/2025 11:00 PM", "2/1/2025 1:00 AM"), {"t0": 0, "t1": 7200}),
        (("01/02/2025 08:00", "01/02/2025 08:01"), {"t0": 0, "t1": 60}),
    ],
)
def test_tasks_come_in_the_order_of_their_release(load, times, expected):
    found = [(request.id, time) for time, request in load(timed(*times))]
    assert found == list(expected.items())


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (("01/02/2025 08:00", "02/02/2025 08:00"), "the day or the month first"),
        (("5", "2025-01-02 08:00"), "without a time zone, but the first one is seconds"),
        (("1:30",), "must be seconds or like"),
        (("2025-01-02 08:00 XYZ",), "must be seconds or like"),
        (("-1",), "between 0 and"),
    ],
)
def test_unclear_release_times_are_refused(load, times, cause):
    with pytest.raises(InputError, match=cause):
        load(timed(*times))


def test_a_fleets_fields_are_read_for_a_stream_and_noted_in_a_batch(tmp_path, caplog):
    path, robots = tmp_path / "tasks.yaml", tmp_path / "robots.csv"
    robots.write_text("robot,x,y,capabilities\nr,0,0,Cold|heavy")
    task = "- {id: t, kind: pick, pod: [1, 2], station: [3, 4], pod_id: 0042, capability: COLD,"
    path.write_text(task + " service_time: 9, priority: 7}")
    problem, [(_, request)] = load_stream(path, robots=robots)
    assert (request.pod_id, request.priority, request.service_time) == ("0042", 7, 9)
    assert request.capability in problem.robots[0].capabilities
    path.write_text(task + " priority: high}")
    assert len(load_problem(path, robots=robots).tasks) == 1
    assert caplog.messages == [f"{path}: ignored 'pod_id', 'priority'"]
    with pytest.raises(InputError, match="priority must be a number"):
        load_tasks(path)


def test_reading_tasks_needs_no_compiler():
    program = (
        "import sys; from opmatsp_allocator.files import load_tasks;"
        "print(len(load_tasks('examples/warehouse.yaml')), 'numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT) == b"24 False\n"
