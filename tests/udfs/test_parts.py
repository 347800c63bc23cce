from collections import Counter

from rfinfer.udfs import parts
from support.keyed import MapState


def test_large_parts_are_stored_in_pieces_and_leave_none_behind(monkeypatch):
    monkeypatch.setattr(parts, "PIECE_BYTES", 2)
    state, pieces, long = MapState(), Counter(), bytes(range(25))
    parts.store_parts(state, {"shrinks": long, "goes": long, "empty": b""}, pieces)
    assert max(map(len, state.values())) == 2
    assert parts.join_parts(state) == {"shrinks": long, "goes": long, "empty": b""}

    parts.store_parts(state, {"shrinks": b"abc", "goes": None, "never was": None}, parts.count_pieces(state))
    assert state == {"shrinks": b"ab", "shrinks#1": b"c", "empty": b""}
