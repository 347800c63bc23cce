import random
import struct
import zlib
from dataclasses import replace

import pyarrow as pa
import pytest

from rfinfer.errors import RfinferError
from rfinfer.inference.handoff import MAX_BYTES, BadHandoff, Handoff, codec, decode, encode, merge
from rfinfer.inference.handoff.columns import ColumnWriter, compress, decompress
from support.handoffs import content, departures, matches, pallets, random_epc, random_handoff, random_serial

HEAD_BYTES, CHECKSUM_BYTES = 9, 4


def sealed(body, version=1):
    """A sender's own bytes, with a checksum that is right."""
    framed = struct.pack("<4sBI", b"RFHO", version, HEAD_BYTES + len(body) + CHECKSUM_BYTES) + body
    return framed + struct.pack("<I", zlib.crc32(framed))


@pytest.fixture(scope="module")
def part():
    return encode(random_handoff(random.Random(0), 8))[0]


@pytest.mark.parametrize("seed", range(40))
def test_any_handoff_comes_back_as_it_was(seed):
    handoff = random_handoff(random.Random(seed), objects=seed)
    (part,) = encode(handoff)
    back = decode(part)
    assert (back.source, back.destination, content(back)) == (handoff.source, handoff.destination, content(handoff))


def test_matches_need_no_departure_and_an_object_may_leave_twice():
    twice = Handoff("a", departures((0, "x", {"c": 0}), (90, "x", {"d": 0, "c": -3})))
    for handoff in (twice, Handoff("a", matches=matches((5, "x", "q", b"open")))):
        assert content(decode(encode(handoff)[0])) == content(handoff)


def test_nothing_to_hand_over_takes_no_bytes():
    assert encode(Handoff("dc-1")) == []


def test_the_order_and_chunking_of_rows_leave_no_trace():
    handoff = random_handoff(random.Random(1))
    turned = [pa.concat_tables([rows[9:], rows[:9]]) for rows in (handoff.departures, handoff.matches)]
    assert encode(replace(handoff, departures=turned[0], matches=turned[1])) == encode(handoff)


def test_each_part_of_a_split_handoff_has_all_of_its_objects_state():
    handoff = random_handoff(random.Random(2), 200)
    parts = encode(handoff, max_bytes=1500)
    assert len(parts) > 3
    assert max(map(len, parts)) <= 1500
    decoded = [decode(part) for part in parts]
    assert all(content(one) == content(handoff.only(one.tag_ids())) for one in decoded)
    assert content(merge(decoded)) == content(handoff)


def test_what_is_written_can_be_read_however_well_it_compresses(monkeypatch):
    monkeypatch.setattr(codec, "MAX_EXPANDED_BYTES", 100_000)
    handoff = Handoff("a", departures(*((0, f"{serial:024X}", {"c": 0}) for serial in range(2000))))
    assert content(merge(map(decode, encode(handoff)))) == content(handoff)


def test_an_object_that_fits_in_no_part_is_named():
    with pytest.raises(RfinferError, match="the state of x alone"):
        encode(Handoff("a", matches=matches((0, "x", "q", random.Random(0).randbytes(900)))), max_bytes=500)


@pytest.mark.parametrize(
    ("new_id", "count", "doubts", "most_bytes"),
    [(random_serial, 1, 4, 16), (random_serial, 12, 0, 6), (random_epc, 1, 1, 16), (random_epc, 12, 3, 16)],
)
def test_an_object_takes_a_few_bytes(new_id, count, doubts, most_bytes):
    left = pallets(random.Random(3), count, new_id, doubts)
    assert sum(map(len, encode(Handoff("dc-1", left)))) <= most_bytes * len(left)


def test_every_cut_is_refused_as_a_cut(part):
    for length in range(len(part)):
        with pytest.raises(BadHandoff, match="cut short"):
            decode(part[:length])


def test_every_flipped_bit_is_refused(part):
    for place in range(len(part)):
        for bit in range(8):
            with pytest.raises(BadHandoff, match=r"damaged|cut short"):
                decode(part[:place] + bytes([part[place] ^ 1 << bit]) + part[place + 1 :])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (sealed(b"anything", version=2), "newer version: format 2.*upgrade"),
        (b"time,tag_id\n", "not a handoff"),
        (sealed(b"") + b"more", "damaged"),
        (sealed(bytes(MAX_BYTES)), "oversized"),
    ],
    ids=["newer", "foreign", "trailing", "oversized"],
)
def test_the_cause_is_named(data, cause):
    with pytest.raises(BadHandoff, match=cause):
        decode(data)


def test_a_small_file_cannot_expand_without_bound(monkeypatch):
    columns = ColumnWriter()
    columns.blob(bytes(2_000_000))
    long_name = Handoff("a", departures(*((0, f"item {n}", {"c" * 10_000: 0}) for n in range(200))))
    long_state = Handoff("a", matches=matches(*((0, f"item {n}", "q", bytes(10_000)) for n in range(200))))
    bombs = [sealed(bytes(columns.packed)), *encode(long_name), *encode(long_state)]
    monkeypatch.setattr(codec, "MAX_EXPANDED_BYTES", 1_000_000)
    for bomb in bombs:
        assert len(bomb) < 3000
        with pytest.raises(BadHandoff, match="oversized"):
            decode(bomb)


def test_wrong_columns_under_a_right_checksum_give_valid_tables_or_a_cause(part):
    columns, rest = [], part[HEAD_BYTES:-CHECKSUM_BYTES]
    while rest:
        column, rest = decompress(rest, MAX_BYTES)
        columns.append(column)
    rng, refused = random.Random(4), 0
    for _ in range(1000):
        changed = list(columns)
        which = rng.randrange(len(columns))
        place, noise = rng.randint(0, len(columns[which])), rng.randbytes(rng.choice([0, 1, 1, 1, 8]))
        spliced = columns[which][:place] + noise + columns[which][place + rng.randrange(2) :]
        huge = b"\x08" + rng.randbytes(8 * max(0, len(columns[which]) - 1))
        changed[which] = rng.choice([spliced, spliced, huge, rng.choice(columns)])
        try:
            handoff = decode(sealed(b"".join(map(compress, changed))))
        except BadHandoff:
            refused += 1
        else:
            handoff.departures.validate(full=True)
            handoff.matches.validate(full=True)
    assert 500 < refused < 1000
