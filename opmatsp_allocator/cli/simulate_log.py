"""`opmatsp simulate --task-log`: a row for each task of each run, for a spreadsheet."""

import io
from collections.abc import Iterable, Mapping, Sequence

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.tables import Cell, format_csv, printable
from opmatsp_allocator.files.writers import write_file
from opmatsp_allocator.sim.run import TaskTimes
from opmatsp_allocator.sim.sweep import Outcome, Rule, Trial

_HEADER = ("robots", *Rule._fields, "seed", *TaskTimes._fields)
_MAX_SHEET_ROWS = 2**20


def check_room(path: str, rows: int) -> None:
    """Refuse a log that will not fit, before the work is done."""
    if _is_workbook(path) and rows >= _MAX_SHEET_ROWS:
        raise InputError(f"{path}: a sheet has no room for {rows:,} rows; name a .csv file")


def save_task_log(outcomes: Mapping[Trial, Outcome], path: str) -> None:
    rows = (
        (trial.robots, *trial.rule, trial.seed, task, robot, *(round(it, 6) for it in seconds))
        for trial, outcome in outcomes.items()
        for task, robot, *seconds in outcome.tasks
    )
    if _is_workbook(path):
        write_file(path, _workbook(rows))
    else:
        text = format_csv(_HEADER, rows)
        # Without the mark, a spreadsheet takes CSV for a Windows code page.
        write_file(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _is_workbook(path: str) -> bool:
    return path.lower().endswith(".xlsx")


def _workbook(rows: Iterable[Sequence[Cell]]) -> bytes:
    """Text is typed as text, so `=A1` is no formula, `007` no number and `3-4` no date."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("tasks")
    sheet.freeze_panes = "A2"

    def text_cell(text: str) -> object:
        cell = WriteOnlyCell(sheet, printable(text))
        cell.data_type, cell.number_format = "s", "@"
        return cell

    sheet.append(_HEADER)
    for row in rows:
        sheet.append([text_cell(it) if isinstance(it, str) else it for it in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
