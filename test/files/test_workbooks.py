import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from opmatsp_allocator import InputError
from opmatsp_allocator.files import load_problem, load_tasks
from opmatsp_allocator.files.parsing import csv_table, text

HEADER = ["Task ID", "Type", "Pod X", "Pod Y", "Station", "Release time", "Service time (min)"]
ROWS = [
    [41, "Pick", 1.234, "2,5", "3 4", datetime(2025, 3, 7, 23, 59), 0.5],
    ["b", "pick", 1000, -2, "3 4", datetime(2025, 3, 8), None],
]
CSV = f"""{";".join(HEADER)}
00041;Pick;1,234;2,5;3 4;07.03.2025 23:59;0,5
b;pick;1000;-2;3 4;08.03.2025 00:00;
"""


@pytest.fixture
def save(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cell in sheet["A"]:
                cell.number_format = "00000"
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def repacked(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in parts.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new))
    return path


def test_a_workbook_gives_what_its_csv_gives(save, tmp_path, caplog):
    (tmp_path / "t.csv").write_text(CSV)
    path = save(Notes=[["Name", "Remark"]], March=[["Orders"], [], HEADER, ROWS[0], [], ROWS[1]])
    tasks = load_tasks(repacked(path, b'ref="A1:G6"', b'ref="A1:A1"'))
    assert tasks == load_tasks(tmp_path / "t.csv")
    assert (tasks[0].request.pod, tasks[0].request.service_time) == ((1.234, 2.5), 30)
    assert tasks[1].release_time == 60
    assert not caplog.records


def test_a_sheet_is_chosen_by_name_or_number_and_never_guessed(save):
    path = save(Mon=[HEADER, ROWS[0]], Tue=[HEADER[:-1], ROWS[1]])
    with pytest.raises(InputError, match=r"sheets 'Mon', 'Tue'; choose one with --sheet"):
        load_tasks(path)
    with pytest.raises(InputError, match="no sheet 'Wed'"):
        load_tasks(path, sheet="Wed")
    for tasks in (
        load_tasks(path, sheet="tue"),
        load_tasks(path, sheet=2),
        load_tasks(f"{path}#Tue"),
    ):
        assert [task.request.id for task in tasks] == ["b"]


def test_one_workbook_can_hold_every_table(save):
    path = save(
        Robots=[["id", "x", "y"], ["r", 0, 0]],
        Locations=[["id", "x", "y"], ["P", 5, 6]],
        Orders=[["id", "kind", "pod", "station"], ["t", "pick", "1 1", "P"]],
    )
    problem = load_problem(path, robots=path, locations=path)
    assert (problem.robots[0].id, problem.tasks[0].station) == ("r", (5, 6))


def test_times_of_day_and_the_saved_results_of_formulas(save):
    rows = [[*row[:5], time(9, minute), "=1+1"] for minute, row in enumerate(ROWS)]
    path = save(Tasks=[HEADER, *rows])
    with pytest.raises(InputError, match=r"row 2: Service time \(min\) is a formula without a"):
        load_tasks(path)
    tasks = load_tasks(repacked(path, b"</f><v />", b"</f><v>2</v>"))
    assert [(at, request.service_time) for at, request in tasks] == [(0, 120), (60, 120)]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 200_000, "unpacked, the workbook is beyond"),
        (b'<row r="3"', b'<row r="99999999999"', "limit of 10,000 cells"),
        (b'r="F3"', b'r="XFD3"', "limit of 10,000 cells"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "declares XML entities"),
        (b"</sheetData>", b"", "damaged"),
    ],
    ids=range(5),
)
def test_limits_hold_for_the_unpacked_content(save, monkeypatch, old, new, cause):
    monkeypatch.setattr(text, "MAX_BYTES", 100_000)
    monkeypatch.setattr(csv_table, "MAX_CELLS", 10_000)
    path = repacked(save(Tasks=[HEADER, *ROWS]), old, new)
    assert path.stat().st_size < 10_000
    with pytest.raises(InputError, match=cause):
        load_tasks(path)


def test_a_real_date_joins_with_its_time_of_day(save, caplog):
    path = save(
        Export=[
            ["id", "kind", "pod", "target", "Date", "Time"],
            ["a", "move", "1 2", "3 4", date(2025, 3, 7), time(23, 59)],
            ["b", "move", "1 2", "3 4", date(2025, 3, 8), time(0, 0)],
        ]
    )
    tasks = load_tasks(path, columns={"release_time": "Date+Time"})
    assert [task.release_time for task in tasks] == [0, 60]
    assert not caplog.records
