import csv
import io
import random
from datetime import date, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest

from rfinfer.connectors.output.cells import read_csv, write_csv
from rfinfer.errors import InputError
from rfinfer.inference.tables import CHANGES
from support.outputs import at, table


def written(rows, **options):
    file = io.BytesIO()
    write_csv(rows, file, **options)
    return file.getvalue().decode()


def cells(rows):
    return list(csv.reader(io.StringIO(written(rows, sort=False), newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", "  =A1", "-A1", "'=A1", "\uff1d1"])
def test_a_formula_is_written_as_text(text):
    assert cells(pa.table({text: [text]})) == [[f"'{text}"], [f"'{text}"]]


@pytest.mark.parametrize("text", ["-18.5", "+4917", "-1e-3", "007", "3034257BF7194E40", "box-1", "'s Hertogenbosch"])
def test_numbers_and_ordinary_ids_stay_as_typed(text):
    assert written(pa.table({"id": [text]})) == f"id\n{text}\n"


def test_any_text_is_read_back_as_it_was(tmp_path):
    rng = random.Random(1)
    pieces = ["=", "+", "-", "@", "'", '"', ",", ";", " ", "\t", "\r", "\n", "1", ".", "a", "é", "NA", "null"]
    texts = ["".join(rng.choices(pieces, k=rng.randrange(5))) for _ in range(3000)]
    rows = pa.table({"=name": texts, "other": texts[::-1]})
    (tmp_path / "t.csv").write_text(written(rows, sort=False), newline="")
    assert read_csv(tmp_path / "t.csv").equals(rows)


def test_rows_are_sorted_by_time_then_tag_then_the_rest_whatever_their_order():
    rng = random.Random(2)
    rows = [(rng.randrange(5), rng.choice("aBc"), rng.choice("xy"), "", rng.randrange(3)) for _ in range(200)]
    chunked = pa.concat_tables([table(CHANGES, rows[50:]), table(CHANGES, rows[:50])])
    assert written(chunked) == written(table(CHANGES, sorted(rows)), sort=False)


def test_more_rows_than_one_write_holds():
    lines = written(pa.table({"n": range(70_000)}), sort=False).split()
    assert lines == ["n", *map(str, range(70_000))]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array([at(61.5)]), "2026-03-02T00:01:01.500Z"),
        (pa.array([datetime(2026, 3, 2, 1, 2, 3, 456789)]), "2026-03-02T01:02:03.456Z"),
        (pa.array([at(0)], pa.timestamp("s", "Asia/Tokyo")), "2026-03-02T00:00:00.000Z"),
        (pa.array([[-18.5, None, float("nan"), 4.0]]), "[-18.5,null,null,4.0]"),
        (pa.array([{"at": at(0), "names": ["é"]}]), '{"at":"2026-03-02T00:00:00.000Z","names":["é"]}'),
        (pa.array([[("k", 1)]], pa.map_(pa.string(), pa.int8())), '[["k",1]]'),
        (pa.array([Decimal("-1.50")]), "-1.50"),
        (pa.array([-61.3], pa.float32()), "-61.3"),
        (pa.array([date(2026, 3, 2)]), "2026-03-02"),
        (pa.array([timedelta(minutes=1.5)]), "90"),
        (pa.array([True]), "true"),
        (pa.array([b"\xff\x01"]), "FF01"),
        (pa.array(["=x"]).dictionary_encode(), "'=x"),
        (pa.nulls(1), ""),
    ],
)
def test_each_type_has_one_spelling_and_null_is_empty(column, expected):
    rows = pa.table({"n": [1, 2], "value": pa.chunked_array([column, pa.nulls(1, column.type)])})
    assert cells(rows)[1:] == [["1", expected], ["2", ""]]


def test_a_row_that_lost_its_time_is_refused(tmp_path):
    (tmp_path / "changes.csv").write_text(f"{','.join(CHANGES.names)}\n,A,,,\n")
    with pytest.raises(InputError, match="a row has no time"):
        read_csv(tmp_path / "changes.csv", CHANGES)
