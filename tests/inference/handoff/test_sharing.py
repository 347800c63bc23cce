import random
from itertools import zip_longest

import pytest

from rfinfer.inference.handoff import Handoff
from rfinfer.inference.handoff.sharing import CENTROID, centroid, restore, share, state_sizes
from support.handoffs import departures, matches


def distance(one, other):
    return sum(a != b for a, b in zip_longest(one[::-1], other[::-1]))


@pytest.mark.parametrize("seed", range(30))
def test_the_centroid_is_the_one_that_comparing_all_pairs_finds(seed):
    rng = random.Random(seed)
    states = [bytes(rng.choices(b"ab", k=rng.randrange(12))) for _ in range(rng.randint(1, 9))]
    totals = [sum(distance(one, other) for other in states) for one in states]
    assert centroid(states) == totals.index(min(totals))


def test_each_container_and_query_has_one_centroid():
    left = departures(*((0, f"{case}-{n}", {case: 0, "z": -9}) for case in "ab" for n in range(3)))
    open_matches = matches(*((0, tag, query, tag.encode()) for tag in left["tag_id"].to_pylist() for query in "qr"))
    shared = share(Handoff("dc-1", left, open_matches))
    assert [one.form == CENTROID for one in shared] == [True, False, False] * 4
    assert sorted(one.row for one in shared) == list(range(12))


def test_histories_that_began_at_different_times_still_share_their_end():
    history = random.Random(0).randbytes(800)
    left = departures(*((0, f"item {n}", {"case": 0}) for n in range(20)))
    open_matches = matches(*((0, f"item {n}", "q", bytes([n]) + history[2 * n :]) for n in range(20)))
    alone, shared, _ = state_sizes(Handoff("dc-1", left, open_matches))
    assert alone >= 10 * shared


@pytest.mark.parametrize("seed", range(30))
def test_sharing_loses_nothing(seed):
    rng = random.Random(seed)
    pieces = [rng.randbytes(rng.randrange(40)) for _ in range(5)] + [b"a" * 50]
    states = [b"".join(rng.choices(pieces, k=rng.randrange(6))) for _ in range(12)]
    shared = share(Handoff("dc-1", matches=matches(*((0, f"item {n}", "q", s) for n, s in enumerate(states)))))
    base = b""
    for one in shared:
        base = one.data if one.form == CENTROID else base
        assert restore(one.form, one.data, base, 1000) == states[one.row]
    assert sorted(one.row for one in shared) == list(range(12))


def test_a_second_history_that_many_have_is_stored_once():
    histories = [random.Random(seed).randbytes(100) for seed in range(2)]
    open_matches = matches(*((0, f"item {n}", "q", histories[n % 2]) for n in range(20)))
    assert state_sizes(Handoff("dc-1", matches=open_matches)).shared_bytes == 2 * 100 + 20
