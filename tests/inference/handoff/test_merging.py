from itertools import permutations

from rfinfer.inference.handoff import Handoff, merge
from support.handoffs import departures, matches

FIRST = Handoff("a", departures((10, "x", {"c": 0, "d": -4})), matches((10, "x", "q", b"2 h")))
GOES_ON = Handoff("b", departures((50, "x", {"d": 0})), matches((50, "x", "q", b"5 h")))
ENDED = Handoff("c", departures((90, "x", {"e": 0})))


def test_a_handoff_that_comes_twice_counts_once():
    received = merge([FIRST, FIRST])
    assert (received.departures, received.matches) == (FIRST.departures, FIRST.matches)
    assert received.counts == {"departures": 1, "open_matches": 1, "duplicates": 1, "set_aside": 0}


def test_a_match_that_ended_at_a_later_site_stays_ended_in_any_order():
    for order in permutations([FIRST, GOES_ON, ENDED]):
        received = merge(order)
        assert received.departures["candidates"].to_pylist() == [["c", "d"], ["d"], ["e"]]
        assert received.matches["state"].to_pylist() == [b"2 h", b"5 h", b""]


def test_an_earlier_departure_does_not_end_a_later_match():
    earlier = Handoff("z", departures((0, "x", {"c": 0})))
    assert merge([GOES_ON, earlier]).matches == GOES_ON.matches


def test_of_two_accounts_of_one_departure_the_fuller_is_taken():
    from_the_tag = Handoff("", departures((10, "x", {"c": 0})))
    for order in permutations([FIRST, from_the_tag]):
        assert (merge(order).departures, merge(order).matches) == (FIRST.departures, FIRST.matches)


def test_no_handoff_is_no_rows():
    assert set(merge([]).counts.values()) == {0}
