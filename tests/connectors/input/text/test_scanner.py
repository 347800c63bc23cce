import random

import numpy as np
import pyarrow as pa
import pytest

from rfinfer.connectors.input.text import scanner
from rfinfer.inference.tables import TIME


def naive(block, width):
    lines = [line.removesuffix(b"\r") for line in block.split(b"\n")[:-1]]
    irregular = [b"\r" in line or line.count(b",") != width - 1 for line in lines]
    return [line.split(b",") for line, odd in zip(lines, irregular, strict=True) if not odd], irregular


def check(block, width=3):
    rows, irregular = naive(block, width)
    columns, found = scanner.scan(block, len(irregular), ",", width, {0: "text", 2: "repeating"})
    assert found.tolist() == irregular
    for place, column in columns.items():
        column.validate(full=True)
        assert column.to_pylist() == [row[place] for row in rows]
    assert len(columns[2].dictionary) == len({row[2] for row in rows})


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_splitting_in_python(seed):
    rng = random.Random(seed)
    pieces = [
        b"",
        b"a",
        b"\0",
        b"\xac\x8a",
        b"1234567",
        b"12345678",
        b"123456789",
        b",",
        b",",
        b",",
        b"\r",
        b"\n",
        b"\n",
    ]
    for _ in range(100):
        check(b"a,b,c,d,e\n" + b"".join(rng.choices(pieces, k=rng.randrange(200))) + b"\n")


def test_more_distinct_values_than_the_first_table_holds():
    check(b"".join(b"t,r,%024X\n" % (n % 70_000) for n in range(80_000)))


def test_values_with_one_digest_stay_distinct(monkeypatch):
    monkeypatch.setattr(scanner, "digests_of", lambda texts: np.zeros(len(texts.starts), np.uint64))
    check(b"t,r,first\nt,r,other\nt,r,first\n")


def test_times_are_what_arrow_makes_of_them_or_stay_text():
    usual = [b"2026-05-21T14:03:07.250Z", b"2026-05-21T14:03:59.999Z", b"2026-05-21 14:04:00.000Z"]
    for place in range(len(usual[0])):
        for byte in b"0569:/.;Z[ T-\x00\xb5":
            times = [usual[0], usual[1][:place] + bytes([byte]) + usual[1][place + 1 :], usual[2]]
            column = scanner.scan(b",\n".join([*times, b""]), 3, ",", 2, {0: "time"})[0][0]
            if times == usual or column.type == TIME:
                assert column == pa.array(times).cast(pa.string()).cast(TIME)
            else:
                assert column.to_pylist() == times
