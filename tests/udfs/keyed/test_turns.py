import threading

import pytest

from rfinfer.udfs.keyed import turns


@pytest.mark.parametrize("longest_s", [0, 1000])
def test_items_are_made_within_turns_and_handed_on_between_them(monkeypatch, longest_s):
    monkeypatch.setattr(turns, "_LONGEST_TURN_S", longest_s)
    made = ((number, turns._lock.locked()) for number in range(3))
    assert [(*item, turns._lock.locked()) for item in turns.in_turns(made)] == [(n, True, False) for n in range(3)]


def test_a_failure_ends_the_turn():
    with pytest.raises(ZeroDivisionError):
        list(turns.in_turns(1 / number for number in (1, 0)))
    assert not turns._lock.locked()


def test_a_long_turn_holds_nobody_up():
    found = []
    with turns.turn():
        other = threading.Thread(target=lambda: found.extend(turns.in_turns("ab")))
        other.start()
        other.join()
    assert found == ["a", "b"]
