import random

import pyarrow as pa
import pytest

from rfinfer.inference.handoff import BadHandoff, Handoff, from_user_memory, to_user_memory
from rfinfer.udfs.queries.match_codec import Match, began_ms, encode
from support.handoffs import content, departures, matches, pallets, random_handoff, random_serial

ITEM, CASE, OTHER = "3034257BF7194E4004CC74BC", "3054257BF7194E4E7D842497", "3054257BF7194E4C8779C26D"
LEFT = Handoff("dc-1", departures((9, ITEM, {CASE: 0, OTHER: -7, "": -20})), matches((9, ITEM, "q", bytes(range(40)))))


def written(handoff, capacity_bytes):
    (row,) = to_user_memory(handoff, capacity_bytes).to_pylist()
    return row["user_memory"], row["complete"]


@pytest.mark.parametrize("seed", range(10))
def test_any_object_comes_back_as_it_was(seed):
    handoff = random_handoff(random.Random(seed), 15)
    rows = to_user_memory(handoff, 4096).to_pylist()
    assert len(rows) == len(handoff.departures)
    for row in rows:
        back = from_user_memory(row["tag_id"], row["user_memory"] + bytes(seed))
        assert row["complete"]
        assert len(row["user_memory"]) % 2 == 0
        assert content(back) == content(handoff.only(pa.array([row["tag_id"]])))


def test_a_common_512_bit_memory_holds_five_candidates():
    left = pallets(random.Random(0), 1, random_serial, doubts=4)
    assert all(to_user_memory(Handoff("dc-1", left), 64)["complete"].to_pylist())


def test_a_small_memory_loses_unlikely_containers_before_a_match():
    kept = []
    for capacity_bytes in range(120, 0, -2):
        memory, complete = written(LEFT, capacity_bytes)
        assert len(memory) <= capacity_bytes
        back = from_user_memory(ITEM, memory)
        state = (len(back.departures["candidates"][0]), len(back.matches), complete) if back else None
        kept += [] if state in kept else [state]
    assert kept == [
        (3, 1, True),
        *((n, held, False) for held, counts in [(1, [2, 1]), (0, [3, 2, 1])] for n in counts),
        None,
    ]


@pytest.mark.parametrize(("capacity_bytes", "kept"), [(160, ["exposed"]), (100, ["unmeasured"])])
def test_the_match_that_began_first_is_kept_first_if_it_fits_at_all(capacity_bytes, kept):
    rows = [(1000 + number * 777, (f"{number * 1.37:.2f}",)) for number in range(16)]
    exposed, unmeasured = encode(Match(1000, rows), 0), encode(Match(9000, [(9000, ("",))]), 0)
    left = Handoff("", LEFT.departures, matches((9, ITEM, "unmeasured", unmeasured), (9, ITEM, "exposed", exposed)))
    (row,) = to_user_memory(left, capacity_bytes, rank=began_ms).to_pylist()
    assert (from_user_memory(ITEM, row["user_memory"]).matches["query"].to_pylist(), row["complete"]) == (kept, False)


def test_only_the_last_departure_is_written():
    again = Handoff("dc-1", pa.concat_tables([departures((99, ITEM, {OTHER: 0})), LEFT.departures]), LEFT.matches)
    assert content(from_user_memory(ITEM, written(again, 200)[0])) == content(Handoff("", again.departures[:1]))


@pytest.mark.parametrize("memory", [b"", bytes(64), b"\xff" * 64, b"lot 17"])
def test_someone_elses_data_is_no_handoff_and_no_fault(memory):
    assert from_user_memory(ITEM, memory) is None


def test_a_memory_that_is_cut_damaged_newer_or_another_tags_is_refused():
    memory, _ = written(LEFT, 200)
    with pytest.raises(BadHandoff, match="another tag"):
        from_user_memory(CASE, memory)
    with pytest.raises(BadHandoff, match="newer version"):
        from_user_memory(ITEM, memory[:2] + b"\2" + memory[3:])
    for place in range(2, len(memory) - 1):
        with pytest.raises(BadHandoff, match="cut short"):
            from_user_memory(ITEM, memory[:place])
        with pytest.raises(BadHandoff):
            from_user_memory(ITEM, memory[:place] + bytes([memory[place] ^ 1]) + memory[place + 1 :])
