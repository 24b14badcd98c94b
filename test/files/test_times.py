import pytest

from opmatsp_allocator import InputError
from opmatsp_allocator.files import load_tasks


@pytest.fixture
def read(tmp_path):
    def read(*times, column="release_time"):
        rows = (f"t{number};move;1 2;3 4;{time}" for number, time in enumerate(times))
        (tmp_path / "t.csv").write_text("\n".join((f"id;kind;pod;target;{column}", *rows)), "utf-8")
        tasks = sorted(load_tasks(tmp_path / "t.csv"), key=lambda task: task.request.id)
        return [task.release_time for task in tasks]

    return read


@pytest.mark.parametrize(
    "times",
    [
        ("2025-03-07 23:59:30", "2025-03-08 00:00:30"),
        ("Fri 07/03/2025 23:59:30", "Sat 08/03/2025 00:00:30"),
        ("Friday, 03/07/2025 11:59:30 PM", "Saturday, 03/08/2025 12:00:30 a.m."),
        ("23:59:30 07.03.2025", "00:00:30 08.03.2025"),
        ("07.03.25 23:59", "08.03.25 00:00"),
        ("7.3.2025 23.59.30", "8.3.2025 0.00.30"),
        ("3/14/25 23:59", "3/15/25 0:00"),
        ("20250314085930", "20250314090030"),
        ("202503140859", "202503140900"),
        ("20250314085930250", "20250314090030250"),
        ("20250314085930.0", "20250314090030.0"),
        ("0 min", "1 min"),
        ("2025-03-14 04:59-05:00", "2025-03-14 05:00-05:00"),
        ("20250314T085930Z", "20250314T100030+0100"),
        ("20250314 085930", "20250314 090030"),
        ("2025-03-14-08.59.30.000000", "2025-03-14-09.00.30.000000"),
        ("14-MAR-25 11.59.30.000000 AM", "14-MAR-25 12.00.30.000000 PM"),
        ("1741942770000", "1741942830000"),
        ("1741942770000000000", "1741942830000000000"),
        ("1741942770,5", "1741942830,5"),
        ("Sun Mar 30 2025 01:59:30 GMT+0100", "Sun Mar 30 2025 03:00:30 GMT+0200"),
        ("Mar 9 2025 01:59:30 GMT-0500 (Eastern Standard Time)", "Mar 9 2025 03:00:30 UTC-4"),
        ("Sun Mar 30 01:59:30 CET 2025", "Sun Mar 30 03:00:30 CEST 2025"),
        ("2025-03-14T08:59:30-05:00", "2025-03-14 19:30:30 +05:30"),
        ("14/Mar/2025:08:59:30 +0000", "March 14th, 2025 at 9:00:30 UTC"),
        ("2025年3月14日 8:59:30", "2025年3月14日 9:00:30"),
        ("08:59:30", "09:00:30"),
        ("11:59 AM", "12:00 PM"),
        ("1899-12-30 08:59:30", "1899-12-30 09:00:30"),
    ],
    ids=lambda times: times[0],
)
def test_two_tasks_a_minute_apart(read, caplog, times):
    assert read(*times) == [0, 60]
    assert not caplog.records


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (("23:59:30 07/03/2025", "00:00:30 08/03/2025"), "row 3.* the day or the month first"),
        (("3/7/25 23:59", "3/8/25 0:00"), "row 3.* the day or the month first"),
        (("13/01/2025 8:00", "14/01/2025 8:00", "01/15/2025 8:00"), "row 4.* another order"),
        (("Mon 2025-03-14 08:00",), "row 2.* must be seconds or like"),
        (("March 2025 08:00",), "row 2.* must be seconds or like"),
        (("085930", "090030"), "row 2.* seconds or a time of day"),
        (("085930.0", "090030.0"), "row 2.* seconds or a time of day"),
        (("08.59", "09.00"), "row 2.* seconds or a time of day"),
        (("2025031408593000", "2025031409003000"), "row 2.* a date or seconds"),
        (("2025-03-14 08:00-09:00", "2025-03-14 09:00-10:00"), "row 2.* a span"),
        (("21:00-22:00", "22:00-23:00", "23:00-00:00"), "row 2.* a span"),
        (("20250314", "20250315"), "row 2.* a date or seconds"),
        (("250314085930",), "row 2.* neither a Unix time"),
        (("14032025085930",), "row 2.* neither a Unix time"),
        (("45730,374653", "45730,375"), "row 2.* seconds or a spreadsheet's date"),
        (("1,74194E+12",), "row 2.* lost its last digits"),
        (("2025-03-14 08:00:00", "1900-01-01 00:00:00"), "^[^\n]*row 3.* placeholder[^\n]*$"),
        (("1970-01-01 01:00", "2025-03-14 08:00"), "^[^\n]*row 2.* placeholder[^\n]*$"),
        (("2025-03-14 08:00", "9999-12-31"), "row 3.* placeholder"),
        (("2025-03-14 08:00", "0001-01-01T00:00:00"), "row 3.* placeholder"),
        (("2025-03-14 08:00", "0000-00-00 00:00:00"), "row 3.* must be seconds or like"),
        (("1741942770", "0"), "row 3.* the first one is a Unix time"),
        (("23:59:30", "00:00:30"), "across midnight"),
        ([f"{hour % 24}:00:00" for hour in range(6, 30)], "row 20.* across midnight"),
        (("08:00:00", "2025-03-14 08:00"), "row 3.* the first one is a time of day"),
    ],
)
def test_what_is_unclear_is_refused_by_its_row_and_column(read, times, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(*times)
    assert "release_time" in str(caught.value)


@pytest.mark.parametrize(
    ("times", "note"),
    [
        (("105930", "110030"), "looks like a time of day"),
        (("8.59", "9.00"), "looks like a time of day"),
        (("2025-03-14 08:00", "2025-03-14"), "row 3: release_time '2025-03-14' has no time of day"),
        (("45730,375", "45730,376"), "spreadsheet's dates"),
        (("5", "9", "999999999"), "row 4: release_time"),
        (("08:59", "09:00"), "hours and minutes"),
        (("2025-03-14 08:00", "2000-01-01 00:00", "2025-03-14 09:00"), "row 3: release_time"),
    ],
)
def test_what_looks_like_something_else_is_noted(read, caplog, times, note):
    read(*times)
    assert note in caplog.text


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        ("min", ("0", "1")),
        ("ms", ("1741942770000", "1741942830000")),
        ("s", ("000000", "000060")),
        ("hhmmss", ("85930", "090030")),
        ("mm:ss", ("1:30", "02:30")),
        ("dd/mm/yyyy hh:mm", ("07/03/2025 23:59", "08/03/2025 00:00")),
        ("mm:ss.0", ("1:30.5", "02:30.5")),
        ("min:sec", ("59:30", "1:00:30")),
        ("hh.mm", ("8.59", "09.00")),
        ("hhmmss", ("85930.0", "90030.0")),
        ("hh:mm dd/mm/yyyy", ("23:59 07/03/2025", "00:00 08/03/2025")),
        ("m.d.yyyy", ("03.07.2025 23:59", "03.08.2025 00:00")),
        ("d/m/y", ("7/3/2025 23:59", "8/3/2025 00:00")),
        ("MM/DD/YY", ("3/7/25 23:59", "3/8/25 0:00")),
    ],
)
def test_the_header_settles_it(read, caplog, unit, times):
    assert read(*times, column=f"Release time ({unit})") == [0, 60]
    assert not caplog.records


def test_a_stated_order_that_cannot_be_read_is_refused(read):
    with pytest.raises(InputError, match="release_time cannot be read as yyyy-dd-mm"):
        read("2025-07-03 23:59", "2025-08-03 00:00", column="release_time (yyyy-dd-mm)")
