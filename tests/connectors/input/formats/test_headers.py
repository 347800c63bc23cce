import re

import pytest

from rfinfer.errors import InputError
from support.input_files import CLEAN, CLEAN_READS, HEADER, ITEM, START_MS, reads_of, reasons_of, recorded, rows_of

ROWS = CLEAN.splitlines(keepends=True)[1:]
BY_NUMBER = {"time": "3", "tag_id": "2", "antenna": "1"}


@pytest.mark.parametrize("first", ["2,{},{},-55", "3,{},{},-3", "2,{},{},reader", "2 {} {} -55", "2;{};{};-5,5"])
@pytest.mark.parametrize("above", ["", "a title\n# port, tag, when 1\n"])
def test_a_number_is_a_position_whatever_the_first_row_holds(tmp_path, first, above):
    reads = reads_of(tmp_path, above + first.format(ITEM, START_MS), columns=BY_NUMBER, reader="dock")
    assert reads == [(START_MS, ITEM, f"dock/{first[0]}", None)]


def test_a_number_is_a_heading_in_the_header_that_pandas_makes_up(tmp_path):
    columns = {"time": "0", "tag_id": "1", "reader_id": "2", "rssi": "3"}
    assert reads_of(tmp_path, "0,1,2,3\n" + "".join(ROWS), columns=columns) == CLEAN_READS


@pytest.mark.parametrize("above", [1, 3])
def test_rows_above_a_late_header_are_used(tmp_path, above):
    text = "".join(["Report of 2026-05-21 14:00,,,\n", *ROWS[:above], HEADER, *ROWS[above:]])
    assert reads_of(tmp_path, text) == CLEAN_READS


def test_a_title_that_holds_a_time_is_no_row(tmp_path):
    text = f"Exported,2026-05-21 14:00:00,by,admin\nno,time,tag,reader\n1,2026-05-21 14:03:07,{ITEM},gate\n"
    assert rows_of(recorded(tmp_path, text).table()) == [(START_MS, ITEM, "gate", None)]


def test_a_read_in_another_layout_above_the_header_is_set_aside(tmp_path):
    recording = recorded(tmp_path, f"{ITEM} {START_MS}\n{CLEAN}")
    assert rows_of(recording.table()) == CLEAN_READS
    assert "above the header" in reasons_of(recording.rejected)[1]


def test_a_second_header_must_say_the_same(tmp_path):
    assert reads_of(tmp_path, CLEAN + HEADER.upper()) == CLEAN_READS
    for other in ("time,reader_id,tag_id,rssi\n", "time (UTC+2),tag_id,reader_id,rssi\n"):
        with pytest.raises(InputError, match="second header"):
            recorded(tmp_path, CLEAN + other)


def test_aligned_columns_may_be_empty(tmp_path):
    text = (
        "Tags read at the gate\n\n"
        "Date        Time      Reader Name  Antenna  Tag ID     RSSI\n"
        "----------  --------  -----------  -------  ---------  ----\n"
        "2026-05-21  14:03:07  north gate            crate 1     -50\n"
        "2026-05-21  14:03:08  gate         2        crate-2\n"
        "2026-05-21  14:03:09  a-name-that-runs-over crate-3     -50\n"
    )
    recording = recorded(tmp_path, text)
    expected = [(START_MS, "crate 1", "north gate", -50), (START_MS + 1000, "crate-2", "gate/2", None)]
    assert (rows_of(recording.table()), recording.skipped) == (expected, 1)
    assert recording.rejected["text"].to_pylist() == text.splitlines()[-1:]


def test_a_row_between_single_blanks_that_lacks_a_cell_is_set_aside(tmp_path):
    recording = recorded(tmp_path, CLEAN.replace(",", " ").replace("T14", " 14") + f"{START_MS} gate/1 -50\n")
    assert (rows_of(recording.table()), list(reasons_of(recording.rejected))) == (CLEAN_READS, [5])


def test_the_advice_for_a_file_without_a_header_works(tmp_path):
    text = "0A01 05/21/26 2:03:07 PM\n"
    with pytest.raises(InputError, match=r"1 is '0A01', 2 is '05/21/26', 3 is '2:03:07 PM'") as refusal:
        recorded(tmp_path, text)
    assert re.findall(r"--column (\w+)=NUMBER", str(refusal.value)) == ["time", "tag_id", "reader_id", "date"]
    columns = {"tag_id": "1", "date": "2", "time": "3"}
    assert reads_of(tmp_path, text, columns=columns, reader="r") == [(START_MS, "0A01", "r", None)]


def test_all_missing_columns_are_named_at_once(tmp_path):
    with pytest.raises(InputError, match="no time column, no tag_id column, no reader_id column among 'wann'"):
        recorded(tmp_path, "wann,was,rssi\n1,2,3\n")
